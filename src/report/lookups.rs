//! Renders the lookups that were rebuilt from a capture.

use std::collections::BTreeMap;

use super::number::{MISSING, count, counted, decimals};
use super::{Report, Section, Style, Table, hops};
use crate::analyze::lookups::LookupAnalysis;
use crate::store::Provenance;

/// More clients than this are listed in JSON only.
const MAX_CLIENTS_SHOWN: usize = 50;

impl LookupAnalysis {
    /// Hosts are numbered unless `raw_addresses` is set, so that the report can be published.
    pub fn report(
        &self,
        provenance: Provenance,
        warning: Option<String>,
        raw_addresses: bool,
    ) -> Report {
        let mut overall = Section::new("Hop count");
        warning.into_iter().chain(self.warnings()).for_each(|text| overall.warning(text));
        let kinds = ["searches", "publishes", "warm-up"].into_iter();
        let kinds = kinds.zip([&self.searches, &self.publishes, &self.warmup]);
        let kinds: Vec<_> = kinds.filter(|(_, summary)| summary.lookups > 0).collect();
        if kinds.is_empty() {
            overall.warning("The capture holds no whole search or publish lookup.");
        } else {
            overall.table(hops::summary_table(&kinds));
        }
        // A measurement brings its own CDF, by scheme.
        if !kinds.is_empty() && self.measurement.is_none() {
            overall.table(hops::cdf_table(&kinds));
            overall
                .plot(hops::cdf_plot(&kinds, &[0, 1, 2].map(|kind| Style(Style::FREE.0 + kind))));
            overall.about(&format!(
                "KAD, {} in a capture",
                counted(self.clients.len() as u64, "client")
            ));
        }
        overall.paragraph(format!(
            "All clients are taken as one run, so there is no interval. Not counted: {} for table \
             maintenance, and {} that the capture holds only part of.",
            counted(self.maintenance_lookups(), "lookup"),
            self.partial_lookups,
        ));
        let by_scheme = self.measurement.as_ref().map(|of| of.analysis.by_scheme());
        let by_client = (!self.clients.is_empty()).then(|| self.by_client(raw_addresses));
        let sections = [overall].into_iter().chain(by_scheme).chain(by_client);
        Report::of("Lookups in a capture", provenance, sections.collect())
    }

    fn by_client(&self, raw_addresses: bool) -> Section {
        let header =
            ["Host", "Client", "Searches", "Failed", "Outside zone", "Mean hops", "Median ms"];
        let mut table = Table::new(header);
        let mut hosts = BTreeMap::new();
        for (number, client) in (1..).zip(&self.clients).take(MAX_CLIENTS_SHOWN) {
            let next = hosts.len() + 1;
            let host = *hosts.entry(client.host).or_insert(next);
            let name = match (client.scheme.zip(client.run), client.id) {
                (Some((scheme, run)), _) => format!("{}, run {run}", scheme.name()),
                _ if !raw_addresses => format!("client {number}"),
                (None, Some(id)) => id.to_string()[..8].to_owned(),
                (None, None) => MISSING.to_owned(),
            };
            table.row([
                if raw_addresses { client.host.to_string() } else { format!("host {host}") },
                name,
                count(client.hops.lookups),
                count(client.hops.failed),
                count(client.outside_zone),
                decimals(client.hops.mean_hops, 4),
                decimals(client.latency_ms.map(|ms| ms.median), 1),
            ]);
        }
        let clients = counted(self.clients.len() as u64, "client");
        let mut section = Section::new(format!("Searches of {clients}"));
        section.table(table);
        section
    }
}
