//! The plot and tables of labelled hop counts.

use super::number::{count, or_missing, percent};
use super::{Axis, Plot, Point, Scale, Section, Series, Stroke, Table};
use crate::analyze::hops::{Gain, HopSummary};
use crate::kad::SchemeName;

type Labelled<'a> = (&'a str, &'a HopSummary);

/// The plot named `hop-cdf`, with a series per summary, in their order.
pub fn cdf_plot(summaries: &[Labelled]) -> Plot {
    let most = most_hops(summaries);
    let series = summaries.iter().enumerate().map(|(colour, (label, summary))| Series {
        label: (*label).to_owned(),
        stroke: Stroke::Solid,
        colour,
        points: (1..=most)
            .filter_map(|hops| Some(Point::at(hops as f64, share_within(summary, hops)?)))
            .collect(),
    });
    Plot {
        name: "hop-cdf".into(),
        title: "CDF of the hop count".into(),
        x: Axis::new("Hop count h", 0.7..most.max(1) as f64 + 0.3, Scale::Integer),
        y: Axis::new("Successful lookups with ≤ h hops", 0.0..1.0, Scale::Percent),
        series: series.collect(),
    }
}

/// Adds the CDFs as a plot and as a table, if any lookup was answered.
pub fn add_cdf(section: &mut Section, summaries: &[Labelled]) {
    if most_hops(summaries) > 0 {
        section.plot(cdf_plot(summaries));
        section.table(cdf_table(summaries));
    }
}

pub fn cdf_table(summaries: &[Labelled]) -> Table {
    let mut table = Table::new(["Hops"].into_iter().chain(summaries.iter().map(|pair| pair.0)));
    for hops in 1..=most_hops(summaries) {
        let shares = summaries.iter().map(|(_, of)| or_missing(share_within(of, hops), percent));
        table.row([format!("≤ {hops}")].into_iter().chain(shares));
    }
    table
}

pub fn summary_table(summaries: &[Labelled]) -> Table {
    let mut table =
        Table::new(["", "Runs", "Lookups", "Failed", "Mean hops", "± 95%", "Median run"]);
    let hops = |value| or_missing(value, |value: f64| format!("{value:.4}"));
    for (label, summary) in summaries {
        table.row([
            (*label).to_owned(),
            count(summary.run_means.len() as u64),
            count(summary.lookups),
            count(summary.failed),
            hops(summary.mean_hops),
            hops(summary.ci95),
            hops(summary.median),
        ]);
    }
    table
}

/// Rows for [`gain_table`]: the gain of all lookups, then that of each named subset that has one.
pub fn gain_rows(
    scheme: SchemeName,
    over: SchemeName,
    gain: Gain,
    subsets: &[(&str, Option<Gain>)],
) -> Vec<(String, Gain)> {
    let label = format!("{} over {}", scheme.name(), over.name());
    let subsets = subsets.iter().filter_map(|&(name, of)| Some((format!("{label}, {name}"), of?)));
    [(label.clone(), gain)].into_iter().chain(subsets).collect()
}

pub fn gain_table(gains: &[(String, Gain)]) -> Table {
    let mut table = Table::new(["Gain", "Of means", "95% interval", "Conservative"]);
    for (label, gain) in gains {
        table.row([
            label.clone(),
            format!("{:.2}%", gain.percent),
            or_missing(gain.interval, |ci| format!("{:.2}% to {:.2}%", ci.low, ci.high)),
            or_missing(gain.conservative_percent, |gain| format!("{gain:.2}%")),
        ]);
    }
    table
}

fn most_hops(summaries: &[Labelled]) -> usize {
    summaries.iter().map(|(_, summary)| summary.cdf.len()).max().unwrap_or(0)
}

fn share_within(summary: &HopSummary, hops: usize) -> Option<f64> {
    summary.cdf.get(hops - 1).or(summary.cdf.last()).copied()
}
