//! The paper's two results that hold for no one design: Theorem 1 and Fig. 4.

use serde::Serialize;

use super::number::scientific;
use super::{Axis, Plot, Point, Scale, Section, Series, Stroke, Table};
use crate::kad::{DIVERSE, STANDARD, System};
use crate::model::{empty_bucket_bound, expected_bit_gain};

const FIG4_SIZES: [f64; 2] = [1e3, 4e6];
/// The bound swings once in each doubling of the size.
const FIG4_POINTS_PER_DOUBLING: f64 = 48.0;

#[derive(Debug, Serialize)]
pub struct Bounds {
    /// For the bucket sizes of the three systems.
    bit_gains: Vec<BitGains>,
    empty_buckets: [Curve; 3],
}

#[derive(Debug, Serialize)]
struct BitGains {
    bucket_size: u8,
    standard: f64,
    diverse: f64,
}

#[derive(Debug, Serialize)]
struct Curve {
    system: System,
    /// Network sizes, each with its bound.
    bounds: Vec<(u64, f64)>,
}

impl Bounds {
    pub fn compute() -> Self {
        let mut sizes: Vec<u8> =
            System::ALL.iter().flat_map(|system| system.layout().bucket_sizes().to_vec()).collect();
        sizes.sort_unstable();
        sizes.dedup();
        let bit_gains = |bucket_size: u8| {
            let [standard, diverse] = [STANDARD, DIVERSE].map(|scheme| {
                expected_bit_gain(scheme, bucket_size.into())
                    .expect("the theorem is about these schemes")
            });
            BitGains { bucket_size, standard, diverse }
        };
        let curve = |system: System| {
            let point = |size| (size, empty_bucket_bound(&system.layout(), size));
            Curve { system, bounds: fig4_sizes().map(point).collect() }
        };
        Self {
            bit_gains: sizes.into_iter().map(bit_gains).collect(),
            empty_buckets: System::ALL.map(curve),
        }
    }

    pub fn sections(&self) -> [Section; 2] {
        [self.theorem_one(), self.figure_four()]
    }

    fn theorem_one(&self) -> Section {
        let mut section = Section::new("Theorem 1: expected bit gain");
        section.paragraph(
            "The bits that a bucket's nearest contact shares with the target, beyond those that \
             the bucket's prefix guarantees.",
        );
        let mut table = Table::new(["Bucket size", "Standard", "Diverse", "Difference"]);
        for &BitGains { bucket_size, standard, diverse } in &self.bit_gains {
            let bits = [standard, diverse, diverse - standard].map(|bits| format!("{bits:.4}"));
            table.row([bucket_size.to_string()].into_iter().chain(bits));
        }
        section.table(table);
        section
    }

    fn figure_four(&self) -> Section {
        let mut section = Section::new("Fig. 4: the error of ending a lookup at an empty bucket");
        section.paragraph(
            "The model ends a lookup when a node's bucket for the target is empty. This bounds the \
             chance that the node then lacks the responsible node, from 1,000 to 4 million nodes.",
        );
        let mut table = Table::new(["System", "The paper", "Least bound", "Greatest bound"]);
        let mut series = Vec::new();
        for (colour, Curve { system, bounds }) in self.empty_buckets.iter().enumerate() {
            let [least, greatest] = [f64::min, f64::max]
                .map(|pick| scientific(bounds.iter().map(|point| point.1).fold(f64::NAN, pick)));
            let claim = match system {
                System::Mdht | System::Imdht => "below 1e-5",
                System::Kad => "barely above 1e-4",
            };
            table.row([system.label(), claim, &least, &greatest]);
            series.push(Series {
                label: system.label().into(),
                stroke: Stroke::Dashed,
                colour,
                points: bounds.iter().map(|&(size, y)| Point::at(size as f64, y)).collect(),
            });
        }
        section.table(table.text_columns(2));
        section.plot(Plot {
            name: "fig4-empty-bucket-bound".into(),
            title: "Bound on the empty-bucket error (MDHT and iMDHT coincide)".into(),
            x: Axis::new("Nodes", FIG4_SIZES[0]..FIG4_SIZES[1], Scale::Log),
            y: Axis::new("Chance of an error", 1e-6..1e-3, Scale::Log),
            series,
        });
        section
    }
}

fn fig4_sizes() -> impl Iterator<Item = u64> {
    let [least, most] = FIG4_SIZES;
    let steps = ((most / least).log2() * FIG4_POINTS_PER_DOUBLING).ceil();
    let size = move |step| least * (most / least).powf(f64::from(step) / steps);
    (0..=steps as u32).map(move |step| size(step).round() as u64)
}
