//! Renders the model's predictions and bounds.

use super::number::{count, percent, scientific};
use super::{Axis, Plot, Point, Scale, Section, Series, Stroke, Style, Table, hops};
use crate::analyze::model::{BitGain, BitGains, Bounds, Curve, FIG4_SIZES, Forecast};
use crate::kad::{Design, System};
use crate::model::Prediction;

impl Forecast {
    pub fn section(&self) -> Section {
        let mut section = Section::new(format!("{}; {} nodes", self.design, count(self.size)));
        if self.stale_share > 0.0 {
            let stale = percent(self.stale_share);
            section.paragraph(format!(
                "{stale} of the contacts are stale. Hops are those on the wire."
            ));
        }
        section.table(self.summary_table());
        // Show the CDF up to the first share that reads 100.00%.
        let cdf = &self.prediction.cdf;
        let cdf = &cdf[..=cdf.partition_point(|&share| share < 0.99995)];
        let mut table = Table::new(["Hops", "Lookups"]);
        for (hops, share) in (1..).zip(cdf) {
            table.row([format!("≤ {hops}"), format!("{:.2}%", share * 100.0)]);
        }
        section.table(table);
        let Design { system, scheme, .. } = self.design;
        let label = format!("{} {}", system.label(), scheme.name());
        let series = vec![Series::counted(label, Stroke::Main, Style::of_scheme(scheme, []), cdf)];
        section.plot(hops::plot("Lookups with ≤ h hops", cdf.len(), series));
        let stale =
            (self.stale_share > 0.0).then(|| format!(", {} stale", percent(self.stale_share)));
        section.about(&(section.heading.clone() + &stale.unwrap_or_default()));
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
}

impl Bounds {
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
            table.labelled_row(bucket_size.to_string(), bits);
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
        for (position, Curve { system, bounds }) in self.empty_buckets.iter().enumerate() {
            let [least, greatest] = [f64::min, f64::max]
                .map(|pick| scientific(bounds.iter().map(|point| point.1).fold(f64::NAN, pick)));
            let claim = match system {
                System::Mdht | System::Imdht => "below 1e-5",
                System::Kad => "barely above 1e-4",
            };
            table.row([system.label(), claim, &least, &greatest]);
            let points = bounds.iter().map(|&(size, y)| Point::at(size as f64, y)).collect();
            let label = system.label().into();
            series.push(Series {
                label,
                stroke: Stroke::Main,
                style: Style(Style::FREE.0 + position),
                points,
            });
        }
        section.table(table.text_columns(2));
        let x = Axis::new("Nodes", FIG4_SIZES[0]..FIG4_SIZES[1], Scale::Log);
        let y = Axis::new("Chance of an error", 1e-6..1e-3, Scale::Log);
        let title = "Bound on the empty-bucket error";
        section.plot(Plot::new("fig4-empty-bucket-bound", title, [x, y], series));
        section.about("Any scheme. The curves of MDHT and iMDHT coincide.");
        section
    }
}
