//! Renders clusters of IDs, dense subnets, shared IDs and the density of the ID space.

use super::number::{count, counted, or_missing};
use super::{Axis, Plot, Point, Scale, Section, Series, Stroke, Style, Table};
use crate::analyze::ids::{
    Cluster, Density, FALSE_ALARM_CHANCE, IdAnalysis, MAX_ADDRESSES_PER_ID, MAX_IDS_PER_SUBNET,
};

const MAX_ROWS: usize = 20;

impl IdAnalysis {
    /// `suffix` tells the plots of several networks apart.
    pub fn describe(&self, section: &mut Section, suffix: &str) {
        self.describe_clusters(section);
        if !self.id_density.is_empty() {
            section.plot(self.density_plot(suffix));
        }
        if !self.dense_subnets.is_empty() {
            section.paragraph(format!(
                "More than {MAX_IDS_PER_SUBNET} IDs share a /24 in {}. That may be one operator, \
                 or a provider's NAT.",
                counted(self.dense_subnets.len() as u64, "case")
            ));
            let header = ["Subnet", "Nodes", "Addresses", "Not asked"];
            let rows = self.dense_subnets.iter();
            let rows = rows.map(|it| (it.subnet.clone(), [it.nodes, it.addresses, it.crowded]));
            list_counts(section, header, rows);
        }
        if !self.shared_ids.is_empty() {
            section.paragraph(format!(
                "{} answered at more than {MAX_ADDRESSES_PER_ID} addresses. That may be one \
                 operator, or copies of one client's settings.",
                counted(self.shared_ids.len() as u64, "ID")
            ));
            let header = ["ID", "Addresses", "Subnets", "Not asked"];
            let rows = self.shared_ids.iter();
            let rows = rows.map(|it| (it.id.to_string(), [it.addresses, it.subnets, it.crowded]));
            list_counts(section, header, rows);
        }
    }

    fn describe_clusters(&self, section: &mut Section) {
        let search = &self.cluster_search;
        let around = search.keywords.map(|it| format!(", and around {}", counted(it, "keyword")));
        let method = format!(
            "The search covered every prefix of {}{}. An honest network shows a cluster with a \
             chance of at most {:.0}%.",
            counted(search.ids, "ID"),
            around.unwrap_or_default(),
            FALSE_ALARM_CHANCE * 100.0
        );
        if self.clusters.is_empty() {
            section.paragraph(format!("No IDs lie closer than chance allows. {method}"));
        } else {
            section.warning(format!(
                "Found {} of IDs that lie closer than chance allows.",
                counted(self.clusters.len() as u64, "cluster")
            ));
            section.table(cluster_table(&self.clusters));
            note_omitted(section, self.clusters.len());
            let (crowded, unconfirmed) = self
                .clusters
                .iter()
                .fold((0, 0), |(a, b), it| (a + it.crowded, b + it.unconfirmed));
            note_caps(section, crowded);
            if unconfirmed > 0 {
                section.paragraph(format!(
                    "With these prefixes, tables also list {} that did not answer.",
                    counted(unconfirmed, "ID")
                ));
            }
            section.paragraph(format!(
                "The nodes of a cluster answered, and share the first bits of its prefix. {method}"
            ));
        }
        if let Some(size) = search.assumed_size {
            section.paragraph(format!(
                "An unfinished crawl finds IDs in clumps, and does not measure the size. So only \
                 clusters count that would stand out among {} nodes.",
                count(size)
            ));
        }
    }

    fn density_plot(&self, suffix: &str) -> Plot {
        let (mut series, mut marks) = (Vec::new(), Vec::new());
        let (mut start, mut end, mut highest) = (1.0_f64, 0.0_f64, 1.0_f64);
        for (position, density) in self.id_density.iter().enumerate() {
            let point = |range: usize| {
                let share = density.nodes[range] as f64 / density.mean;
                Point::at(place(density, range as f64 + 0.5), share)
            };
            let points: Vec<_> = (0..density.nodes.len()).map(point).collect();
            let ranges = self.clusters.iter().filter_map(|it| density.range_of(it.prefix));
            marks.extend(ranges.map(point));
            start = start.min(place(density, 0.0));
            end = end.max(place(density, density.nodes.len() as f64));
            highest = points.iter().filter_map(|point| point.y).fold(highest, f64::max);
            let label = format!("{} ranges, mean {:.0} IDs", points.len(), density.mean);
            series.push(Series { label, stroke: Stroke::Guide, style: Style(position), points });
        }
        let points = vec![Point::at(start, 1.0), Point::at(end, 1.0)];
        series.push(Series {
            label: "Even spread".into(),
            stroke: Stroke::Model,
            style: Style(0),
            points,
        });
        if !marks.is_empty() {
            let label = "Range with a cluster".into();
            series.push(Series { label, stroke: Stroke::Markers, style: Style(2), points: marks });
        }
        let x = Axis::new("First hex digits of the ID", start..end, Scale::IdPrefix);
        let y = Axis::new("Reachable nodes, of the mean", 0.0..highest * 1.1, Scale::Percent);
        Plot::new(format!("id-density{suffix}"), "Density of the ID space", [x, y], series)
    }
}

/// Where so many ranges end, as a share of the ID space.
fn place(density: &Density, ranges: f64) -> f64 {
    density.first.get() as f64 / 128_f64.exp2() + ranges / f64::from(density.bits).exp2()
}

fn cluster_table(clusters: &[Cluster]) -> Table {
    let mut table =
        Table::new(["Prefix", "Keyword", "Bits", "Nodes", "Subnets", "Not asked", "Chance"])
            .text_columns(2);
    for cluster in clusters.iter().take(MAX_ROWS) {
        let digits = cluster.bits.div_ceil(4) as usize;
        let names = [
            cluster.prefix.to_string()[..digits].to_owned(),
            or_missing(cluster.keyword.clone(), |word| word),
        ];
        let counts = [cluster.bits.into(), cluster.nodes, cluster.subnets, cluster.crowded];
        let chance = format!("< 1e{}", cluster.log10_chance.ceil());
        table.row(names.into_iter().chain(counts.map(count)).chain([chance]));
    }
    table
}

/// The last count of each row is of peers that were not asked.
fn list_counts(
    section: &mut Section,
    header: [&str; 4],
    rows: impl Iterator<Item = (String, [u64; 3])>,
) {
    let (mut table, rows) = (Table::new(header), rows.collect::<Vec<_>>());
    for (label, counts) in rows.iter().take(MAX_ROWS) {
        table.labelled_row(label, counts.map(count));
    }
    section.table(table);
    note_omitted(section, rows.len());
    note_caps(section, rows.iter().map(|(_, [.., crowded])| crowded).sum());
}

fn note_omitted(section: &mut Section, rows: usize) {
    if rows > MAX_ROWS {
        section.paragraph(format!("These are the first {MAX_ROWS}; --json gives all."));
    }
}

fn note_caps(section: &mut Section, crowded: u64) {
    if crowded > 0 {
        section.warning(format!(
            "The crawler's caps on one IP and one /24 left {} more of these unasked, so the \
             counts above may be too low.",
            count(crowded)
        ));
    }
}
