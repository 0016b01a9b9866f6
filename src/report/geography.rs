//! Renders nodes by country and by autonomous system.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use super::number::{count, counted, or_missing, percent};
use super::{Section, Table};
use crate::analyze::geography::Geography;
use crate::analyze::stats;
use crate::files::geoip::Country;

const MAX_ROWS: usize = 20;

impl Geography {
    /// `nodes` says which were looked up, such as "reachable node".
    pub fn section(&self, nodes: &str) -> Section {
        let lookups = &self.geoip;
        let mut section = Section::new("Countries and autonomous systems");
        let databases: Vec<_> = (lookups.databases.iter())
            .map(|database| {
                let built = database.built.as_ref().map(|day| format!(", built {day}"));
                format!("{} ({}{})", database.path, database.kind, built.unwrap_or_default())
            })
            .collect();
        let (nodes, databases) = (counted(lookups.nodes, nodes), databases.join(", "));
        if self.countries.is_empty() && self.autonomous_systems.is_empty() {
            section.warning(format!("Of {nodes}, none has an address that is in {databases}."));
            return section;
        }
        section.paragraph(format!("The addresses of {nodes}, looked up in {databases}."));
        if lookups.databases.iter().any(|database| database.has_countries) {
            let label = |country: &Country| vec![country.code().to_owned()];
            section.table(ranking(&["Country"], &self.countries, label, lookups.nodes));
        }
        if lookups.databases.iter().any(|database| database.has_autonomous_systems) {
            let label = |number: &u32| {
                vec![format!("AS{number}"), or_missing(lookups.as_names.get(number), Clone::clone)]
            };
            let systems = &self.autonomous_systems;
            section.table(ranking(&["Autonomous system", "Name"], systems, label, lookups.nodes));
        }
        section
    }
}

/// The largest groups, then the others and the unknown, so that the shares add up to 100%.
fn ranking<K>(
    header: &[&str],
    counts: &BTreeMap<K, u64>,
    label: impl Fn(&K) -> Vec<String>,
    total: u64,
) -> Table {
    let mut table =
        Table::new(header.iter().copied().chain(["Nodes", "Share"])).text_columns(header.len());
    let mut row = |mut cells: Vec<String>, nodes: u64| {
        if nodes > 0 {
            cells.resize(header.len(), String::new());
            cells.extend([count(nodes), or_missing(stats::share(nodes, total), percent)]);
            table.row(cells);
        }
    };
    let mut ranked: Vec<_> = counts.iter().collect();
    ranked.sort_by_key(|&(_, &nodes)| Reverse(nodes));
    let (largest, others) = ranked.split_at(ranked.len().min(MAX_ROWS));
    largest.iter().for_each(|&(key, &nodes)| row(label(key), nodes));
    row(vec![counted(others.len() as u64, "other")], others.iter().map(|&(_, n)| n).sum());
    row(vec!["unknown".into()], total - counts.values().sum::<u64>());
    table
}
