//! The plot and tables of labelled hop counts.

use super::number::{count, decimals, or_missing, percent};
use super::{Axis, Plot, Scale, Section, Series, Stroke, Table};
use crate::analyze::hops::{Gain, HopSummary};
use crate::kad::SchemeName;

type Labelled<'a> = (&'a str, &'a HopSummary);

/// The plot named `hop-cdf`, with a series per summary, in their order.
pub fn cdf_plot(summaries: &[Labelled]) -> Plot {
    let max_hops = max_hops(summaries);
    let series = summaries.iter().enumerate().map(|(colour, &(label, summary))| {
        let cdf: Vec<_> =
            (1..=max_hops).filter_map(|hops| share_within(&summary.cdf, hops)).collect();
        Series::cdf(label.into(), Stroke::Solid, colour, &cdf)
    });
    plot("Successful lookups with ≤ h hops", max_hops, series.collect())
}

pub fn plot(y_label: &str, max_hops: usize, series: Vec<Series>) -> Plot {
    let x = Axis::new("Hop count h", 0.7..max_hops.max(1) as f64 + 0.3, Scale::Integer);
    let y = Axis::new(y_label, 0.0..1.0, Scale::Percent);
    Plot { name: "hop-cdf".into(), title: "CDF of the hop count".into(), x, y, series }
}

/// Adds the CDFs as a plot and as a table, if any lookup was answered.
pub fn add_cdf(section: &mut Section, summaries: &[Labelled]) {
    if max_hops(summaries) > 0 {
        section.plot(cdf_plot(summaries));
        section.table(cdf_table(summaries));
    }
}

pub fn cdf_table(summaries: &[Labelled]) -> Table {
    let mut table = Table::new(["Hops"].into_iter().chain(summaries.iter().map(|pair| pair.0)));
    for hops in 1..=max_hops(summaries) {
        let shares =
            summaries.iter().map(|(_, of)| or_missing(share_within(&of.cdf, hops), percent));
        table.labelled_row(format!("≤ {hops}"), shares);
    }
    table
}

pub fn summary_table(summaries: &[Labelled]) -> Table {
    let mut table =
        Table::new(["", "Runs", "Lookups", "Failed", "Mean hops", "± 95%", "Median run"]);
    for &(label, of) in summaries {
        let counts = [of.run_means.len() as u64, of.lookups, of.failed].map(count);
        let hops = [of.mean_hops, of.ci95, of.median].map(|hops| decimals(hops, 4));
        table.labelled_row(label, counts.into_iter().chain(hops));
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

fn max_hops(summaries: &[Labelled]) -> usize {
    summaries.iter().map(|(_, summary)| summary.cdf.len()).max().unwrap_or(0)
}

pub fn share_within(cdf: &[f64], hops: usize) -> Option<f64> {
    cdf.get(hops - 1).or(cdf.last()).copied()
}
