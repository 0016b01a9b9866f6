//! Table II: hop counts with churn.

use super::cell::{Cell, gain_table, show_gain};
use super::paper::SIZE;
use crate::report::number::{count, counted, or_missing};
use crate::report::simulation::Quantity::{self, *};
use crate::report::{Section, Table};

pub fn table_two(cells: &[Cell]) -> Section {
    let mut section = Section::new("Table II: hop counts with churn");
    if let Some(first) = cells.first().map(|cell| &cell.simulation) {
        let (size, networks) = (first.scenario.size, first.all.hops.run_means.len());
        section.paragraph(format!(
            "{} whole nodes online; {} for each row{}. Rows are named by their mean session. \
             Each node looks up once a minute; sessions are shifted Pareto.",
            count(size.into()),
            counted(networks as u64, "network"),
            if networks > 1 { ", with 95% intervals" } else { "" },
        ));
        if size != SIZE {
            let paper = count(SIZE.into());
            section.warning(format!(
                "The paper's networks have {paper} nodes, so its values do not apply."
            ));
        }
    }
    let churns = cells.iter().filter_map(|cell| cell.simulation.churn.as_ref());
    let unsteady = churns.filter(|churn| !churn.steadiness.steady).count();
    if unsteady > 0 {
        section.warning(format!(
            "Not yet steady: {unsteady} of {} rows. Their hop counts and gains depend on the \
             networks' age; --churn-warmup makes them older.",
            cells.len(),
        ));
    }
    let mut table = Table::new(["Mean hops", "Simulated", "Paper", "Difference"]);
    cells.iter().for_each(|cell| table.row([cell.label()].into_iter().chain(cell.beside_paper())));
    section.table(table);
    section.table(gain_table(cells));
    section.table(lookups(cells));
    section.table(tables(cells));
    section.paragraph(
        "Messages are per node and hour. Latency is the median. Degree is that of the top-level \
         buckets. Drift is the change in hops from the last third of the warm-up.",
    );
    section
}

fn mean(cell: &Cell, quantity: Quantity) -> String {
    quantity.show(cell.simulation.estimate(quantity).and_then(|estimate| estimate.mean))
}

fn signed(percent: Option<f64>) -> String {
    or_missing(percent, |percent| format!("{percent:+.2}%"))
}

fn lookups(cells: &[Cell]) -> Table {
    let mut table = Table::new([
        "",
        "Success",
        "Gain of successes",
        "Latency, ms",
        "Messages",
        "Against standard",
    ]);
    for cell in cells {
        let latency = cell.simulation.all.with_churn.as_ref().and_then(|of| of.latency_ms);
        table.row([
            cell.label(),
            mean(cell, SuccessRate),
            show_gain(cell.successful_gain),
            or_missing(latency, |ms| format!("{:.0}", ms.median)),
            mean(cell, MessagesPerNodeHour),
            signed(cell.extra_messages_percent),
        ]);
    }
    table
}

fn tables(cells: &[Cell]) -> Table {
    let mut table = Table::new(["", "Contacts", "Stale", "Degree", "Warm-up", "Drift", "Steady"]);
    for cell in cells {
        let Some(churn) = &cell.simulation.churn else { continue };
        table.row([
            cell.label(),
            mean(cell, Contacts),
            mean(cell, StaleShare),
            mean(cell, MeanDegree),
            format!("{:.1} h", churn.warmup_seconds / 3600.0),
            signed(churn.steadiness.drift[&MeanHops].percent),
            if churn.steadiness.steady { "yes" } else { "no" }.into(),
        ]);
    }
    table
}
