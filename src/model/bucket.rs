//! One bucket, and its chance of lacking the responsible node (Propositions 1 and 2).

use super::{Unsupported, binomial};
use crate::kad::diversity::sub_prefix_bits;
use crate::kad::{DIVERSE, STANDARD, SchemeName};

/// How a bucket shares out its slots.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Slots {
    pub capacity: usize,
    /// The paper's q, if one slot is reserved for each sub-prefix of that many bits.
    pub sub_prefix_bits: Option<u8>,
}

impl Slots {
    pub fn new(scheme: SchemeName, capacity: usize) -> Result<Self, Unsupported> {
        let sub_prefix_bits = match scheme {
            STANDARD => None,
            DIVERSE => Some(sub_prefix_bits(capacity) as u8),
            _ => return Err(Unsupported::Scheme(scheme)),
        };
        Ok(Self { capacity, sub_prefix_bits })
    }

    pub fn reserved(self) -> usize {
        self.sub_prefix_bits.map_or(0, |bits| 1 << bits)
    }

    pub fn unreserved(self) -> usize {
        self.capacity - self.reserved()
    }

    /// The chance that the free slots pass over a node, when the region holds `nodes` and
    /// `occupied` of them sit in reserved slots.
    fn passed_over(self, nodes: f64, occupied: f64) -> f64 {
        let left_out = nodes - self.capacity as f64;
        if left_out > 0.0 { left_out / (nodes - occupied) } else { 0.0 }
    }

    /// That chance in a region so crowded that its occupied sub-prefixes hardly vary.
    pub fn passed_over_in_crowd(self, nodes: f64) -> f64 {
        let reserved = self.reserved() as f64;
        let empty = if reserved > 0.0 { (1.0 - 1.0 / reserved).powf(nodes) } else { 0.0 };
        self.passed_over(nodes, reserved * (1.0 - empty))
    }

    /// That chance for the responsible node, given that its reserved slot went to another, for
    /// each number of nodes in the region below `limit`.
    pub fn passed_over_by_count(self, limit: usize) -> Vec<f64> {
        let reserved = self.reserved();
        if reserved == 0 {
            return (0..limit).map(|nodes| self.passed_over(nodes as f64, 0.0)).collect();
        }
        let elsewhere = occupancy(reserved - 1, limit);
        let for_count = |nodes: usize| {
            if nodes <= self.capacity {
                return 0.0;
            }
            // By how many other sub-prefixes are occupied: a given one is, and its slot misses.
            let mut missed = vec![0.0; reserved];
            let beside = binomial::chances(nodes as u64, 1.0 / reserved as f64);
            for (here, chance) in beside.enumerate().take(nodes + 1).filter(|&(_, p)| p > 1e-18) {
                let chance = chance * reserved_slot_misses(here as f64);
                for (sum, others) in missed.iter_mut().zip(&elsewhere[nodes - here]) {
                    *sum += chance * others;
                }
            }
            // Each occupied sub-prefix is as likely as any other to be the nearest.
            let weights = (1..).map(f64::from).zip(missed).map(|(all, sum)| (all, sum / all));
            let (passed, total) = weights.fold((0.0, 0.0), |(passed, total), (all, weight)| {
                (passed + weight * self.passed_over(nodes as f64, all), total + weight)
            });
            passed / total
        };
        (0..limit).map(for_count).collect()
    }
}

/// The chance that a sub-prefix's slot goes to another of its `nodes` than a given one.
pub fn reserved_slot_misses(nodes: f64) -> f64 {
    if nodes > 1.0 { 1.0 - 1.0 / nodes } else { 0.0 }
}

/// For each number of nodes below `limit`, the law of how many of the equal `cells` they occupy.
fn occupancy(cells: usize, limit: usize) -> Vec<Vec<f64>> {
    let mut none = vec![0.0; cells + 1];
    none[0] = 1.0;
    let add_node = |law: &Vec<f64>| {
        let hit = |occupied: usize| occupied as f64 / cells as f64;
        let opened = |before: usize| law[before] * (1.0 - hit(before));
        let chance = |now: usize| law[now] * hit(now) + now.checked_sub(1).map_or(0.0, opened);
        Some((0..=cells).map(chance).collect())
    };
    std::iter::successors(Some(none), add_node).take(limit).collect()
}
