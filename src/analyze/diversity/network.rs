//! What a crawl shows of its network: size, staleness, versions and bucket fill.

use std::collections::BTreeMap;
use std::ops::AddAssign;

use anyhow::Result;
use serde::Serialize;

use super::groups::TableDegrees;
use crate::analyze::graph::{Graph, TableSizes};
use crate::analyze::ids::IdAnalysis;
use crate::analyze::peers::{CrawledPeers, Peer};
use crate::analyze::stats::{self, Interval};
use crate::crawl::{Outcome, Scope, Visit, Zone};
use crate::files::keywords::Keyword;
use crate::id::Id;
use crate::kad::diversity::LEVEL4_INDICES;
use crate::store::export::{Addresses, Classifier, Status};
use crate::store::{BUCKET_CAPACITY, Bucket, CrawlReader, Ending, Named, Source, UNASKED};
use crate::wire::Contact;

/// A network as one crawl saw it, or several crawls of disjoint zones.
#[derive(Debug, Serialize)]
pub struct Network {
    pub crawls: Vec<String>,
    /// The share of the ID space that was crawled.
    pub coverage: f64,
    /// The reachable nodes divided by the coverage, if that is not everything.
    pub extrapolated_size: Option<u64>,
    pub extrapolated_size_ci95: Option<Interval>,
    /// Whether the crawl ended with peers that it could have asked and did not.
    pub lower_bound: bool,
    pub stale_peer_share: Option<f64>,
    pub stale_entry_share: Option<f64>,
    #[serde(flatten)]
    pub counts: Counts,
    #[serde(flatten)]
    pub ids: IdAnalysis,
    /// Only crawls of scope `full` have one.
    pub graph: Option<Graph>,
}

/// Counts of the peers within a zone, which add up across disjoint zones.
#[derive(Debug, Default, Serialize)]
pub struct Counts {
    pub answering_ids: u64,
    /// Each node counts once, as answered or silent, however many peers have its ID.
    pub peers: Liveness,
    /// Table entries, by how the node that they list behaved.
    pub entries: Liveness,
    pub statuses: BTreeMap<&'static str, u64>,
    pub outcomes: BTreeMap<&'static str, u64>,
    pub anomalies: BTreeMap<&'static str, u64>,
    /// Of the reachable nodes.
    pub versions: BTreeMap<u8, u64>,
    /// Whole level-4 buckets, by size.
    pub bucket_fill: [u64; BUCKET_CAPACITY as usize + 1],
    /// Level-4 buckets of counted tables that were not proven whole.
    pub unproven_buckets: u64,
}

impl Counts {
    /// The number of peers that could still turn out to be reachable or stale nodes.
    pub fn undecided(&self) -> u64 {
        let of = |status: Status| self.statuses.get(status.name()).copied().unwrap_or(0);
        of(Status::Untested) + of(Status::Hearsay)
    }
}

#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Liveness {
    pub answered: u64,
    pub silent: u64,
    /// All the rest, which enters no share.
    pub unknown: u64,
}

impl Liveness {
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
        self.unproven_buckets += other.unproven_buckets;
        merge(&mut self.statuses, other.statuses);
        merge(&mut self.outcomes, other.outcomes);
        merge(&mut self.anomalies, other.anomalies);
        merge(&mut self.versions, other.versions);
        self.bucket_fill.iter_mut().zip(other.bucket_fill).for_each(|(sum, count)| *sum += count);
    }
}

/// The counts of one crawl.
pub struct Census {
    pub path: String,
    pub pseudonym_key: [u8; 16],
    source: Source,
    zone: Zone,
    pub finished: bool,
    pub counts: Counts,
    /// Whether contacts that lying peers invented may have been counted as stale nodes.
    pub may_count_inventions: bool,
    pub peers: CrawledPeers,
    /// The counted tables that have a whole bucket, with their owners.
    pub tables: Vec<(Id, TableDegrees)>,
    /// `None` unless the scope is `full`.
    table_sizes: Option<TableSizes>,
}

/// A census that is still taking visits.
pub struct OpenCensus<'a> {
    census: Census,
    peers: &'a [Contact],
    classifier: Classifier<'a>,
    /// Whether a peer with an anomaly answered, and what it listed was not kept.
    lacks_table_of_liar: bool,
}

impl Census {
    pub fn begin<'a>(
        path: &str,
        crawl: &CrawlReader,
        peers: &'a [Contact],
    ) -> Result<OpenCensus<'a>> {
        let (totals, classifier) = (crawl.totals(), Classifier::new(crawl, peers)?);
        let census = Self {
            path: path.to_owned(),
            pseudonym_key: crawl.pseudonym_key(),
            source: crawl.info().provenance.source,
            zone: classifier.zone(),
            finished: totals.ending == Ending::Finished
                && totals.listed_all
                && !totals.peer_limit_reached,
            counts: Counts::default(),
            may_count_inventions: false,
            peers: CrawledPeers::default(),
            tables: Vec::new(),
            table_sizes: (crawl.info().scope == Scope::Full).then(TableSizes::default),
        };
        Ok(OpenCensus { census, peers, classifier, lacks_table_of_liar: false })
    }
}

impl OpenCensus<'_> {
    /// Says whether the visit's table counts.
    pub fn add(&mut self, visit: &Visit, whole_buckets: &[Bucket]) -> bool {
        let (is_counted, counts) = (self.classifier.add(visit), &mut self.census.counts);
        if let Some(anomaly) = visit.anomaly {
            self.lacks_table_of_liar |= visit.outcome.answered() && visit.table.is_empty();
            if self.census.zone.contains(self.peers[visit.peer as usize].id) {
                *counts.anomalies.entry(anomaly.name()).or_default() += 1;
            }
        }
        if is_counted {
            whole_buckets.iter().for_each(|bucket| counts.bucket_fill[bucket.size as usize] += 1);
            if visit.outcome == Outcome::Partial && !visit.table.is_empty() {
                counts.unproven_buckets += (LEVEL4_INDICES.count() - whole_buckets.len()) as u64;
            }
            self.keep_table(visit, whole_buckets);
        }
        is_counted
    }

    fn keep_table(&mut self, visit: &Visit, whole_buckets: &[Bucket]) {
        if !whole_buckets.is_empty() {
            let owner = self.peers[visit.peer as usize].id;
            self.census.tables.push((owner, TableDegrees::of(whole_buckets)));
        }
        if let Some(sizes) = &mut self.census.table_sizes {
            let is_complete = visit.outcome == Outcome::Complete;
            sizes.read += u64::from(is_complete || !visit.table.is_empty());
            sizes.complete.extend(is_complete.then_some(visit.table.len() as u64));
        }
    }

    pub fn finish(self) -> Census {
        let mut census = self.census;
        census.may_count_inventions = self.lacks_table_of_liar && !self.classifier.has_all_tables();
        let counts = &mut census.counts;
        let mut peers = Vec::with_capacity(self.peers.len());
        for (peer, (status, evidence)) in self.peers.iter().zip(self.classifier.finish()) {
            let (outcome, listings) = (evidence.outcome, evidence.listings);
            peers.push(Peer { contact: *peer, status, outcome, listings });
            *match status {
                Status::Reachable | Status::ReachableAlias => &mut counts.entries.answered,
                Status::Stale | Status::StaleAlias => &mut counts.entries.silent,
                _ => &mut counts.entries.unknown,
            } += u64::from(evidence.listings);
            *match status {
                Status::Outside => continue,
                Status::Reachable => &mut counts.peers.answered,
                Status::Stale => &mut counts.peers.silent,
                _ => &mut counts.peers.unknown,
            } += 1;
            *counts.statuses.entry(status.name()).or_default() += 1;
            *counts.outcomes.entry(evidence.outcome.map_or(UNASKED, Named::name)).or_default() += 1;
            if status == Status::Reachable {
                *counts.versions.entry(evidence.version.max(peer.version)).or_default() += 1;
            }
        }
        counts.answering_ids = counts.peers.answered;
        census.peers = CrawledPeers::new(census.zone, census.finished, peers);
        census
    }
}

/// Adds up crawls of disjoint zones. Others may be of different days, and are kept apart.
pub fn summarise(
    censuses: Vec<Census>,
    keywords: &[Keyword],
    addresses: Addresses,
) -> Vec<Network> {
    let fits = |a: &Census, b: &Census| a.source == b.source && !a.zone.overlaps(&b.zone);
    let are_parts =
        censuses.iter().enumerate().all(|(at, a)| censuses[..at].iter().all(|b| fits(a, b)));
    if are_parts && censuses.len() > 1 {
        return vec![Network::of(censuses, keywords, addresses)];
    }
    censuses.into_iter().map(|census| Network::of(vec![census], keywords, addresses)).collect()
}

impl Network {
    /// There is at least one part.
    fn of(parts: Vec<Census>, keywords: &[Keyword], addresses: Addresses) -> Self {
        let names = addresses.names(parts[0].pseudonym_key);
        let peers: Vec<_> = parts.iter().map(|part| &part.peers).collect();
        let ids = IdAnalysis::of(&peers, keywords, &names);
        let full: Option<Vec<_>> =
            parts.iter().map(|part| Some((&part.peers, part.table_sizes.as_ref()?))).collect();
        let graph = full.and_then(|crawls| Graph::of(&crawls, &names));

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
            extrapolated_size_ci95: (coverage < 1.0)
                .then(|| stats::population_ci95(counts.answering_ids, coverage)),
            lower_bound: !finished || counts.outcomes.contains_key(UNASKED),
            stale_peer_share: stats::share(counts.peers.silent, counts.peers.asked()),
            stale_entry_share: stats::share(counts.entries.silent, counts.entries.asked()),
            counts,
            ids,
            graph,
        }
    }
}
