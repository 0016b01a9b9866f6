//! The routing tables of a generated network: drawn from the seed, or stored.

use std::ops::{ControlFlow, Range};
use std::sync::Arc;

use rand::Rng;
use rand::seq::SliceRandom;

use super::like::{Like, Shapes};
use super::presence::Presence;
use crate::id::{Distance, Id};
use crate::kad::population::{NodeIndex, Population};
use crate::kad::{Layout, Region, extend_nearest};
use crate::random;
use crate::selection::{IdealBucket, NoIdealBucket, Random, Scheme, Subtree};
use crate::time::Time;

/// A contact, and its distance from some target.
pub type Found = (Distance, NodeIndex);

/// Clones share all that is large.
#[derive(Clone, Debug)]
pub struct Tables {
    pub population: Arc<Population>,
    /// Nodes that are listed in tables and never answer. Empty if there are none.
    stale: Arc<[bool]>,
    /// Without it, everyone is always online. With it, a table holds only the nodes that its
    /// owner believes to be.
    pub presence: Option<Arc<Presence>>,
    layout: Layout,
    seed: u64,
    source: Source,
    /// These nodes have their scheme's ideal buckets instead, with the chance of being one.
    adopters: Option<(Arc<dyn Scheme>, f64)>,
    sample: Option<Arc<CrawlSample>>,
}

/// A drawn bucket is never stored: it is drawn again, and alike, whenever it is needed.
#[derive(Clone, Debug)]
enum Source {
    /// Each bucket is a uniform sample of its region, as full as can be.
    Uniform,
    Shaped(Arc<Shapes>),
    /// Each node's contacts in ascending order, as a simulation left them or a crawl saw them.
    Stored(Arc<[Box<[NodeIndex]>]>),
}

/// The nodes of a crawl that a simulation may draw.
#[derive(Debug)]
struct CrawlSample {
    may_start: Vec<bool>,
    /// What ideal buckets choose from. A crawl's stale nodes are many but rarely listed, so only
    /// as many are here as keep the stale share of its entries.
    candidates: Population,
    /// The index of each candidate among all nodes.
    nodes: Vec<NodeIndex>,
}

/// How many nodes it takes for `size` to answer, if `stale_share` of them never do.
pub fn nodes_with_stale(size: u32, stale_share: f64) -> u64 {
    (f64::from(size) / (1.0 - stale_share)).round() as u64
}

/// Whether a node is among the share that uses a scheme.
pub fn is_adopter(seed: u64, node: NodeIndex, share: f64) -> bool {
    share >= 1.0 || (random::derive(seed, &[11, node.into()]) as f64 / u64::MAX as f64) < share
}

impl Tables {
    /// `size` of the nodes answer.
    pub fn uniform(layout: Layout, size: u32, nodes: u32, seed: u64) -> Self {
        let mut stale = Vec::new();
        if nodes > size {
            stale.extend((0..nodes).map(|node| node >= size));
            stale.shuffle(&mut random::stream(seed, &[1]));
        }
        Self::of(layout, Population::new(nodes, seed), stale, seed)
    }

    fn of(layout: Layout, population: Population, stale: Vec<bool>, seed: u64) -> Self {
        let (population, stale, source) = (Arc::new(population), stale.into(), Source::Uniform);
        let (presence, adopters, sample) = Default::default();
        Self { population, stale, presence, layout, seed, source, adopters, sample }
    }

    /// KAD nodes that hand out these tables. Those without one never answer.
    pub fn stored(population: Population, tables: Vec<Option<Vec<NodeIndex>>>) -> Self {
        let stale = tables.iter().map(Option::is_none).collect();
        let sorted = |table: Option<Vec<NodeIndex>>| {
            let mut table = table.unwrap_or_default();
            table.sort_unstable();
            table.dedup();
            table.into()
        };
        let source = Source::Stored(tables.into_iter().map(sorted).collect());
        Self { source, ..Self::of(Layout::KAD, population, stale, 0) }
    }

    /// For a crawl: only these nodes begin lookups, and ideal buckets have this stale share.
    pub fn starting_from(self, may_start: Vec<bool>, stale_share: f64) -> Self {
        let (mut nodes, mut stale): (Vec<_>, Vec<_>) =
            (0..self.population.len()).partition(|&node| self.is_live(node));
        let wanted = nodes_with_stale(nodes.len() as u32, stale_share) as usize - nodes.len();
        stale.shuffle(&mut random::stream(self.seed, &[1]));
        nodes.extend(stale.into_iter().take(wanted));
        nodes.sort_unstable();
        let candidates = Population::of(nodes.iter().map(|&it| self.population.id(it)).collect());
        Self { sample: Some(Arc::new(CrawlSample { may_start, candidates, nodes })), ..self }
    }

    /// Shapes the buckets as in a profile. `size` nodes answer at a time.
    pub fn like(self, like: &Like, size: u32) -> Self {
        let shapes = Shapes::new(like, size).map(Arc::new);
        Self { source: shapes.map_or(Source::Uniform, Source::Shaped), ..self }
    }

    /// Adds nodes that answer. Call it before anything refers to a node by its index.
    pub fn with_nodes(self, ids: &[Id]) -> Self {
        if ids.is_empty() {
            return self;
        }
        let old = (0..self.population.len()).map(|it| (self.population.id(it), !self.is_live(it)));
        let mut all: Vec<_> = old.chain(ids.iter().map(|&id| (id, false))).collect();
        all.sort_unstable();
        let (ids, stale): (Vec<_>, Vec<_>) = all.into_iter().unzip();
        Self { population: Arc::new(Population::of(ids)), stale: stale.into(), ..self }
    }

    /// The same tables, in which other nodes would adopt a scheme and draw other buckets.
    pub fn with_seed(&self, seed: u64) -> Self {
        Self { seed, ..self.clone() }
    }

    /// Gives a share of the nodes the ideal buckets of a scheme.
    pub fn adopting(&self, scheme: &Arc<dyn Scheme>, share: f64) -> Result<Self, NoIdealBucket> {
        // One trial tells whether the scheme describes its ideal bucket at all.
        let random = &mut Random(random::stream(self.seed, &[]));
        let anywhere = Subtree::around(Id::new(0), 0);
        fill_ideal(&**scheme, &self.population, anywhere, 1, random, &mut Vec::new())?;
        Ok(Self { adopters: Some((scheme.clone(), share)), ..self.clone() })
    }

    pub fn is_live(&self, node: NodeIndex) -> bool {
        self.stale.get(node as usize) != Some(&true)
    }

    pub fn may_start(&self, node: NodeIndex) -> bool {
        self.sample.as_ref().map_or(self.is_live(node), |sample| sample.may_start[node as usize])
    }

    /// Replaces `found` with the owner's `count` contacts nearest to the target, in that order.
    /// `bucket` is room to work in.
    pub fn nearest(
        &self,
        now: Time,
        owner: NodeIndex,
        target: Id,
        count: usize,
        bucket: &mut Vec<NodeIndex>,
        found: &mut Vec<Found>,
    ) {
        let own_id = self.population.id(owner);
        let scheme = (self.adopters.as_ref())
            .filter(|&&(_, share)| is_adopter(self.seed, owner, share))
            .map(|(scheme, _)| &**scheme);
        let sample = self.sample.as_ref().filter(|_| scheme.is_some());
        let population = sample.map_or(&*self.population, |sample| &sample.candidates);
        let own = sample.map_or(owner, |_| population.sharing(own_id, 128).start);
        let with_distance = |&node: &NodeIndex| {
            let index = sample.map_or(node, |sample| sample.nodes[node as usize]);
            (population.id(node).distance(target), index)
        };
        found.clear();
        population.leaves(&self.layout, own_id, target, &mut |leaf, span| {
            self.draw(now, (population, own), scheme, leaf, span, bucket);
            extend_nearest(found, count, bucket.iter().map(with_distance), |it| it.0);
            if found.len() < count { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        });
    }

    /// Replaces `bucket` with the owner's contacts in a leaf, whose nodes are `span`. The order of
    /// the draws is the same at every call, so a bucket changes only as its nodes come and go.
    fn draw(
        &self,
        now: Time,
        (population, owner): (&Population, NodeIndex),
        scheme: Option<&dyn Scheme>,
        leaf: Region,
        span: Range<NodeIndex>,
        bucket: &mut Vec<NodeIndex>,
    ) {
        bucket.clear();
        let shapes = match (&self.source, scheme) {
            (Source::Stored(tables), None) => {
                let table = &tables[owner as usize];
                let held = &table[table.partition_point(|&node| node < span.start)..];
                return bucket.extend(held.iter().take_while(|&&node| node < span.end));
            }
            (Source::Shaped(shapes), None) => Some(shapes),
            _ => None,
        };
        let (capacity, presence) = (self.layout.capacity(leaf), self.presence.as_deref());
        let is_listed =
            |node: NodeIndex| presence.is_none_or(|it| it.is_listed(owner, node, now.second()));
        if span.len() <= capacity || span.contains(&owner) {
            let is_known = |node: NodeIndex| {
                let draw =
                    || random::derive(self.seed, &[9, u64::from(owner) << 32 | u64::from(node)]);
                shapes.is_none_or(|it| draw() as f64 <= it.neighbour_share() * u64::MAX as f64)
            };
            return bucket.extend(span.filter(|&it| it != owner && is_listed(it) && is_known(it)));
        }
        let key = u64::from(owner) << 16 | u64::from(leaf.level) << 8 | u64::from(leaf.index);
        let mut random = Random(random::stream(self.seed, &[3, key]));
        if let Some(shapes) = shapes {
            let place = (population.id(owner), leaf);
            return shapes.fill(population, place, is_listed, &mut random.0, bucket);
        }
        if let Some(scheme) = scheme {
            let region = Subtree::around(population.id(owner) ^ leaf.nearest(), leaf.level.into());
            // A scheme that describes only some buckets leaves the others uniform.
            let _ = fill_ideal(scheme, population, region, capacity, &mut random, bucket);
        }
        let mut unlisted = Vec::new();
        while bucket.len() < capacity.min(span.len() - unlisted.len()) {
            let node = random.0.random_range(span.clone());
            if !bucket.contains(&node) && !unlisted.contains(&node) {
                if is_listed(node) { bucket.push(node) } else { unlisted.push(node) }
            }
        }
    }
}

fn fill_ideal(
    scheme: &dyn Scheme,
    population: &Population,
    region: Subtree,
    capacity: usize,
    random: &mut Random,
    chosen: &mut Vec<NodeIndex>,
) -> Result<(), NoIdealBucket> {
    let unchosen_from = 0;
    scheme.fill_ideal(&mut IdealBucket {
        region,
        capacity,
        population,
        random,
        chosen,
        unchosen_from,
    })
}
