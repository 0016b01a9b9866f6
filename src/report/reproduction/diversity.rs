//! Fig. 3: the diversity of a grown network's buckets.

use crate::report::diversity::{Analysis, HALF_DEGREE, PAPER};
use crate::report::number::{count, or_missing, percent};
use crate::report::{Section, Table};
use crate::sim::{Churn, Scenario};

/// In the eight tables from live KAD that `analysis/README.md` credits: the bucket size, the mean
/// degree, and the share with at most half the highest degree.
const SAVED_TABLES: [(u32, f64, f64); 3] = [(8, 2.82, 0.91), (9, 3.23, 0.86), (10, 3.90, 0.57)];

pub fn figure_three(crawl: &Analysis, scenario: &Scenario, churn: &Churn) -> Section {
    let mut table = Table::new([
        "Contacts",
        "Mean degree",
        "Saved",
        "Degree ≤ 4",
        "Saved",
        "Paper",
        "Difference",
    ]);
    let paper = PAPER.share_at_most_4;
    for (size, saved_mean, saved_share) in SAVED_TABLES {
        let group = &crawl.groups()[&size];
        let share = group.cdf.as_ref().map(|cdf| cdf[HALF_DEGREE - 1]);
        let beyond = |share: f64| match 100.0 * (share - share.clamp(paper.low, paper.high)) {
            0.0 => "within".to_owned(),
            points => format!("{points:+.1} points"),
        };
        table.row([
            size.to_string(),
            or_missing(group.mean_degree, |mean| format!("{mean:.2}")),
            format!("{saved_mean:.2}"),
            or_missing(share, percent),
            format!("{:.0}%", 100.0 * saved_share),
            format!("{:.0}% to {:.0}%", 100.0 * paper.low, 100.0 * paper.high),
            or_missing(share, beyond),
        ]);
    }
    let mut section = crawl.report().sections.remove(0).into_figure(3);
    section.table(table);
    section.paragraph(format!(
        "From a crawl of {} standard KAD nodes, grown for {:.1} h with sessions of {} s on average. \
         Saved are 75 buckets of eight tables that clients saved on live KAD.",
        count(scenario.size.into()),
        churn.warmup.as_secs_f64() / 3600.0,
        churn.mean_session.as_secs(),
    ));
    section
}
