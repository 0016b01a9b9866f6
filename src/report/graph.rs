//! Renders the degrees of a full crawl's graph.

use super::number::{count, counted, percent};
use super::{Axis, Plot, Point, Scale, Section, Series, Stroke, Style, Table};
use crate::analyze::graph::{Degrees, Graph};

/// Below this share of the tables, the in-degrees are noticeably too low.
const NEARLY_ALL: f64 = 0.99;
/// A tail this many times as long as the median takes a logarithmic axis.
const LONG_TAIL: f64 = 10.0;

impl Graph {
    /// `suffix` tells the plots of several networks apart.
    pub(super) fn describe(&self, section: &mut Section, suffix: &str) {
        if self.table_share < NEARLY_ALL {
            section.warning(format!(
                "Only about {} of the network's tables were read to the end. An in-degree counts \
                 only the tables that were read, so the true one is higher.",
                percent(self.table_share)
            ));
        }
        section.paragraph(format!(
            "{} hold {} entries. A node's in-degree is how many of them list it. Its out-degree \
             is the size of its own table, stale contacts included, if that was read to the end.",
            counted(self.tables, "table"),
            count(self.edges),
        ));
        let rows = [
            ("Out-degree", "Tables", &self.out_degree),
            ("In-degree, reachable", "Reachable", &self.in_degree),
            ("In-degree, stale", "Stale", &self.stale_in_degree),
        ];
        let mut table = Table::new(["Degree", "Nodes", "Mean", "Min", "Median", "99%", "Max"]);
        for (label, degrees) in rows.iter().filter_map(|(it, _, of)| Some((it, of.as_ref()?))) {
            let &Degrees { nodes, mean, min, median, p99, max, .. } = degrees;
            let [min, median, p99, max] = [min, median.round() as u64, p99.round() as u64, max];
            let first = [count(nodes), format!("{mean:.1}")].into_iter();
            table.labelled_row(*label, first.chain([min, median, p99, max].map(count)));
        }
        section.table(table);
        for (kind, rows) in [("in", &rows[1..]), ("out", &rows[..1])] {
            let curves: Vec<_> =
                rows.iter().filter_map(|(_, label, of)| Some((*label, of.as_ref()?))).collect();
            if !curves.is_empty() {
                section.plot(plot(kind, suffix, &curves));
            }
        }

        let mut table =
            Table::new(["Most listed ID", "Address", "Status", "In-degree"]).text_columns(3);
        for node in &self.most_listed {
            let cells = [node.ip.clone(), node.status.into(), count(node.in_degree)];
            table.labelled_row(node.id.to_string(), cells);
        }
        section.table(table);
    }
}

fn plot(kind: &str, suffix: &str, curves: &[(&str, &Degrees)]) -> Plot {
    let least = curves.iter().map(|(_, degrees)| degrees.min).min().unwrap_or(0) as f64;
    let most = curves.iter().map(|(_, degrees)| degrees.max).max().unwrap_or(0) as f64;
    let label = format!("{}-degree d", if kind == "in" { "In" } else { "Out" });
    let x = if most > LONG_TAIL * curves[0].1.median.max(1.0) {
        Axis::new(label, 1.0..most, Scale::Log)
    } else {
        Axis::new(label, (least - 1.0).max(0.0)..most + 1.0, Scale::Integer)
    };
    let series = curves.iter().enumerate().map(|(position, (label, degrees))| Series {
        label: format!("{label} (n = {})", count(degrees.nodes)),
        stroke: Stroke::Main,
        style: Style(position),
        points: degrees.cdf().map(|(degree, share)| Point::at(degree as f64, share)).collect(),
    });
    let y = Axis::new(format!("Nodes with {kind}-degree ≤ d"), 0.0..1.0, Scale::Percent);
    let title = format!("CDF of the {kind}-degree");
    Plot::new(format!("{kind}-degree{suffix}"), title, [x, y], series.collect())
}
