//! The plot and tables of labelled hop counts.

use super::number::{count, decimals, or_missing, percent};
use super::{Axis, Panel, Plot, Scale, Section, Series, Stroke, Style, Table};
use crate::analyze::hops::{Gain, HopSummary, cdf_difference, share_within};
use crate::kad::SchemeName;

type Labelled<'a> = (&'a str, &'a HopSummary);

/// A longer tail would squeeze the part of the plot where the curves differ.
const PLOTTED_SHARE: f64 = 0.9999;

/// The plot named `hop-cdf`, with a series for each summary in its style.
pub fn cdf_plot(summaries: &[Labelled], styles: &[Style]) -> Plot {
    let max_hops = plotted_hops(summaries);
    let series = summaries.iter().zip(styles).map(|(&(label, summary), &style)| {
        let cdf: Vec<_> = (1..=self::max_hops(summaries))
            .filter_map(|hops| share_within(&summary.cdf, hops))
            .collect();
        Series::counted(label, Stroke::Main, style, &cdf)
    });
    plot("Answered lookups with ≤ h hops", max_hops, series.collect())
}

/// The same, and as such curves nearly cover each other, their differences from the first.
pub fn compared_cdf_plot(summaries: &[Labelled], styles: &[Style]) -> Plot {
    let mut plot = cdf_plot(summaries, styles);
    let mut curves = summaries.iter().zip(styles).filter(|((_, of), _)| !of.cdf.is_empty());
    let Some((&(base_label, base), _)) = curves.next() else { return plot };
    let series: Vec<_> = curves
        .map(|(&(label, of), &style)| {
            let points = cdf_difference(&of.cdf, &base.cdf, plotted_hops(summaries));
            Series::counted(label, Stroke::Stems, style, &points)
        })
        .collect();
    if !series.is_empty() {
        let (name, label) =
            (format!("above {base_label}:"), format!("Above {base_label}, in % points"));
        plot.panels.push(Panel::around_zero(name, &label, series));
    }
    plot
}

pub fn plot(y_label: &str, max_hops: usize, series: Vec<Series>) -> Plot {
    let x = Axis::new("Hop count h", 0.55..max_hops.max(1) as f64 + 0.45, Scale::Integer);
    let y = Axis::new(y_label, 0.0..1.0, Scale::Percent);
    Plot::new("hop-cdf", "CDF of the hop count", [x, y], series)
}

pub fn scheme_styles(schemes: impl Iterator<Item = SchemeName> + Clone) -> Vec<Style> {
    schemes.clone().map(|scheme| Style::of_scheme(scheme, schemes.clone())).collect()
}

/// Adds the CDFs as a plot and as a table, if any lookup was answered.
pub fn add_cdf(section: &mut Section, summaries: &[Labelled], styles: &[Style]) {
    if max_hops(summaries) > 0 {
        section.plot(compared_cdf_plot(summaries, styles));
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

pub fn plotted_hops(summaries: &[Labelled]) -> usize {
    let reached = |cdf: &[f64]| cdf.partition_point(|&share| share < PLOTTED_SHARE) + 1;
    summaries.iter().map(|(_, summary)| reached(&summary.cdf)).max().unwrap_or(0)
}
