//! What a crawl shows of its network: size, staleness, versions and bucket fill.

use std::collections::BTreeMap;
use std::ops::AddAssign;

use anyhow::{Context, Result};
use foldhash::HashSet;
use serde::Serialize;

use crate::crawl::{Anomaly, Outcome, Scope, Visit, Zone};
use crate::report::stats;
use crate::store::{BUCKET_CAPACITY, Bucket, CrawlReader, Ending, Named, Source, UNASKED};
use crate::wire::Contact;

/// A network as one crawl saw it, or several crawls of disjoint zones.
#[derive(Debug, Serialize)]
pub struct Network {
    pub crawls: Vec<String>,
    /// The share of the ID space that was crawled.
    pub coverage: f64,
    /// The answering IDs divided by the coverage, if that is not everything.
    pub extrapolated_size: Option<u64>,
    /// Whether the crawl ended with peers that it could have asked and did not.
    pub lower_bound: bool,
    pub stale_peer_share: Option<f64>,
    pub stale_entry_share: Option<f64>,
    #[serde(flatten)]
    pub counts: Counts,
}

/// Counts of the peers within a zone, which add up across disjoint zones.
#[derive(Debug, Default, Serialize)]
pub struct Counts {
    pub answering_ids: u64,
    pub peers: Liveness,
    /// Table entries, by how the peer that they list behaved.
    pub entries: Liveness,
    pub outcomes: BTreeMap<&'static str, u64>,
    pub anomalies: BTreeMap<&'static str, u64>,
    /// Of the peers that answered.
    pub versions: BTreeMap<u8, u64>,
    /// Whole level-4 buckets, by size.
    pub bucket_fill: [u64; BUCKET_CAPACITY as usize + 1],
}

#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Liveness {
    pub answered: u64,
    pub silent: u64,
    /// Never asked or not to be believed, and so neither live nor stale.
    pub unknown: u64,
}

impl Liveness {
    fn add(&mut self, outcome: Option<Outcome>, count: u64) {
        match outcome {
            Some(outcome) if outcome.answered() => self.answered += count,
            Some(Outcome::Silent) => self.silent += count,
            _ => self.unknown += count,
        }
    }

    pub fn asked(self) -> u64 {
        self.answered + self.silent
    }
}

impl AddAssign for Liveness {
    fn add_assign(&mut self, other: Self) {
        self.answered += other.answered;
        self.silent += other.silent;
        self.unknown += other.unknown;
    }
}

impl AddAssign for Counts {
    fn add_assign(&mut self, other: Self) {
        fn merge<K: Ord>(sums: &mut BTreeMap<K, u64>, counts: BTreeMap<K, u64>) {
            counts.into_iter().for_each(|(key, count)| *sums.entry(key).or_default() += count);
        }
        self.answering_ids += other.answering_ids;
        self.peers += other.peers;
        self.entries += other.entries;
        merge(&mut self.outcomes, other.outcomes);
        merge(&mut self.anomalies, other.anomalies);
        merge(&mut self.versions, other.versions);
        self.bucket_fill.iter_mut().zip(other.bucket_fill).for_each(|(sum, count)| *sum += count);
    }
}

/// The counts of one crawl.
pub struct Census {
    path: String,
    source: Source,
    zone: Zone,
    finished: bool,
    counts: Counts,
}

/// A census that is still taking visits.
pub struct OpenCensus<'a> {
    census: Census,
    peers: &'a [Contact],
    outcomes: Vec<Option<Outcome>>,
    /// Peers whose outcome says nothing about a node being there or not.
    is_doubtful: Vec<bool>,
    /// How many credible tables list each peer.
    listings: Vec<u32>,
    /// Whether the crawl kept the table of every peer that it could.
    has_all_tables: bool,
}

impl Census {
    pub fn begin<'a>(
        path: &str,
        crawl: &CrawlReader,
        peers: &'a [Contact],
    ) -> Result<OpenCensus<'a>> {
        let (info, totals) = (crawl.info(), crawl.totals());
        let zone = info.zone.as_deref().map(str::parse::<Zone>).transpose();
        let census = Self {
            path: path.to_owned(),
            source: info.provenance.source,
            zone: zone.with_context(|| format!("{path} has a bad zone"))?.unwrap_or_default(),
            finished: totals.ending == Ending::Finished
                && totals.listed_all
                && !totals.peer_limit_reached,
            counts: Counts::default(),
        };
        Ok(OpenCensus {
            census,
            peers,
            outcomes: vec![None; peers.len()],
            is_doubtful: vec![false; peers.len()],
            listings: vec![0; peers.len()],
            has_all_tables: info.scope != Scope::Peers && totals.ending == Ending::Finished,
        })
    }
}

impl OpenCensus<'_> {
    pub fn add(&mut self, visit: &Visit, whole_buckets: &[Bucket]) {
        self.outcomes[visit.peer as usize] = Some(visit.outcome);
        self.has_all_tables &= visit.outcome != Outcome::Unsampled;
        let is_doubtful = matches!(
            visit.anomaly,
            Some(Anomaly::Inventive | Anomaly::SharedAddress | Anomaly::OtherAddress)
        );
        self.is_doubtful[visit.peer as usize] = is_doubtful;
        let (peer, counts) = (&self.peers[visit.peer as usize], &mut self.census.counts);
        if !self.census.zone.contains(peer.id) {
            return;
        }
        if visit.outcome.answered() && !is_doubtful {
            *counts.versions.entry(visit.version.max(peer.version)).or_default() += 1;
        }
        if let Some(anomaly) = visit.anomaly {
            *counts.anomalies.entry(anomaly.name()).or_default() += 1;
            return;
        }
        whole_buckets.iter().for_each(|bucket| counts.bucket_fill[bucket.size as usize] += 1);
        visit.table.iter().for_each(|&contact| self.listings[contact as usize] += 1);
    }

    pub fn finish(self) -> Census {
        let mut census = self.census;
        let counts = &mut census.counts;
        let mut answering = HashSet::default();
        for (index, peer) in self.peers.iter().enumerate() {
            let (outcome, listings) = (self.outcomes[index], self.listings[index]);
            if !census.zone.contains(peer.id) {
                // The few guides that were asked are no sample of the peers outside the zone.
                counts.entries.add(None, listings.into());
                continue;
            }
            *counts.outcomes.entry(outcome.map_or(UNASKED, Named::name)).or_default() += 1;
            // It may be an invention, or a leftover in the file that the crawl began with.
            let is_hearsay =
                self.has_all_tables && listings == 0 && outcome == Some(Outcome::Silent);
            let outcome = outcome.filter(|_| !is_hearsay && !self.is_doubtful[index]);
            counts.entries.add(outcome, listings.into());
            counts.peers.add(outcome, 1);
            if outcome.is_some_and(Outcome::answered) {
                answering.insert(peer.id);
            }
        }
        counts.answering_ids = answering.len() as u64;
        census
    }
}

/// Adds up crawls of disjoint zones. Others may be of different days, and are kept apart.
pub fn summarise(censuses: Vec<Census>) -> Vec<Network> {
    let fits = |a: &Census, b: &Census| a.source == b.source && !a.zone.overlaps(&b.zone);
    let are_parts =
        censuses.iter().enumerate().all(|(at, a)| censuses[..at].iter().all(|b| fits(a, b)));
    if are_parts && censuses.len() > 1 {
        return vec![Network::of(censuses)];
    }
    censuses.into_iter().map(|census| Network::of(vec![census])).collect()
}

impl Network {
    fn of(parts: Vec<Census>) -> Self {
        let coverage: f64 = parts.iter().map(|part| part.zone.share()).sum();
        let finished = parts.iter().all(|part| part.finished);
        let (mut crawls, mut counts) = (Vec::new(), Counts::default());
        for part in parts {
            crawls.push(part.path);
            counts += part.counts;
        }
        let size = (counts.answering_ids as f64 / coverage).round() as u64;
        Self {
            crawls,
            coverage,
            extrapolated_size: (coverage < 1.0).then_some(size),
            lower_bound: !finished || counts.outcomes.contains_key(UNASKED),
            stale_peer_share: stats::share(counts.peers.silent, counts.peers.asked()),
            stale_entry_share: stats::share(counts.entries.silent, counts.entries.asked()),
            counts,
        }
    }
}
