//! Distances from the target, grouped by the bucket in which a node there files the target.

use super::bucket::Slots;
use super::{Unsupported, binomial};
use crate::kad::{Design, Layout, Region};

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
