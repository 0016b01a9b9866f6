//! Lays a simulation out as a report.

use super::steadiness::{HOP_TOLERANCE_PERCENT, Moment, Steadiness, TOLERANCE_PERCENT};
use super::{ChurnFigures, Figures, Quantity, Simulation};
use crate::report::number::{count, or_missing, percent};
use crate::report::stats::Latency;
use crate::report::{Axis, Plot, Point, Scale, Section, Series, Stroke, Table, hops};
use crate::sim::Sessions;

/// Below this share of lookups that arrive, the mean hop count misleads.
const MIN_SUCCESS: f64 = 0.9;

pub fn sections(simulation: &Simulation) -> Vec<Section> {
    let groups = [
        ("all nodes", Some(&simulation.all)),
        ("with the scheme", simulation.adopters.as_ref()),
        ("without it", simulation.others.as_ref()),
    ];
    let groups: Vec<_> = groups.into_iter().filter_map(|(label, of)| Some((label, of?))).collect();
    let mut sections = vec![hop_counts(simulation, &groups)];
    if let Some(churn) = &simulation.churn {
        sections.extend([dynamics(&groups), steadiness(&churn.steadiness)]);
    }
    sections
}

fn hop_counts(simulation: &Simulation, groups: &[(&str, &Figures)]) -> Section {
    let scenario = &simulation.scenario;
    let mut section =
        Section::new(format!("{}; {} nodes", scenario.design, count(scenario.size.into())));
    section.paragraph(simulation.churn.as_ref().map_or_else(
        || "No churn: full buckets, and lookups in rounds. Each run has other IDs.".into(),
        describe,
    ));
    if scenario.deployed < 1.0 {
        section.paragraph(format!(
            "{}% of the nodes use the scheme, and the others standard. Lookups are grouped by who began them.",
            (100.0 * scenario.deployed) as f32
        ));
    }
    if simulation.churn.as_ref().is_some_and(|churn| !churn.steadiness.steady) {
        section.warning(
            "The network is not shown to be in a steady state. Give it a longer --warmup, or more \
             --runs if the changes below are noise.",
        );
    }
    let success = simulation.estimate(Quantity::SuccessRate).and_then(|estimate| estimate.mean);
    if let Some(success) = success.filter(|&success| success < MIN_SUCCESS) {
        section.warning(format!(
            "Only {} of the lookups reached the nearest node. The others count with the hops that \
             they got; Failed counts only those that nobody answered.",
            percent(success)
        ));
    }
    for (label, _) in groups.iter().filter(|(_, of)| of.hops.lookups == 0) {
        section.warning(format!("The group \"{label}\" made no lookup."));
    }
    let summaries: Vec<_> = groups.iter().map(|&(label, of)| (label, &of.hops)).collect();
    section.table(hops::summary_table(&summaries));
    if !simulation.all.hops.cdf.is_empty() {
        section.plot(hops::cdf_plot(&summaries));
        section.table(hops::cdf_table(&summaries));
    }
    section
}

fn describe(churn: &ChurnFigures) -> String {
    let sessions = match churn.sessions {
        Sessions::Pareto => "Shifted Pareto",
        Sessions::Exponential => "Exponential",
    };
    format!(
        "Whole nodes with churn. {sessions} sessions and absences with a mean of {} s; a lookup \
         every {} s per node; idle timers checked every {} s; measured for {} s after a warm-up of \
         {} s. {} messages were delivered in all.",
        churn.mean_session_seconds,
        churn.lookup_interval_seconds,
        churn.timer_resolution_seconds,
        churn.duration_seconds,
        churn.warmup_seconds,
        count(churn.messages_delivered),
    )
}

fn dynamics(groups: &[(&str, &Figures)]) -> Section {
    let columns = || groups.iter().filter_map(|(_, of)| of.with_churn.as_ref());
    let mut table = Table::new([""].into_iter().chain(groups.iter().map(|group| group.0)));
    for quantity in Quantity::BESIDE_HOPS {
        let cells = columns().map(|of| quantity.show_estimate(of.estimates[&quantity]));
        table.row([quantity.label().to_owned()].into_iter().chain(cells));
    }
    let show = |ms: Latency| format!("{:.0}, {:.0}, {:.0}", ms.median, ms.p90, ms.p99);
    let latencies = columns().map(|of| or_missing(of.latency_ms, show));
    table.row(["Latency in ms: median, 90%, 99%".to_owned()].into_iter().chain(latencies));
    let begun = columns().map(|of| count(of.begun));
    table.row(
        ["Lookups begun, also by nodes that left or had not joined".to_owned()]
            .into_iter()
            .chain(begun),
    );
    let mut section = Section::new("Lookups, traffic and tables");
    section.table(table);
    section.paragraph(
        "A lookup succeeds if the nearest node that was online throughout answers it. Hop counts \
         and latencies are those of the nearest node that did answer.",
    );
    section
}

fn steadiness(steadiness: &Steadiness) -> Section {
    let mut table = Table::new(["", "Last third of the warm-up", "Measurement", "Change"]);
    for (quantity, drift) in &steadiness.drift {
        table.row([
            quantity.label().to_owned(),
            quantity.show(drift.before),
            quantity.show(drift.measured),
            or_missing(drift.percent, |percent| format!("{percent:+.2}%")),
        ]);
    }
    let mut section = Section::new("Steady state");
    section.table(table);
    section.paragraph(format!(
        "It counts as steady if the hops change by at most {HOP_TOLERANCE_PERCENT}%, and all else \
         by at most {TOLERANCE_PERCENT}%. It {}.",
        if steadiness.steady { "is" } else { "is not" }
    ));
    section.plot(history(steadiness));
    section
}

fn history(steadiness: &Steadiness) -> Plot {
    let drawn =
        steadiness.drift.iter().filter(|&(&quantity, _)| quantity != Quantity::HopsOfSuccesses);
    let series = drawn.enumerate().map(|(colour, (quantity, drift))| {
        let point = |moment: &Moment| {
            let measured = drift.measured.filter(|&measured| measured > 0.0)?;
            Some(Point::at(moment.hours, moment.values[quantity]? / measured))
        };
        let points = steadiness.windows.iter().filter_map(point).collect();
        Series { label: quantity.label().into(), stroke: Stroke::Solid, colour, points }
    });
    let series: Vec<_> = series.collect();
    let values = || series.iter().flat_map(|series| &series.points).filter_map(|point| point.y);
    let range = values().fold(0.95, f64::min) - 0.02..values().fold(1.05, f64::max) + 0.02;
    let end = steadiness.windows.last().map_or(1.0, |moment| moment.hours);
    Plot {
        name: "steady-state".into(),
        title: "The way to the steady state".into(),
        x: Axis::new("Hours since the network reached its size", 0.0..end * 1.02, Scale::Linear),
        y: Axis::new("Of the measured value", range, Scale::Percent),
        series,
    }
}
