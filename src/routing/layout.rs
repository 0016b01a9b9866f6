//! The shape of a routing table: a binary tree over the distance from its owner.

use crate::id::Distance;

/// The distances whose first `level` bits equal `index`: a node of the routing tree.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Region {
    pub level: u8,
    pub index: u8,
}

impl Region {
    pub const ALL: Self = Self { level: 0, index: 0 };

    /// The nearer half, then the farther.
    pub fn halves(self) -> [Self; 2] {
        [0, 1].map(|bit| Self { level: self.level + 1, index: self.index * 2 + bit })
    }

    pub fn parent(self) -> Self {
        Self { level: self.level - 1, index: self.index / 2 }
    }

    pub fn sibling(self) -> Self {
        Self { index: self.index ^ 1, ..self }
    }

    /// The bits that vary within the region.
    pub fn free_bits(self) -> u128 {
        u128::MAX >> self.level
    }

    pub fn nearest(self) -> Distance {
        Distance::new(u128::from(self.index).unbounded_shl(128 - u32::from(self.level)))
    }

    pub fn farthest(self) -> Distance {
        Distance::new(self.nearest().get() | self.free_bits())
    }

    pub fn contains(self, distance: Distance) -> bool {
        distance.get() & !self.free_bits() == self.nearest().get()
    }
}

/// Which regions may split, and how many contacts a leaf holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Layout {
    /// Every region above this level may split.
    full_levels: u8,
    /// At any level, the regions below this index may split.
    near_regions: u8,
    bucket_size: u8,
}

impl Layout {
    pub const KAD: Self = Self { full_levels: 4, near_regions: 5, bucket_size: 10 };

    const DEEPEST_LEVEL: u8 = 127;

    pub fn may_split(&self, region: Region) -> bool {
        region.level < Self::DEEPEST_LEVEL
            && (region.level < self.full_levels || region.index < self.near_regions)
    }

    pub fn capacity(&self, _region: Region) -> usize {
        self.bucket_size.into()
    }

    /// The leaf that holds a distance once the tree is fully grown.
    pub fn final_leaf(&self, distance: Distance) -> Region {
        let level = distance.shared_bits().min(Self::DEEPEST_LEVEL.into()) as u8;
        let mut region = Region { level, index: 0 };
        while self.may_split(region) {
            region = region.halves()[distance.bits(region.level.into(), 1) as usize];
        }
        region
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn kad_has_eleven_leaves_at_level_four_and_five_at_each_deeper_level() {
        let mut leaves: Vec<_> = (1..=u16::MAX)
            .map(|top| Layout::KAD.final_leaf(Distance::new(u128::from(top) << 112)))
            .collect();
        leaves.dedup();
        let at = |level| -> Vec<_> {
            leaves.iter().filter(|leaf| leaf.level == level).map(|leaf| leaf.index).collect()
        };
        assert_eq!(at(4), (5..=15).collect::<Vec<_>>());
        for level in 5..=16 {
            assert_eq!(at(level), [5, 6, 7, 8, 9]);
        }
    }

    #[test]
    fn the_owners_own_id_has_a_leaf() {
        assert!(Layout::KAD.final_leaf(Distance::new(0)).contains(Distance::new(0)));
    }
}
