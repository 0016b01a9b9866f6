//! Which parts of a peer's table its replies have proved to be seen whole.
//!
//! A full reply lists the contacts nearest to its target, so nothing else lies nearer than the
//! last one. Every region inside that radius is known exactly, as of that one reply.

use super::record::WholeBuckets;
use crate::id::Distance;
use crate::kad::diversity::LEVEL4_INDICES;
use crate::kad::{Layout, Region};

#[derive(Clone, Debug)]
pub struct Coverage {
    /// Disjoint, nearest first, and never finer than a bucket.
    unproven: Vec<Region>,
}

impl Default for Coverage {
    fn default() -> Self {
        Self { unproven: vec![Region::ALL] }
    }
}

impl Coverage {
    /// The far end of what is still unknown. Asking there wastes least: the reply spills over
    /// into nearer regions, which are unknown too.
    pub fn farthest_unproven(&self) -> Option<Region> {
        self.unproven.last().copied()
    }

    /// Takes in that every contact within `radius` of `aim` was listed.
    /// Returns the regions that this newly proves.
    pub fn prove(&mut self, aim: Distance, radius: u128) -> Vec<Region> {
        let mut proven = Vec::new();
        let mut position = 0;
        while let Some(&region) = self.unproven.get(position) {
            let near_edge = (region.nearest().get() ^ aim.get()) & !region.free_bits();
            if near_edge | region.free_bits() <= radius {
                proven.push(self.unproven.remove(position));
            } else if near_edge <= radius && Layout::KAD.may_split(region) {
                self.unproven.splice(position..=position, region.halves());
            } else {
                position += 1;
            }
        }
        proven
    }

    /// Whether this bucket is still unproven.
    pub fn lacks(&self, bucket: Region) -> bool {
        self.unproven.iter().rev().any(|&region| encloses(region, bucket))
    }

    pub fn whole_buckets(&self) -> WholeBuckets {
        let whole = LEVEL4_INDICES.filter(|&index| !self.lacks(Region { level: 4, index }));
        WholeBuckets(whole.fold(0, |mask, index| mask | 1 << index))
    }
}

pub fn encloses(outer: Region, inner: Region) -> bool {
    let finer = inner.level.checked_sub(outer.level);
    finer.is_some_and(|finer| inner.index.unbounded_shr(finer.into()) == outer.index)
}
