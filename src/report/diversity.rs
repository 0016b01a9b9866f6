//! Renders the analysis of crawls and saved tables.

use std::collections::BTreeMap;

use super::number::{count, counted, decimals, or_missing, percent};
use super::{Axis, Plot, Point, Report, Scale, Section, Series, Stroke, Style, Table};
use crate::analyze::diversity::{
    Analysis, Content, Group, HALF_DEGREE, Input, Liveness, MAX_DEGREE, Network, PAPER,
};
use crate::analyze::stats::{self, Interval};

impl Analysis {
    pub fn report(&self) -> Report {
        let mut provenance = vec![("Analysis".to_owned(), self.provenance.clone())];
        for input in &self.inputs {
            if let Content::Crawl { info, .. } = &input.content {
                provenance.push((input.path.clone(), info.provenance.clone()));
            }
        }
        let mut sections = vec![diversity(self)];
        for (position, network) in self.networks.iter().enumerate() {
            let suffix = if position == 0 { String::new() } else { format!("-{}", position + 1) };
            let mut add = |topic: &str, describe: &dyn Fn(&mut Section)| {
                let mut section = match self.networks.len() {
                    1 => Section::new(topic),
                    _ => Section::new(format!("{topic}: {}", network.crawls.concat())),
                };
                describe(&mut section);
                section.about(&format!("KAD, {}", size_of(network)));
                sections.push(section);
            };
            add("Network", &|section| describe_network(section, network, &suffix));
            if network.ids.cluster_search.ids > 0 {
                add("Suspicious IDs", &|section| network.ids.describe(section, &suffix));
            }
            if let Some(graph) = &network.graph {
                add("Graph", &|section| graph.describe(section, &suffix));
            }
        }
        sections.extend(self.geography.as_ref().map(|it| it.section("reachable node")));
        sections.push(inputs(&self.inputs));
        let sources = self.inputs.iter().map(Input::source).collect();
        Report { title: "Diversity of KAD routing tables".into(), sources, provenance, sections }
    }
}

fn diversity(analysis: &Analysis) -> Section {
    let mut section = Section::new("Diversity degree of level-4 buckets");
    analysis.warnings.iter().for_each(|warning| section.warning(warning));
    let groups = &analysis.groups;
    if groups.values().all(|group| group.buckets == 0) {
        return section;
    }
    section.plot(cdf_plot(groups));
    let tables = counted(analysis.inputs.iter().map(|input| input.tables).sum(), "routing table");
    section.about(&match &analysis.networks[..] {
        [only] if only.counts.answering_ids > 0 => format!("KAD, {}; {tables}", size_of(only)),
        _ => format!("KAD, {tables}"),
    });
    section.table(cdf_table(groups));
    section.table(summary_table(groups));
    section.paragraph(format!(
        "A bucket's degree is how many of its {MAX_DEGREE} sub-prefixes hold a contact. Uniform \
         is the exact value for contacts drawn at random. Intervals are 95%, and allow for one \
         table's buckets being alike. In {} buckets of live KAD, Salah, Roos and Strufe (arXiv \
         1408.3079, Fig. 3) found {:.0}% to {:.0}% with degree ≤ {HALF_DEGREE}, and at most \
         {:.0}% with degree {MAX_DEGREE}.",
        count(PAPER.buckets),
        PAPER.share_at_most_4.low * 100.0,
        PAPER.share_at_most_4.high * 100.0,
        PAPER.share_of_8.high * 100.0,
    ));
    section
}

fn size_of(network: &Network) -> String {
    let at_least = if network.lower_bound { "at least " } else { "" };
    match network.extrapolated_size {
        Some(size) => format!("{at_least}about {}", counted(size, "node")),
        None => format!("{at_least}{}", counted(network.counts.answering_ids, "node")),
    }
}

fn cdf_table(groups: &BTreeMap<u32, Group>) -> Table {
    let groups: BTreeMap<_, _> = groups.iter().filter(|(_, group)| group.buckets > 0).collect();
    let columns = groups.keys().flat_map(|size| [format!("{size} contacts"), "uniform".into()]);
    let mut table = Table::new(["Degree".to_owned()].into_iter().chain(columns));
    for at in 0..MAX_DEGREE {
        let shares = groups.values().flat_map(|group| {
            let measured = or_missing(group.cdf.as_ref(), |cdf| percent(cdf[at]));
            [measured, percent(group.uniform.cdf[at])]
        });
        table.row([format!("≤ {}", at + 1)].into_iter().chain(shares));
    }
    table
}

fn summary_table(groups: &BTreeMap<u32, Group>) -> Table {
    let mut table =
        Table::new(["Contacts", "Buckets", "Tables", "Mean degree", "95% interval", "Uniform"]);
    for (size, group) in groups {
        table.row([
            size.to_string(),
            count(group.buckets),
            count(group.tables),
            decimals(group.mean_degree, 2),
            or_missing(group.mean_degree_ci95, |ci| format!("{:.2} to {:.2}", ci.low, ci.high)),
            format!("{:.2}", group.uniform.mean_degree),
        ]);
    }
    table
}

/// With its error bars; `None` if the group has no bucket.
pub(super) fn measured_cdf(label: String, style: Style, group: &Group) -> Option<Series> {
    let mut series = Series::counted(label, Stroke::Main, style, group.cdf.as_ref()?);
    series.points.iter_mut().zip(group.cdf_ci95).for_each(|(point, ci)| point.range = ci);
    Some(series)
}

fn cdf_plot(groups: &BTreeMap<u32, Group>) -> Plot {
    let mut series = Vec::new();
    for (style, (size, group)) in (0..).map(Style).zip(groups) {
        let label = format!("{size} contacts (n = {})", count(group.buckets));
        let Some(measured) = measured_cdf(label, style, group) else { continue };
        let label = format!("{size} uniform IDs");
        series.extend([measured, Series::counted(label, Stroke::Model, style, &group.uniform.cdf)]);
    }
    let below_max = Interval { low: 1.0 - PAPER.share_of_8.high, high: 1.0 - PAPER.share_of_8.low };
    series.push(Series {
        label: "The paper's range".into(),
        stroke: Stroke::Band,
        style: Style::FREE,
        points: vec![
            Point::between(HALF_DEGREE as f64, PAPER.share_at_most_4),
            Point::between((MAX_DEGREE - 1) as f64, below_max),
        ],
    });
    let title = "CDF of the diversity degree of level-4 buckets";
    Plot::new("diversity-cdf", title, cdf_axes(), series)
}

pub(super) fn cdf_axes() -> [Axis; 2] {
    [
        Axis::new("Diversity degree m", 0.7..MAX_DEGREE as f64 + 0.3, Scale::Integer),
        Axis::new("Buckets with degree ≤ m", 0.0..1.0, Scale::Percent),
    ]
}

fn describe_network(section: &mut Section, network: &Network, suffix: &str) {
    let counts = &network.counts;
    let at_least = if network.lower_bound { "at least " } else { "" };
    let mut table = Table::new(["Measure", "Value", "Basis"]).text_columns(3);
    let answering = counted(counts.answering_ids, "distinct ID");
    match network.extrapolated_size.zip(network.extrapolated_size_ci95) {
        None => table.row([
            "Reachable nodes".into(),
            format!("{at_least}{}", count(counts.answering_ids)),
            "distinct IDs that answered".into(),
        ]),
        Some((size, Interval { low, high })) => {
            table.row([
                "Reachable nodes, extrapolated".into(),
                format!("{at_least}about {}", count(size)),
                format!("{answering} answered in {} of the ID space", fraction(network.coverage)),
            ]);
            table.row([
                "  95% interval".into(),
                format!("{} to {}", count(low as u64), count(high as u64)),
                "if IDs are spread evenly".into(),
            ]);
        }
    }
    let Liveness { answered, silent, .. } = counts.peers;
    table.row([
        "Stale share".into(),
        or_missing(network.stale_peer_share, percent),
        format!("{} stale and {} reachable nodes", count(silent), count(answered)),
    ]);
    section.table(table);
    if let Some(share) = network.stale_entry_share {
        section.paragraph(format!(
            "The stale share counts each node once. Tables list some nodes more often than others: \
             of {} entries that list a reachable or a stale node, {} ({}) list a stale one.",
            count(counts.entries.asked()),
            count(counts.entries.silent),
            percent(share),
        ));
    }

    section.paragraph(
        "A peer is one ID at one address. Its outcome is how asking it ended; its status is what \
         it counts as. Only the statuses reachable and stale enter the size and the stale share.",
    );
    section.table(tally("Status", &counts.statuses));
    section.table(tally("Outcome", &counts.outcomes));
    if !counts.anomalies.is_empty() {
        section.paragraph(
            "These peers' replies cannot come from one eMule table, so they are left out.",
        );
        section.table(shares("Anomaly", "Peers", &counts.anomalies));
    }
    if !counts.versions.is_empty() {
        section.table(shares("KAD version", "Reachable nodes", &counts.versions));
    }
    let fill: BTreeMap<_, _> = (0..).zip(counts.bucket_fill).filter(|&(_, n)| n > 0).collect();
    if !fill.is_empty() {
        section.plot(fill_plot(&counts.bucket_fill, suffix));
        section.table(shares::<u32>("Contacts in bucket", "Whole buckets", &fill));
    }
}

/// The share of the ID space that some zones cover, as an exact fraction: `3/256`.
fn fraction(coverage: f64) -> String {
    let mut denominator = 1.0_f64;
    while (coverage * denominator).fract() > 0.0 {
        denominator *= 2.0;
    }
    format!("{}/{denominator}", coverage * denominator)
}

/// Shows counts only, because a share here could be mistaken for the stale share.
fn tally(key: &str, counts: &BTreeMap<&str, u64>) -> Table {
    let mut table = Table::new([key, "Peers"]);
    counts.iter().for_each(|(key, &peers)| table.row([key.to_string(), count(peers)]));
    table
}

fn shares<K: ToString>(key: &str, unit: &str, counts: &BTreeMap<K, u64>) -> Table {
    let total = counts.values().sum();
    let mut table = Table::new([key, unit, "Share"]);
    for (key, &part) in counts {
        table.row([key.to_string(), count(part), or_missing(stats::share(part, total), percent)]);
    }
    table
}

fn fill_plot(fill: &[u64], suffix: &str) -> Plot {
    let total = fill.iter().sum();
    let points = (0..)
        .zip(fill)
        .filter_map(|(size, &part)| Some(Point::at(f64::from(size), stats::share(part, total)?)))
        .collect();
    let label = format!("Measured (n = {})", count(total));
    let x = Axis::new("Contacts in the bucket", -0.3..fill.len() as f64 - 0.7, Scale::Integer);
    let y = Axis::new("Share of whole buckets", 0.0..1.0, Scale::Percent);
    let series = vec![Series { label, stroke: Stroke::Main, style: Style(0), points }];
    Plot::new(format!("bucket-fill{suffix}"), "Fill of level-4 buckets", [x, y], series)
}

fn inputs(inputs: &[Input]) -> Section {
    let mut table = Table::new(["Input", "Holds", "Tables", "Whole buckets"]).text_columns(2);
    for input in inputs {
        let holds = match &input.content {
            Content::Crawl { info, .. } => {
                let scope: &str = info.scope.into();
                let zone = info.zone.as_ref().map(|zone| format!(", zone {zone}"));
                format!("{scope} crawl, {}{}", input.source().name(), zone.unwrap_or_default())
            }
            Content::NodesFile { contacts, .. } => format!("nodes.dat, {contacts} contacts"),
        };
        table.row([input.path.clone(), holds, count(input.tables), count(input.whole_buckets)]);
    }
    let mut section = Section::new("Inputs");
    section.table(table);
    if inputs.iter().any(|input| matches!(input.content, Content::NodesFile { .. })) {
        section.paragraph("A nodes.dat includes unverified contacts, which a crawler cannot see.");
    }
    section
}
