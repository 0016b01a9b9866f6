//! Makes a profile from the tables of crawls, and from saved ones.

use std::collections::BTreeMap;

use foldhash::HashSet;

use super::network::Network;
use crate::analyze::stats::{ClusteredMean, quantile, share};
use crate::crawl::{Outcome, Scope, Visit, Zone};
use crate::id::{Distance, Id};
use crate::kad::diversity::LEVEL4_INDICES;
use crate::kad::population::Population;
use crate::kad::{Layout, Region, Shape};
use crate::store::profile::{Level, Profile, TOP_LEVEL};
use crate::store::{BUCKET_CAPACITY, CrawlInfo, Provenance, Source};
use crate::wire::Contact;

/// Of one crawl, at least half as many are examined. They fix the mean degree to about 0.02.
const MAX_TABLES: usize = 6000;
const SHAPES_PER_LEVEL: usize = 400;
/// A deeper level with fewer buckets is left out, and the nearest one stands in for it.
const MIN_DEEP_BUCKETS: usize = 100;

/// What the inputs have shown so far.
#[derive(Default)]
pub struct ProfileSample {
    levels: BTreeMap<u8, Vec<SeenBucket>>,
    /// In regions that fit a bucket: the live nodes that it held, and all live nodes.
    neighbours: (u64, u64),
    round_trips_ms: Vec<f64>,
}

struct SeenBucket {
    shape: Shape,
    /// How many buckets of its input it stands for.
    weight: f64,
    nodes_per_region: f64,
}

/// The part of one crawl that a profile needs.
#[derive(Default)]
pub struct CrawlSample {
    answering: HashSet<Id>,
    /// Every `1 << halvings`-th table.
    tables: Vec<Visit>,
    halvings: u32,
    tables_seen: usize,
}

impl CrawlSample {
    pub fn add(&mut self, peers: &[Contact], visit: &Visit, is_counted: bool) {
        if visit.outcome.answered() {
            self.answering.insert(peers[visit.peer as usize].id);
        }
        if !is_counted || !visit.outcome.answered() {
            return;
        }
        if self.tables_seen.trailing_zeros() >= self.halvings {
            self.tables.push(visit.clone());
        }
        self.tables_seen += 1;
        if self.tables.len() == MAX_TABLES {
            self.tables = std::mem::take(&mut self.tables).into_iter().step_by(2).collect();
            self.halvings += 1;
        }
    }
}

impl ProfileSample {
    /// `stale_share` is the crawl's, of the entries. `is_whole` says that it found every node of
    /// its zone, without which the deeper levels cannot be judged.
    pub fn add_crawl(
        &mut self,
        sample: CrawlSample,
        peers: &[Contact],
        info: &CrawlInfo,
        stale_share: f64,
        is_whole: bool,
    ) {
        let zone: Zone = info.zone.as_deref().and_then(|it| it.parse().ok()).unwrap_or_default();
        let inside = sample.answering.iter().copied().filter(|&id| zone.contains(id));
        let live = Population::of(inside.collect());
        let size = f64::from(live.len()) / zone.share();
        let weight = f64::from(sample.halvings).exp2();
        // In a generated network, stale nodes take that share of each region too.
        let room = f64::from(BUCKET_CAPACITY) * (1.0 - stale_share);
        for visit in &sample.tables {
            let owner = peers[visit.peer as usize].id;
            let ids = visit.table.iter().map(|&contact| peers[contact as usize].id);
            let distances = sorted_distances(owner, ids);
            let top = LEVEL4_INDICES.filter(|&index| visit.whole.contains(index));
            top.for_each(|index| self.add_top_bucket(index, &distances, weight));
            // On loopback, a round trip is only the crawler's own queue.
            if info.provenance.source != Source::Generated {
                self.round_trips_ms.extend(visit.round_trip.map(|it| it.as_secs_f64() * 1e3));
            }
            if !is_whole || info.scope != Scope::Full || visit.outcome != Outcome::Complete {
                continue;
            }
            for leaf in deeper_leaves(size) {
                let nodes_per_region = size * 0.5_f64.powi(leaf.level.into());
                let is_inside =
                    [leaf.nearest(), leaf.farthest()].map(|at| zone.contains(owner ^ at));
                let nodes = (is_inside == [true; 2])
                    .then(|| live.sharing(owner ^ leaf.nearest(), leaf.level.into()).len());
                let bucket = within(leaf, &distances);
                if nodes.map_or(nodes_per_region, |nodes| nodes as f64) > room {
                    self.add_bucket(leaf, bucket, weight, nodes_per_region);
                } else if let Some(nodes) = nodes {
                    let is_live = |at: &&Distance| sample.answering.contains(&(owner ^ **at));
                    self.neighbours.0 += bucket.iter().filter(is_live).count() as u64;
                    self.neighbours.1 += nodes as u64;
                }
            }
        }
    }

    /// `owner` need only have the right first four bits.
    pub fn add_saved_table(&mut self, owner: Id, ids: &[Id], whole: impl Iterator<Item = u8>) {
        let distances = sorted_distances(owner, ids.iter().copied());
        whole.for_each(|index| self.add_top_bucket(index, &distances, 1.0));
    }

    fn add_top_bucket(&mut self, index: u8, distances: &[Distance], weight: f64) {
        let leaf = Region { level: TOP_LEVEL, index };
        self.add_bucket(leaf, within(leaf, distances), weight, 0.0);
    }

    fn add_bucket(&mut self, leaf: Region, held: &[Distance], weight: f64, nodes_per_region: f64) {
        if let Some(shape) = Shape::of(leaf.level.into(), held) {
            let bucket = SeenBucket { shape, weight, nodes_per_region };
            self.levels.entry(leaf.level).or_default().push(bucket);
        }
    }

    /// Of several networks, it takes the mean size and pools the entries.
    pub fn finish(mut self, provenance: &Provenance, networks: &[Network]) -> Profile {
        let counted = networks.iter().filter(|network| !network.lower_bound);
        let sizes =
            counted.map(|it| it.extrapolated_size.unwrap_or(it.counts.answering_ids) as f64);
        let size = sizes.collect::<ClusteredMean>().mean().map(|size| size.min(1e9).round() as u32);
        let entries = || networks.iter().map(|network| network.counts.entries);
        let stale_share =
            share(entries().map(|it| it.silent).sum(), entries().map(|it| it.asked()).sum());
        let mut profile = Profile::new(provenance);
        profile.size.measure(size.filter(|&size| size > 0));
        profile.stale_share.measure(stale_share.map(|it| round(it).min(Profile::MAX_STALE_SHARE)));
        self.round_trips_ms.sort_by(f64::total_cmp);
        profile.median_round_trip_ms.measure(quantile(&self.round_trips_ms, 0.5).map(round));
        let neighbour_share = share(self.neighbours.0, self.neighbours.1);
        profile.neighbour_share.measure(neighbour_share.map(|share| round(share).min(1.0)));
        if self.levels.contains_key(&TOP_LEVEL) {
            self.levels.retain(|&level, seen| level == TOP_LEVEL || seen.len() >= MIN_DEEP_BUCKETS);
            profile.levels.measure(Some(self.levels.into_iter().map(summarise).collect()));
        }
        profile
    }
}

/// Takes shapes at even steps through the buckets, sorted by size and degree. Unlike a random
/// sample, that keeps the share of each kind.
fn summarise((level, mut seen): (u8, Vec<SeenBucket>)) -> Level {
    seen.sort_by_cached_key(|it| (it.shape.contacts(), it.shape.degree(), it.shape.clone()));
    let total: f64 = seen.iter().map(|bucket| bucket.weight).sum();
    let step = total / seen.len().min(SHAPES_PER_LEVEL) as f64;
    let (mut shapes, mut passed) = (Vec::new(), 0.0);
    for bucket in &seen {
        passed += bucket.weight;
        while (shapes.len() as f64 + 0.5) * step < passed {
            shapes.push(bucket.shape.clone());
        }
    }
    let nodes = seen.iter().map(|it| it.weight * it.nodes_per_region).sum::<f64>() / total;
    let nodes_per_region = (level > TOP_LEVEL).then(|| round(nodes));
    Level { level, nodes_per_region, buckets: seen.len() as u64, shapes }
}

/// The leaves below level 4, down to where a region holds about one node.
fn deeper_leaves(size: f64) -> impl Iterator<Item = Region> {
    let levels = TOP_LEVEL + 1..=size.max(1.0).log2() as u8;
    let regions = levels.flat_map(|level| (0..10).map(move |index| Region { level, index }));
    regions.filter(|&region| !Layout::KAD.may_split(region))
}

fn sorted_distances(owner: Id, ids: impl Iterator<Item = Id>) -> Vec<Distance> {
    let mut distances: Vec<_> = ids.map(|id| owner.distance(id)).collect();
    distances.sort_unstable();
    distances.dedup();
    distances
}

fn within(leaf: Region, sorted: &[Distance]) -> &[Distance] {
    let start = sorted.partition_point(|&distance| distance < leaf.nearest());
    &sorted[start..sorted.partition_point(|&distance| distance <= leaf.farthest())]
}

fn round(value: f64) -> f64 {
    (value * 1e4).round() / 1e4
}
