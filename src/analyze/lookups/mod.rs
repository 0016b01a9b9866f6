//! The hop counts of lookups rebuilt from a capture.

mod loss;
mod runs;

#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::net::SocketAddrV4;

use serde::Serialize;

use self::loss::Loss;
use self::runs::{Logged, Replayed};
use super::hops::HopSummary;
use super::stats::Latency;
use crate::id::Id;
use crate::kad::{HopCounts, LookupRecord, SchemeName};
use crate::node::measure::Exclusion;
use crate::replay::{Kind, Rebuilt};
use crate::store::Measurement;
use crate::time::Time;

#[derive(Serialize)]
struct Row {
    host: SocketAddrV4,
    /// The host's ID at the time.
    client: Option<Id>,
    kind: Kind,
    #[serde(flatten)]
    logged: Option<Logged>,
    /// Since the Unix epoch.
    seconds: f64,
    target: Id,
    hops: Option<u32>,
    /// Whether it reached the target's zone.
    successful: bool,
    path: Vec<Id>,
    messages: u32,
    timeouts: u32,
    latency_ms: Option<f64>,
}

/// The searches of one identity.
#[derive(Serialize)]
pub struct ClientResult {
    pub host: SocketAddrV4,
    pub id: Option<Id>,
    pub scheme: Option<SchemeName>,
    pub run: Option<u32>,
    #[serde(flatten)]
    pub hops: HopSummary,
    pub outside_zone: u64,
    pub warmup_lookups: u64,
    pub latency_ms: Option<Latency>,
}

#[derive(Serialize)]
pub struct LookupAnalysis {
    /// All clients' searches together.
    pub searches: HopSummary,
    pub publishes: HopSummary,
    pub warmup: HopSummary,
    /// The searches from each address.
    pub hosts: BTreeMap<SocketAddrV4, HopSummary>,
    pub clients: Vec<ClientResult>,
    pub measurement: Option<Replayed>,
    /// Left out of everything else, as are `loss.broken_lookups`.
    pub partial_lookups: usize,
    pub loss: Option<Loss>,
    lookups: Vec<Row>,
}

impl LookupAnalysis {
    /// For a capture alone, which reports no loss.
    #[cfg(any(test, fuzzing))]
    pub fn of(rebuilt: &[Rebuilt]) -> Self {
        Self::new(rebuilt, 0.0, None)
    }

    /// `missing` is the share of datagrams that the capture is known to lack.
    pub fn new(rebuilt: &[Rebuilt], missing: f64, log: Option<&Measurement>) -> Self {
        let (measurement, labels) = log.map(|log| Replayed::of(rebuilt, log)).unzip();
        let labels = labels.unwrap_or_else(|| vec![None; rebuilt.len()]);
        let whole: Vec<_> = (rebuilt.iter().zip(labels))
            .filter(|(lookup, logged)| lookup.is_whole || logged.is_some())
            .collect();
        let runs: BTreeMap<_, _> = (log.iter().flat_map(|log| &log.runs))
            .filter_map(|(&slot, run)| Some((run.id?, slot)))
            .collect();
        let kind = |lookup: &Rebuilt, logged: &Option<Logged>| match (lookup.kind, logged) {
            (_, Some(_)) => Kind::Search,
            (Kind::Search, None) if is_warmup(lookup, log) => Kind::Warmup,
            (kind, None) => kind,
        };
        let select = |wanted: fn(Kind) -> bool| -> Vec<_> {
            whole.iter().filter(|of| wanted(kind(of.0, &of.1))).map(|of| of.0).collect()
        };
        let (routed, searches) = (select(|of| of != Kind::Node), select(|of| of == Kind::Search));
        let lookups: Vec<_> = (whole.iter())
            .filter(|(lookup, _)| lookup.kind == Kind::Node || !lookup.is_broken())
            .map(|(lookup, logged)| Row::of(lookup, kind(lookup, logged), *logged))
            .collect();

        let mut kinds = BTreeMap::<_, HopCounts>::new();
        let mut hosts = BTreeMap::<_, HopCounts>::new();
        let mut clients = BTreeMap::<_, Vec<&Row>>::new();
        for row in lookups.iter().filter(|row| row.excluded().is_none()) {
            kinds.entry(row.kind).or_default().add(row.hops);
            if row.kind == Kind::Search {
                hosts.entry(row.host).or_default().add(row.hops);
            }
            if matches!(row.kind, Kind::Search | Kind::Warmup) {
                clients.entry((row.host, row.client)).or_default().push(row);
            }
        }
        let mut clients: Vec<_> = clients.into_values().collect();
        clients.sort_by(|a, b| a[0].seconds.total_cmp(&b[0].seconds));
        Self {
            searches: HopSummary::of(kinds.get(&Kind::Search)),
            publishes: HopSummary::of(kinds.get(&Kind::Publish)),
            warmup: HopSummary::of(kinds.get(&Kind::Warmup)),
            hosts: hosts.iter().map(|(&host, counts)| (host, HopSummary::of([counts]))).collect(),
            clients: clients.iter().map(|rows| ClientResult::of(rows, &runs)).collect(),
            measurement,
            partial_lookups: rebuilt.len() - whole.len(),
            loss: Loss::of(&routed, &searches, missing),
            lookups,
        }
    }

    pub fn maintenance_lookups(&self) -> u64 {
        self.lookups.iter().filter(|lookup| lookup.kind == Kind::Node).count() as u64
    }

    /// Why the figures may differ from what the clients saw.
    pub fn warnings(&self) -> Vec<String> {
        let against_log = self.measurement.as_ref().and_then(Replayed::warning);
        self.loss.iter().map(Loss::warning).chain(against_log).collect()
    }
}

/// Whether the log has this lookup's client, and no keyword that it began before.
fn is_warmup(lookup: &Rebuilt, log: Option<&Measurement>) -> bool {
    let mut runs = log.iter().flat_map(|log| log.runs.values());
    let Some(run) = runs.find(|run| run.id == lookup.client.id) else { return false };
    let logged = run.lookups.iter().chain(run.excluded.iter().map(|(_, lookup)| lookup));
    let first = logged.map(|lookup| lookup.seconds).fold(f64::INFINITY, f64::min);
    run.time.is_some_and(|start| lookup.trace.started().since_epoch().as_secs_f64() < start + first)
}

impl Row {
    fn of(lookup: &Rebuilt, kind: Kind, logged: Option<Logged>) -> Self {
        let record = LookupRecord::of(&lookup.trace, Time::ZERO);
        let successful = record.is_successful();
        let LookupRecord { seconds, target, hops, path, messages, timeouts, latency_ms, .. } =
            record;
        let (host, client) = (lookup.host, lookup.client.id);
        Self {
            host,
            client,
            kind,
            logged,
            seconds,
            target,
            hops,
            successful,
            path,
            messages,
            timeouts,
            latency_ms,
        }
    }

    fn excluded(&self) -> Option<Exclusion> {
        self.logged?.excluded
    }
}

impl ClientResult {
    fn of(rows: &[&Row], runs: &BTreeMap<Id, (SchemeName, u32)>) -> Self {
        let searches = || rows.iter().filter(|row| row.kind == Kind::Search);
        let (host, id) = (rows[0].host, rows[0].client);
        let (scheme, run) = id.and_then(|id| runs.get(&id).copied()).unzip();
        Self {
            host,
            id,
            scheme,
            run,
            hops: HopSummary::of([&searches().map(|row| row.hops).collect()]),
            outside_zone: searches().filter(|row| row.hops.is_some() && !row.successful).count()
                as u64,
            warmup_lookups: (rows.len() - searches().count()) as u64,
            latency_ms: Latency::of(searches().filter_map(|row| row.latency_ms).collect()),
        }
    }
}
