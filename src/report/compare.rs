//! Renders crawls side by side.

use std::io::{self, Write};

use super::diversity::{cdf_axes, measured_cdf};
use super::number::{count, counted, decimals, or_missing, percent};
use super::{Panel, Plot, Point, Report, Section, Series, Stroke, Style, Table};
use crate::analyze::diversity::compare::{CrawlComparison, DegreeDifference, Pair};
use crate::analyze::diversity::{Content, HALF_DEGREE};
use crate::analyze::stats::Interval;

impl CrawlComparison {
    pub const CHANGES_HEADER: &str = "pair,id,change,other_id,source";

    pub fn report(&self) -> Report {
        let mut provenance = vec![("Comparison".to_owned(), self.provenance.clone())];
        for crawl in &self.inputs {
            if let Content::Crawl { info, .. } = &crawl.input.content {
                provenance.push((crawl.input.path.clone(), info.provenance.clone()));
            }
        }
        let mut sections = vec![self.crawls()];
        sections.extend(self.pairs.iter().map(describe_pair));
        sections.extend(self.diversity());
        let sources = self.inputs.iter().map(|crawl| crawl.input.source()).collect();
        Report { title: "KAD crawls compared".into(), sources, provenance, sections }
    }

    /// A CSV row for each ID that was reachable in either crawl of a pair.
    pub fn write_changes(&self, mut out: impl Write) -> io::Result<()> {
        writeln!(out, "{}", Self::CHANGES_HEADER)?;
        let source = self.provenance.source.name();
        for (number, pair) in (1..).zip(&self.pairs) {
            for node in &pair.turnover.changes {
                let (id, change) = (node.id, <&str>::from(node.change));
                let other = node.other_id.map(|id| id.to_string()).unwrap_or_default();
                writeln!(out, "{number},{id},{change},{other},{source}")?;
            }
        }
        Ok(())
    }

    fn crawls(&self) -> Section {
        let mut section = Section::new("Crawls");
        self.warnings.iter().for_each(|warning| section.warning(warning));
        let mut table = Table::new(["No.", "Crawl", "Began", "Scope", "Zone", "Tables"]);
        for (number, crawl) in (1..).zip(&self.inputs) {
            let Content::Crawl { info, capture, .. } = &crawl.input.content else { continue };
            let settings = match capture {
                Some(_) => [None, Some("capture"), None],
                None => {
                    let zone = info.zone.as_deref().unwrap_or("all");
                    [info.provenance.time.as_str(), info.scope.into(), zone].map(Some)
                }
            };
            let names = [count(number), crawl.input.path.clone()].into_iter();
            let settings = settings.map(|text| or_missing(text, str::to_owned));
            table.row(names.chain(settings).chain([count(crawl.input.tables)]));
        }
        section.table(table.text_columns(5));
        section
    }

    fn diversity(&self) -> Option<Section> {
        let mut section = Section::new("Diversity degree of level-4 buckets");
        if let Some(zone) = &self.zone {
            section.paragraph(format!("Of the tables in zone {zone}, which all crawls covered."));
        }
        let mut table = Table::new(["Crawl", "Contacts", "Buckets", "Mean degree", "95% interval"]);
        let mut plots = Vec::new();
        for &size in self.inputs.first()?.groups.keys().rev() {
            let mut series = Vec::new();
            for (position, crawl) in self.inputs.iter().enumerate() {
                let (path, group) = (&crawl.input.path, &crawl.groups[&size]);
                let Some(curve) = measured_cdf(legend(position, path), Style(position), group)
                else {
                    continue;
                };
                series.push(curve);
                let range = or_missing(group.mean_degree_ci95, |it| {
                    format!("{:.3} to {:.3}", it.low, it.high)
                });
                let (mean, buckets) = (decimals(group.mean_degree, 3), count(group.buckets));
                table.labelled_row(path, [size.to_string(), buckets, mean, range]);
            }
            if !series.is_empty() {
                let uniform = &self.inputs[0].groups[&size].uniform.cdf;
                let style = Style(self.inputs.len());
                series.push(Series::counted("Uniform IDs", Stroke::Model, style, uniform));
                plots.push(self.cdf_plot(size, series));
            }
        }
        section.table(table);
        let has_data = !plots.is_empty();
        plots.into_iter().for_each(|plot| section.plot(plot));
        has_data.then_some(section)
    }

    fn cdf_plot(&self, size: u32, series: Vec<Series>) -> Plot {
        let title = format!("CDF of the diversity degree of buckets of {size} contacts");
        let mut plot = Plot::new(format!("diversity-cdf-{size}"), title, cdf_axes(), series);
        let tables: Vec<_> = self.inputs.iter().map(|it| count(it.groups[&size].tables)).collect();
        plot.subject =
            format!("KAD, buckets of {size} contacts in {} tables", tables.join(" and "));
        // A pair that shares a wider zone than all crawls do is not what the curves show.
        let pairs = (1..).zip(&self.pairs).filter(|(_, pair)| pair.zone == self.zone);
        let differences: Vec<_> = pairs
            .map(|(later, pair)| difference_series(later, &pair.after, &pair.groups[&size]))
            .filter(|series| !series.points.is_empty())
            .collect();
        if !differences.is_empty() {
            let label = "Change, in % points";
            plot.panels.push(Panel::around_zero("above the crawl before:", label, differences));
        }
        plot
    }
}

/// The end of a path is what tells crawls apart, and a legend has little room.
fn legend(position: usize, path: &str) -> String {
    const ROOM: usize = 20;
    let excess = path.chars().count().saturating_sub(ROOM);
    let end: String = path.chars().skip(excess).collect();
    format!("{}: {}{end}", position + 1, if excess > 0 { "…" } else { "" })
}

fn difference_series(position: usize, path: &str, of: &DegreeDifference) -> Series {
    let point = |(degree, (share, range)): (u8, (Option<f64>, Option<Interval>))| {
        let range = range.map(|it| Interval { low: 100.0 * it.low, high: 100.0 * it.high });
        Some(Point { x: degree.into(), y: Some(100.0 * share?), range })
    };
    let values = of.cdf_difference.into_iter().zip(of.cdf_difference_ci95);
    let points = (1..).zip(values).filter_map(point).collect();
    Series { label: legend(position, path), stroke: Stroke::Main, style: Style(position), points }
}

fn describe_pair(pair: &Pair) -> Section {
    let mut section = Section::new(format!("From {} to {}", pair.before, pair.after));
    if let Some(zone) = &pair.zone {
        section.paragraph(format!(
            "Only zone {zone} is compared, as both crawls covered it. A node that took a new ID \
             outside of it counts as one that left."
        ));
    }
    let turnover = &pair.turnover;
    let mut table = Table::new(["Reachable nodes", "IDs"]);
    for (label, nodes, is_always_shown) in [
        ("Before", turnover.reachable_before(), true),
        ("After", turnover.reachable_after(), true),
        ("Stayed", turnover.stayed, true),
        ("  of them, at another IP address", turnover.changed_address, true),
        ("  of them, at another port only", turnover.changed_port, true),
        ("Left", turnover.left, true),
        ("Joined", turnover.joined, true),
        ("  of them, at the address and port of one that left", turnover.changed_id, true),
        ("May have left", turnover.may_have_left, false),
        ("May have joined", turnover.may_have_joined, false),
    ] {
        if is_always_shown || nodes > 0 {
            table.labelled_row(label, [count(nodes)]);
        }
    }
    section.table(table);
    if turnover.may_have_left + turnover.may_have_joined > 0 {
        section.paragraph(
            "A node may have left or joined if the other crawl gives no verdict on it: that crawl \
             was unfinished, did not ask it, or had only doubtful replies.",
        );
    }
    section.table(difference_table(pair));
    section.paragraph(format!(
        "A difference is after less before; that of shares is in percentage points. Its interval \
         allows for the nodes that both crawls saw, among them the owners of {}.",
        counted(pair.shared_tables, "table")
    ));
    section
}

fn difference_table(pair: &Pair) -> Table {
    let mut table = Table::new(["Measure", "Before", "After", "Difference", "95% interval"]);
    let mut row = |label: String, ends: [String; 2], value, range: Option<Interval>, is_share| {
        let Some(value) = value else { return };
        let show = |it: f64| match is_share {
            true => format!("{:+.2}", it * 100.0),
            false => format!("{it:+.3}"),
        };
        let range = or_missing(range, |it| format!("{} to {}", show(it.low), show(it.high)));
        table.labelled_row(label, ends.into_iter().chain([show(value), range]));
    };
    let shares = |ends: [Option<f64>; 2]| ends.map(|share| or_missing(share, percent));
    let (value, range) = (pair.stale_share_difference, pair.stale_share_difference_ci95);
    row("Stale share".into(), shares(pair.stale_shares), value, range, true);

    let by_size = pair.groups.iter().map(|(size, group)| (size.to_string(), group));
    let mut groups: Vec<(_, &DegreeDifference)> = by_size.collect();
    groups.retain(|(_, group)| group.mean_degrees != [None; 2]);
    if groups.len() > 1 {
        groups.insert(0, ("8 to 10".into(), &pair.degrees));
    }
    for (sizes, group) in &groups {
        let (value, range) = (group.mean_degree_difference, group.mean_degree_difference_ci95);
        let ends = group.mean_degrees.map(|mean| decimals(mean, 3));
        row(format!("Mean degree, {sizes} contacts"), ends, value, range, false);
    }
    for (sizes, group) in &groups {
        let at = HALF_DEGREE - 1;
        let (value, range) = (group.cdf_difference[at], group.cdf_difference_ci95[at]);
        let ends = shares(group.cdfs.map(|cdf| cdf[at]));
        row(format!("Degree ≤ {HALF_DEGREE}, {sizes} contacts"), ends, value, range, true);
    }
    table
}
