//! The model's predictions and bounds, laid out for reading.

use serde::Serialize;

use super::number::count;
use super::{Axis, Plot, Point, Scale, Section, Series, Stroke, Table};
use crate::model::{self, Prediction, Uncovered, empty_bucket_bound, expected_bit_gain};
use crate::node::Design;
use crate::routing::{Scheme, System};

/// The sizes of the paper's Fig. 4.
const FIG4_SIZES: [f64; 2] = [1e3, 4e6];
/// The bound swings once in each doubling of the size.
const FIG4_POINTS_PER_DOUBLING: f64 = 48.0;

/// All that the model says about one design at one size.
#[derive(Clone, Debug, Serialize)]
pub struct Forecast {
    #[serde(flatten)]
    design: Design,
    size: u64,
    #[serde(flatten)]
    prediction: Prediction,
    empty_bucket_bound: f64,
    bit_gains: Vec<BitGain>,
}

#[derive(Clone, Copy, Debug, Serialize)]
struct BitGain {
    bucket_size: u8,
    bits: f64,
}

impl Forecast {
    pub fn new(design: Design, size: u64) -> Result<Self, Uncovered> {
        let prediction = model::predict(&design, size)?;
        let bit_gain = |&bucket_size: &u8| {
            Ok(BitGain { bucket_size, bits: expected_bit_gain(design.scheme, bucket_size.into())? })
        };
        let bit_gains =
            design.layout.bucket_sizes().iter().map(bit_gain).collect::<Result<_, _>>()?;
        let empty_bucket_bound = empty_bucket_bound(&design.layout, size);
        Ok(Self { design, size, prediction, empty_bucket_bound, bit_gains })
    }

    pub fn section(&self) -> Section {
        let mut section = Section::new(format!("{}; {} nodes", self.design, count(self.size)));
        section.table(self.summary_table());
        let mut table = Table::new(["Hops", "Lookups"]);
        for (hops, share) in (1..).zip(self.shown_cdf()) {
            table.row([format!("≤ {hops}"), format!("{:.2}%", share * 100.0)]);
        }
        section.table(table);
        section.plot(self.plot());
        section
    }

    fn summary_table(&self) -> Table {
        let Prediction { mean_hops, truncation_error, .. } = self.prediction;
        let mut table = Table::new(["Prediction", "Value"]);
        table.row(["Mean hops".into(), format!("{mean_hops:.4}")]);
        table.row(["Hops lost by cutting the chain, at most".into(), bound(truncation_error)]);
        table.row([
            "Chance that an empty bucket misleads, at most".into(),
            bound(self.empty_bucket_bound),
        ]);
        for BitGain { bucket_size, bits } in &self.bit_gains {
            table.row([format!("Bit gain of a bucket of {bucket_size}"), format!("{bits:.4}")]);
        }
        table
    }

    /// Up to the first share that reads 100.00%.
    fn shown_cdf(&self) -> &[f64] {
        let cdf = &self.prediction.cdf;
        &cdf[..=cdf.partition_point(|&share| share < 0.99995)]
    }

    fn plot(&self) -> Plot {
        let cdf = self.shown_cdf();
        let Design { system, scheme, .. } = self.design;
        Plot {
            name: "hop-cdf".into(),
            title: "CDF of the hop count".into(),
            x: Axis::new("Hop count h", 0.7..cdf.len() as f64 + 0.3, Scale::Integer),
            y: Axis::new("Lookups with ≤ h hops", 0.0..1.0, Scale::Percent),
            series: vec![Series {
                label: format!("{} {}", system.label(), scheme.name()),
                stroke: Stroke::Solid,
                colour: 0,
                points: (1..).zip(cdf).map(|(hops, &y)| Point::at(f64::from(hops), y)).collect(),
            }],
        }
    }
}

fn bound(value: f64) -> String {
    format!("{value:.2e}")
}

/// Theorem 1, for the bucket sizes of the three systems.
pub fn bit_gain_section() -> Section {
    let mut section = Section::new("Theorem 1: expected bit gain");
    section.paragraph(
        "The bits that a bucket's nearest contact shares with the target, beyond those that the \
         bucket's prefix guarantees.",
    );
    let mut sizes: Vec<u8> =
        System::ALL.iter().flat_map(|system| system.layout().bucket_sizes().to_vec()).collect();
    sizes.sort_unstable();
    sizes.dedup();
    let mut table = Table::new(["Bucket size", "Standard", "Diverse", "Difference"]);
    for size in sizes {
        let [standard, diverse] = [Scheme::Standard, Scheme::Diverse].map(|scheme| {
            expected_bit_gain(scheme, size.into()).expect("the theorem is about these schemes")
        });
        let bits = [standard, diverse, diverse - standard].map(|bits| format!("{bits:.4}"));
        table.row([size.to_string()].into_iter().chain(bits));
    }
    section.table(table);
    section
}

/// Fig. 4, beside what the paper says of it.
pub fn empty_bucket_section() -> Section {
    let mut section = Section::new("Fig. 4: the error of ending a lookup at an empty bucket");
    section.paragraph(
        "The model ends a lookup when a node's bucket for the target is empty. This bounds the \
         chance that the node then lacks the responsible node, from 1,000 to 4 million nodes.",
    );
    let mut table = Table::new(["System", "The paper", "Least bound", "Greatest bound"]);
    let mut series = Vec::new();
    for (colour, system) in System::ALL.into_iter().enumerate() {
        let curve = empty_bucket_curve(system);
        let [least, greatest] = [f64::min, f64::max]
            .map(|pick| bound(curve.iter().map(|point| point.1).fold(f64::NAN, pick)));
        let claim = match system {
            System::Mdht | System::Imdht => "below 1e-5",
            System::Kad => "barely above 1e-4",
        };
        table.row([system.label(), claim, &least, &greatest]);
        let points = curve.into_iter().map(|(size, y)| Point::at(size as f64, y)).collect();
        series.push(Series {
            label: system.label().into(),
            stroke: Stroke::Dashed,
            colour,
            points,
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

/// Network sizes, each with its bound.
pub fn empty_bucket_curve(system: System) -> Vec<(u64, f64)> {
    fig4_sizes().map(|size| (size, empty_bucket_bound(&system.layout(), size))).collect()
}

fn fig4_sizes() -> impl Iterator<Item = u64> {
    let [least, most] = FIG4_SIZES;
    let steps = ((most / least).log2() * FIG4_POINTS_PER_DOUBLING).ceil();
    let size = move |step| least * (most / least).powf(f64::from(step) / steps);
    (0..=steps as u32).map(move |step| size(step).round() as u64)
}
