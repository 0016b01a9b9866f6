//! The hop counts of lookups rebuilt from a capture.

use std::collections::BTreeMap;
use std::net::SocketAddrV4;

use serde::Serialize;

use super::hops::{self, HopSummary};
use super::number::{counted, or_missing};
use super::{Report, Section, Table, stats};
use crate::capture::{Kind, Rebuilt};
use crate::id::Id;
use crate::node::HopCounts;
use crate::store::Provenance;

/// More hosts than this are listed in JSON only.
const MOST_HOSTS_SHOWN: usize = 50;

#[derive(Serialize)]
struct Row {
    host: SocketAddrV4,
    kind: Kind,
    /// Since the Unix epoch.
    seconds: f64,
    target: Id,
    hops: Option<u32>,
    path: Vec<Id>,
    messages: u32,
    timeouts: u32,
    latency_ms: Option<f64>,
}

#[derive(Serialize)]
pub struct LookupAnalysis {
    /// All hosts' searches together.
    searches: HopSummary,
    publishes: HopSummary,
    /// Each host's searches.
    hosts: BTreeMap<SocketAddrV4, HopSummary>,
    /// Left out of everything else.
    partial_lookups: usize,
    lookups: Vec<Row>,
}

impl LookupAnalysis {
    pub fn of(rebuilt: &[Rebuilt]) -> Self {
        let lookups: Vec<_> = rebuilt.iter().filter(|lookup| lookup.is_whole).map(row).collect();
        let mut kinds = BTreeMap::<_, HopCounts>::new();
        let mut hosts = BTreeMap::<_, HopCounts>::new();
        for lookup in &lookups {
            kinds.entry(lookup.kind).or_default().add(lookup.hops);
            if lookup.kind == Kind::Search {
                hosts.entry(lookup.host).or_default().add(lookup.hops);
            }
        }
        Self {
            searches: HopSummary::of(kinds.get(&Kind::Search)),
            publishes: HopSummary::of(kinds.get(&Kind::Publish)),
            hosts: hosts.iter().map(|(&host, counts)| (host, HopSummary::of([counts]))).collect(),
            partial_lookups: rebuilt.len() - lookups.len(),
            lookups,
        }
    }

    /// Hosts go by number where the report may be published.
    pub fn report(
        &self,
        provenance: Provenance,
        warning: Option<String>,
        raw_addresses: bool,
    ) -> Report {
        let mut overall = Section::new("Hop count");
        warning.into_iter().for_each(|text| overall.warning(text));
        let kinds = [("searches", &self.searches), ("publishes", &self.publishes)];
        let kinds: Vec<_> = kinds.into_iter().filter(|(_, summary)| summary.lookups > 0).collect();
        if kinds.is_empty() {
            overall.warning("The capture holds no whole search or publish lookup.");
        } else {
            overall.table(hops::summary_table(&kinds));
            overall.table(hops::cdf_table(&kinds));
            overall.plot(hops::cdf_plot(&kinds));
        }
        let maintenance = self.lookups.iter().filter(|lookup| lookup.kind == Kind::Node).count();
        overall.paragraph(format!(
            "A capture is one run, so there is no interval. Not counted: {} for table maintenance, \
             and {} that the capture holds only part of.",
            counted(maintenance as u64, "lookup"),
            self.partial_lookups,
        ));

        let mut table =
            Table::new(["Host", "Searches", "Failed", "Mean hops", "Median latency, ms"]);
        for (number, (host, summary)) in self.hosts.iter().enumerate().take(MOST_HOSTS_SHOWN) {
            let own = self
                .lookups
                .iter()
                .filter(|lookup| lookup.host == *host && lookup.kind == Kind::Search);
            let mut latencies: Vec<_> = own.filter_map(|lookup| lookup.latency_ms).collect();
            latencies.sort_by(f64::total_cmp);
            table.row([
                if raw_addresses { host.to_string() } else { format!("host {}", number + 1) },
                summary.lookups.to_string(),
                summary.failed.to_string(),
                or_missing(summary.mean_hops, |mean| format!("{mean:.4}")),
                or_missing(stats::quantile(&latencies, 0.5), |median| format!("{median:.1}")),
            ]);
        }
        let mut by_host =
            Section::new(format!("Searches of {}", counted(self.hosts.len() as u64, "host")));
        by_host.table(table);
        let sections = [overall].into_iter().chain((!self.hosts.is_empty()).then_some(by_host));
        Report::of("Lookups in a capture", provenance, sections.collect())
    }
}

fn row(Rebuilt { host, kind, trace, .. }: &Rebuilt) -> Row {
    let route = trace.route();
    Row {
        host: *host,
        kind: *kind,
        seconds: trace.started().since_epoch().as_secs_f64(),
        target: trace.target(),
        hops: route.as_ref().map(|route| route.hops()),
        latency_ms: route.as_ref().map(|route| route.latency_ms()),
        path: route.map(|route| route.path).unwrap_or_default(),
        messages: trace.requests(),
        timeouts: trace.timeouts(),
    }
}
