//! The model's prediction for one design, laid out for reading.

use serde::Serialize;

use super::number::{count, scientific};
use super::{Axis, Plot, Point, Scale, Section, Series, Stroke, Table};
use crate::kad::Design;
use crate::model::{self, Prediction, Unsupported, empty_bucket_bound, expected_bit_gain};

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
    pub fn new(design: Design, size: u64) -> Result<Self, Unsupported> {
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
        table.row(["Hops lost by cutting the chain, at most".into(), scientific(truncation_error)]);
        table.row([
            "Chance that an empty bucket misleads, at most".into(),
            scientific(self.empty_bucket_bound),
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
