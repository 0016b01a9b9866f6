//! Distances from the target, grouped by the bucket in which a node there keeps the target; and
//! such a bucket's chance of lacking the responsible node (Propositions 1 and 2).

use super::{Unsupported, binomial};
use crate::kad::diversity::sub_prefix_bits;
use crate::kad::{DIVERSE, Design, Layout, Region, STANDARD, SchemeName};

/// The zones end where a bucket overflows less often than this.
const NEGLIGIBLE_OVERFLOW: f64 = 1e-9;

/// The share of the ID space that a region of this level takes.
pub fn width(level: u8) -> f64 {
    0.5_f64.powi(level.into())
}

/// The leaves of the fully grown tree down to a level, nearest first.
pub fn leaves(layout: &Layout, deepest: u8) -> Vec<Region> {
    let (mut leaves, mut open) = (Vec::new(), vec![Region::ALL]);
    while let Some(region) = open.pop() {
        if !layout.may_split(region) {
            leaves.push(region);
        } else if region.level < deepest {
            open.extend(region.halves().into_iter().rev());
        }
    }
    leaves
}

/// The first level that has buckets, and at which they as good as never overflow.
pub fn last_level(layout: &Layout, size: u64) -> u8 {
    let smallest = layout.capacity(Region::ALL);
    let overflows = |&level: &u8| binomial::more_than(smallest, size, width(level));
    let top = layout.final_leaf(Region::ALL.farthest()).level;
    (top..).find(|level| overflows(level) < NEGLIGIBLE_OVERFLOW).expect("regions shrink to nothing")
}

/// The nodes from `start` to `end` all draw their bucket for the target from the distances below
/// `width(level)`.
#[derive(Clone, Copy, Debug)]
pub struct Zone {
    pub start: f64,
    pub end: f64,
    pub level: u8,
    pub slots: Slots,
}

impl Zone {
    pub fn width(&self) -> f64 {
        self.end - self.start
    }
}

/// The zones from distance 0 to 1. The first stands for all that lie below [`last_level`].
pub fn zones(design: &Design, size: u64) -> Result<Vec<Zone>, Unsupported> {
    let layout = &design.layout;
    let leaves = leaves(layout, last_level(layout, size));
    let start = |leaf: &Region| f64::from(leaf.index) * width(leaf.level);
    let mut zones = vec![Zone {
        start: 0.0,
        end: start(&leaves[0]),
        level: leaves[0].level + 1,
        slots: Slots::new(design.scheme, layout.capacity(Region::ALL))?,
    }];
    for alike in leaves.chunk_by(|a, b| a.level == b.level) {
        let first = &alike[0];
        zones.push(Zone {
            start: start(first),
            end: start(first) + alike.len() as f64 * width(first.level),
            level: first.level,
            slots: Slots::new(design.scheme, layout.capacity(*first))?,
        });
    }
    Ok(zones)
}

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
