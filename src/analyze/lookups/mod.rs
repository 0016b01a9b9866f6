//! The hop counts of lookups rebuilt from a capture, checked against loss and a measurement's log.

#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::net::SocketAddrV4;

use foldhash::HashMap;
use rand::Rng;
use serde::Serialize;

use super::hops::HopSummary;
use super::measurement::MeasurementAnalysis;
use super::stats::{Latency, share};
use super::wording::{count, counted, percent};
use crate::id::Id;
use crate::kad::{HopCounts, LookupRecord, SchemeName};
use crate::node::measure::Exclusion;
use crate::random;
use crate::replay::{Kind, Rebuilt};
use crate::store::{Measurement, Run};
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
    /// For a capture without a log and without known loss.
    #[cfg(any(test, fuzzing))]
    pub fn of(rebuilt: &[Rebuilt]) -> Self {
        Self::new(rebuilt, 0.0, None)
    }

    /// `missing` is the share of datagrams that the capture is known to lack.
    pub fn new(rebuilt: &[Rebuilt], missing: f64, log: Option<&Measurement>) -> Self {
        let (measurement, labels) = log.map(|log| Replayed::of(rebuilt, log)).unzip();
        let labels = labels.unwrap_or_else(|| vec![None; rebuilt.len()]);
        let complete: Vec<_> = (rebuilt.iter().zip(labels))
            .filter(|(lookup, logged)| lookup.is_complete || logged.is_some())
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
            complete.iter().filter(|of| wanted(kind(of.0, &of.1))).map(|of| of.0).collect()
        };
        let (routed, searches) = (select(|of| of != Kind::Node), select(|of| of == Kind::Search));
        let lookups: Vec<_> = (complete.iter())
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
            partial_lookups: rebuilt.len() - complete.len(),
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

/// Whether the log knows this lookup's client, and the lookup began before its first keyword.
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
        Self {
            host: lookup.host,
            client: lookup.client.id,
            kind,
            logged,
            seconds: record.seconds,
            target: record.target,
            hops: record.hops,
            successful: record.is_successful(),
            path: record.path,
            messages: record.messages,
            timeouts: record.timeouts,
            latency_ms: record.latency_ms,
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

/// How far a lookup's first captured request may be from its logged start, in seconds. The same
/// keyword comes up again only in another run, which is at least 15 s later.
const MAX_START_OFFSET: f64 = 7.0;

/// What only the log can tell of a lookup.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Logged {
    pub scheme: SchemeName,
    pub run: u32,
    pub excluded: Option<Exclusion>,
}

/// A measurement's result, with the hop counts taken from its capture.
#[derive(Debug, Serialize)]
pub struct Replayed {
    /// Lookups that count in the log, and whose route the capture shows.
    pub found: u64,
    pub missing: u64,
    /// Found, but with another hop count than was logged.
    pub differing: u64,
    #[serde(flatten)]
    pub analysis: MeasurementAnalysis,
}

impl Replayed {
    /// Also returns what the log says of each rebuilt lookup.
    pub fn of(rebuilt: &[Rebuilt], log: &Measurement) -> (Self, Vec<Option<Logged>>) {
        let mut by_target = HashMap::<_, Vec<usize>>::default();
        for (at, lookup) in rebuilt.iter().enumerate() {
            by_target.entry(lookup.trace.target()).or_default().push(at);
        }
        let mut labels = vec![None; rebuilt.len()];
        let mut measurement = log.clone();
        let (mut found, mut missing, mut differing) = (0, 0, 0);
        for (&(scheme, number), run) in &mut measurement.runs {
            let mut find_match = |run: &Run, logged: &LookupRecord, excluded| {
                let free =
                    by_target.get(&logged.target)?.iter().filter(|&&at| labels[at].is_none());
                let offsets = free.filter_map(|&at| Some((at, offset(&rebuilt[at], run, logged)?)));
                let (at, _) = offsets.min_by(|a, b| a.1.total_cmp(&b.1))?;
                labels[at] = Some(Logged { scheme, run: number, excluded });
                Some(&rebuilt[at])
            };
            for (reason, logged) in &run.excluded {
                find_match(run, logged, Some(*reason));
            }
            for logged in std::mem::take(&mut run.lookups) {
                let seen = match find_match(run, &logged, None).filter(|seen| !seen.is_broken()) {
                    Some(seen) => LookupRecord::of(&seen.trace, Time::ZERO),
                    // A lookup that had nobody to ask sent nothing, so no capture shows it.
                    None if logged.messages == 0 => logged.clone(),
                    None => {
                        missing += 1;
                        continue;
                    }
                };
                found += 1;
                differing += u64::from(seen.hops != logged.hops);
                let LookupRecord { seconds, keyword, held, .. } = logged;
                run.lookups.push(LookupRecord { seconds, keyword, held, ..seen });
            }
            // Lookups that the capture lacks must not be counted as interrupted.
            let unlogged = log.runs[&(scheme, number)].unlogged();
            let logged = (run.lookups.len() + run.excluded.len()) as u64;
            run.samples.last_mut().into_iter().for_each(|last| last.begun = logged + unlogged);
        }
        let analysis = MeasurementAnalysis::of(&measurement);
        (Self { found, missing, differing, analysis }, labels)
    }

    pub fn warning(&self) -> Option<String> {
        (self.missing + self.differing > 0).then(|| {
            format!(
                "of the log's {}, the capture lacks {} and gives another hop count for {}. The \
                 measurement's own report is the one to trust.",
                counted(self.found + self.missing, "lookup"),
                count(self.missing),
                count(self.differing),
            )
        })
    }
}

/// The seconds between the starts of the two lookups; `None` if they cannot be the same lookup.
fn offset(seen: &Rebuilt, run: &Run, logged: &LookupRecord) -> Option<f64> {
    let Some(start) = run.time else {
        // A log of version 1 has no times of day, so the ID must tell.
        return (seen.client.id == run.id && seen.is_complete).then_some(0.0);
    };
    let offset = (seen.trace.started().since_epoch().as_secs_f64() - start - logged.seconds).abs();
    let is_own = seen.client.id.is_none() || seen.client.id == run.id;
    // A capture from another machine has another clock, so a known ID is enough.
    (is_own && (offset <= MAX_START_OFFSET || seen.client.id.is_some() && seen.is_complete))
        .then_some(offset)
}

/// How many times further loss is simulated to estimate the bias.
const LOSS_TRIALS: u64 = 20;

/// How much a capture lost, and how far that may have moved its hop counts.
#[derive(Debug, Serialize)]
pub struct Loss {
    pub replies_without_request: u64,
    /// Requests to nodes that can only have come from a reply, which is missing.
    pub requests_without_listing: u64,
    /// The share of all messages that was lost, by the highest of the estimates.
    pub share: f64,
    /// Left out, as their route cannot be told.
    pub broken_lookups: u64,
    /// How far the mean hop count of the searches may be off, either way.
    pub possible_bias_hops: Option<f64>,
}

impl Loss {
    /// `reported` is the share that the capture's reader knows to be missing.
    pub fn of(lookups: &[&Rebuilt], searches: &[&Rebuilt], reported: f64) -> Option<Self> {
        let signs: Vec<_> = lookups.iter().map(|lookup| lookup.signs_of_loss()).collect();
        let replies_without_request = signs.iter().map(|of| of.replies_without_request).sum();
        let requests_without_listing = signs.iter().map(|of| of.follow_ups_without_reply).sum();
        let seen = [
            share(replies_without_request, signs.iter().map(|of| of.replies).sum()),
            share(requests_without_listing, signs.iter().map(|of| of.follow_ups).sum()),
        ];
        let share = seen.into_iter().flatten().fold(reported, f64::max).min(1.0);
        (share > 0.0).then(|| Self {
            replies_without_request,
            requests_without_listing,
            share,
            broken_lookups: lookups.iter().filter(|lookup| lookup.is_broken()).count() as u64,
            possible_bias_hops: possible_bias(searches, share),
        })
    }

    pub fn warning(&self) -> String {
        let share = if self.share < 0.001 {
            "under 0.1%".into()
        } else {
            format!("about {}", percent(self.share))
        };
        let bias = self.possible_bias_hops.map(|hops| {
            format!(" The searches' mean may be off by about {:.3} hops.", hops.max(0.001))
        });
        format!(
            "the capture lacks {share} of its messages (replies without a request: {}; requests \
             to nodes that no reply listed: {}). Left out: {} whose route cannot be told.{} \
             Timeouts come out too high, and requests too low.",
            count(self.replies_without_request),
            count(self.requests_without_listing),
            counted(self.broken_lookups, "lookup"),
            bias.unwrap_or_default(),
        )
    }
}

/// Drops the same share of messages again, which moves the mean about as far as the real loss did.
/// Returns the mean shift plus two of its standard deviations.
fn possible_bias(searches: &[&Rebuilt], share: f64) -> Option<f64> {
    let hops = |lookup: &Rebuilt| lookup.trace.route().map(|route| route.hops());
    let unbroken = || searches.iter().filter(|lookup| !lookup.is_broken());
    let mean = unbroken().map(|lookup| hops(lookup)).collect::<HopCounts>().mean()?;
    let shift = |trial| {
        let mut random = random::stream(trial, &[]);
        let thinned = searches.iter().filter_map(|of| of.thinned(|| !random.random_bool(share)));
        let unbroken = thinned.filter(|lookup| !lookup.is_broken());
        // If no route is left, the bias may be as large as the mean itself.
        unbroken.map(|lookup| hops(&lookup)).collect::<HopCounts>().mean().unwrap_or(0.0) - mean
    };
    let shifts: Vec<_> = (0..LOSS_TRIALS).map(shift).collect();
    let average = shifts.iter().sum::<f64>() / LOSS_TRIALS as f64;
    let squares: f64 = shifts.iter().map(|shift| (shift - average).powi(2)).sum();
    Some(average.abs() + 2.0 * (squares / (LOSS_TRIALS - 1) as f64).sqrt())
}
