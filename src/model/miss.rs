//! The chance that all nodes of a round lack the responsible node.
//!
//! Their buckets draw from the same few nodes around the target, so their misses are far from
//! independent. They are independent given the number of nodes that share each prefix with the
//! responsible node, and those numbers form a chain of binomial halvings, which is summed here.

use std::rc::Rc;

use foldhash::HashMap;

use super::binomial;
use super::states::Nearest;
use super::zones::{Slots, Zone, reserved_slot_misses, width};

/// A region with more nodes than this on average counts as holding its average.
const CROWD: f64 = 400.0;

/// A factor of one node's chance to miss, which depends on the number of nodes in one region.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct Factor {
    level: u8,
    /// The contacts of this round that lie in the region, beside the nodes not yet heard of.
    known: usize,
    kind: Kind,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Kind {
    /// The region is the bucket's.
    FreeSlots(Slots),
    /// The region is the responsible node's sub-prefix.
    ReservedSlot,
}

/// A value for each number of nodes in a region.
type ByCount = Rc<[f64]>;

pub struct Misses<'a> {
    zones: &'a [Zone],
    /// All nodes but the requester.
    nodes: u64,
    /// For each number of nodes, the chance that all are dead.
    all_dead: Vec<f64>,
    /// The first level whose regions are no crowd.
    top: u8,
    /// For each number of nodes, the law of how many fall in the nearer half.
    halvings: Vec<Vec<f64>>,
    passed_over: HashMap<Slots, ByCount>,
    products: HashMap<(u8, Vec<Factor>), ByCount>,
}

impl<'a> Misses<'a> {
    pub fn new(zones: &'a [Zone], size: u64, stale: f64) -> Self {
        let nodes = size - 1;
        let top = (nodes as f64 / CROWD).log2().ceil().max(1.0) as u8;
        let halving = |count| binomial::chances(count as u64, 0.5).take(count + 1).collect();
        let halvings = (0..count_limit(nodes, top)).map(halving).collect();
        let all_dead = (0..count_limit(nodes, top)).map(|count| stale.powi(count as i32)).collect();
        let (passed_over, products) = Default::default();
        Self { zones, nodes, all_dead, top, halvings, passed_over, products }
    }

    /// The chance for the nodes `asked`, when the share `unheard` of the nodes around the target
    /// is in no bucket that was consulted before. An empty bucket is no miss, as in the paper.
    pub fn chance(&mut self, asked: Nearest, unheard: f64) -> f64 {
        let factors = self.factors(asked);
        let (crowded, counted) = factors.split_at(factors.partition_point(|f| f.level < self.top));
        let in_crowds: f64 = crowded.iter().map(|factor| self.in_crowd(factor, unheard)).product();
        if counted.is_empty() {
            return in_crowds;
        }
        let product = self.product(self.top, counted);
        let counts = binomial::chances(self.nodes, unheard * width(self.top));
        in_crowds * counts.zip(&*product).map(|(chance, value)| chance * value).sum::<f64>()
    }

    /// The factors of a round, from the widest region to the narrowest.
    fn factors(&self, asked: Nearest) -> Vec<Factor> {
        let factor = |level, kind| {
            let known = asked.zones().filter(|&zone| self.zones[zone].end <= width(level)).count();
            Factor { level, known, kind }
        };
        let mut factors = Vec::new();
        for Zone { level, slots, .. } in asked.zones().map(|zone| self.zones[zone]) {
            factors.push(factor(level, Kind::FreeSlots(slots)));
            factors.extend(slots.sub_prefix_bits.map(|q| factor(level + q, Kind::ReservedSlot)));
        }
        factors.sort_unstable();
        factors
    }

    fn in_crowd(&self, factor: &Factor, unheard: f64) -> f64 {
        let share = unheard * width(factor.level);
        // The factors go with 1 / nodes, so this is the harmonic mean, to second order.
        let nodes = self.nodes as f64 * share - (1.0 - share) + factor.known as f64;
        match factor.kind {
            Kind::FreeSlots(slots) => slots.passed_over_in_crowd(nodes),
            Kind::ReservedSlot => reserved_slot_misses(nodes),
        }
    }

    /// The expected product of the factors, all at `level` or below, by the count at `level`. It
    /// counts as 0 where none of those nodes is alive.
    fn product(&mut self, level: u8, factors: &[Factor]) -> ByCount {
        let key = (level, factors.to_vec());
        if let Some(product) = self.products.get(&key) {
            return product.clone();
        }
        let (here, below) = factors.split_at(factors.partition_point(|f| f.level == level));
        let mut product = self.product_below(level, below);
        // With no node that is yet unheard of, the lookup is over.
        product[0] = 0.0;
        for factor in here {
            let counts = (factor.known..).zip(&mut product);
            match factor.kind {
                Kind::FreeSlots(slots) => {
                    let passed_over = self.passed_over(slots);
                    let last = passed_over.len() - 1;
                    counts.for_each(|(nodes, value)| *value *= passed_over[nodes.min(last)]);
                }
                Kind::ReservedSlot => {
                    counts.for_each(|(nodes, value)| *value *= reserved_slot_misses(nodes as f64));
                }
            }
        }
        self.products.entry(key).or_insert(product.into()).clone()
    }

    fn product_below(&mut self, level: u8, factors: &[Factor]) -> Vec<f64> {
        let limit = count_limit(self.nodes, level);
        if factors.is_empty() {
            return self.all_dead[..limit].iter().map(|chance| 1.0 - chance).collect();
        }
        let below = self.product(level + 1, factors);
        // Inside the last bucket, a nearer half with no live node puts the responsible node in
        // the farther.
        let is_inside = factors.iter().all(|factor| factor.kind == Kind::ReservedSlot);
        let expect = |(count, halving): (usize, &Vec<f64>)| {
            let nearer: f64 = halving.iter().zip(&*below).map(|(p, value)| p * value).sum();
            let dead = halving
                .iter()
                .zip(&self.all_dead)
                .take_while(|(_, dead)| is_inside && **dead > 0.0);
            let farther = dead.enumerate().filter_map(|(nodes, (chance, dead))| {
                Some(chance * dead * below.get(count - nodes)?)
            });
            nearer + farther.sum::<f64>()
        };
        self.halvings[..limit].iter().enumerate().map(expect).collect()
    }

    fn passed_over(&mut self, slots: Slots) -> ByCount {
        let limit = self.halvings.len();
        let by_count = || slots.passed_over_by_count(limit).into();
        self.passed_over.entry(slots).or_insert_with(by_count).clone()
    }
}

/// A count that a region of this level reaches with a chance below 1e-14.
fn count_limit(nodes: u64, level: u8) -> usize {
    let mean = nodes as f64 * width(level);
    (mean + 8.0 * mean.sqrt()) as usize + 24
}
