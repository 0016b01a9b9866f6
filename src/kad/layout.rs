//! The shape of a routing table: a binary tree over the distance from its owner.

use serde::Serialize;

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
        self.with_free_bits(u128::MAX)
    }

    /// The distance in the region that ends as `bits` does.
    pub(crate) fn with_free_bits(self, bits: u128) -> Distance {
        Distance::new(self.nearest().get() | bits & self.free_bits())
    }

    pub fn contains(self, distance: Distance) -> bool {
        distance.get() & !self.free_bits() == self.nearest().get()
    }
}

/// The three designs of routing table that the paper compares.
#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    Serialize,
    strum::EnumMessage,
    strum::IntoStaticStr,
    strum::VariantArray,
)]
#[strum(serialize_all = "lowercase")]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum System {
    /// BitTorrent's: one bucket of 8 at each level
    Mdht,
    /// MDHT with buckets of 128, 64, 32 and 16 at the top
    Imdht,
    /// eMule's: eleven buckets of 10 at level 4, then five at each level
    Kad,
}

impl System {
    pub(crate) const ALL: [Self; 3] = [Self::Mdht, Self::Imdht, Self::Kad];

    /// Its name in the paper and in reports.
    pub fn label(self) -> &'static str {
        match self {
            Self::Mdht => "MDHT",
            Self::Imdht => "iMDHT",
            Self::Kad => "KAD",
        }
    }

    pub(crate) fn layout(self) -> Layout {
        let mainline = Layout { full_levels: 1, near_regions: 1, ..Layout::KAD };
        match self {
            Self::Mdht => mainline.with_bucket_sizes(&[8]),
            Self::Imdht => mainline.with_bucket_sizes(&[128, 64, 32, 16, 8]),
            Self::Kad => Layout::KAD,
        }
    }
}

/// Which regions may split, and how many contacts a leaf holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Layout {
    /// Every region above this level may split.
    full_levels: u8,
    /// At any level, the regions below this index may split.
    near_regions: u8,
    /// By level, from `full_levels` down. The last goes for all deeper levels.
    bucket_sizes: [u8; Self::SIZED_LEVELS],
    smallest_bucket: u8,
}

impl Layout {
    /// How many levels can have a bucket size of their own.
    pub const SIZED_LEVELS: usize = 16;

    /// `KBASE`, `KK` and `K` in eMule's `Defines.h`.
    pub const KAD: Self = Self {
        full_levels: 4,
        near_regions: 5,
        bucket_sizes: [10; Self::SIZED_LEVELS],
        smallest_bucket: 10,
    };

    const DEEPEST_LEVEL: u8 = 127;

    /// The same tree with other buckets, from its top level down; the last size repeats.
    /// There must be at least one size, and none may be zero.
    pub fn with_bucket_sizes(self, sizes: &[u8]) -> Self {
        let bucket_sizes = std::array::from_fn(|level| sizes[level.min(sizes.len() - 1)]);
        Self {
            bucket_sizes,
            smallest_bucket: bucket_sizes.into_iter().fold(u8::MAX, u8::min),
            ..self
        }
    }

    /// The shortest list that [`Layout::with_bucket_sizes`] turns into these buckets.
    pub fn bucket_sizes(&self) -> &[u8] {
        let last_change = self.bucket_sizes.windows(2).rposition(|pair| pair[0] != pair[1]);
        &self.bucket_sizes[..last_change.map_or(1, |at| at + 2)]
    }

    pub fn may_split(&self, region: Region) -> bool {
        region.level < Self::DEEPEST_LEVEL
            && (region.level < self.full_levels || region.index < self.near_regions)
    }

    /// A leaf that can still split holds no more than any bucket, so that splitting loses nobody.
    pub fn capacity(&self, region: Region) -> usize {
        if self.may_split(region) {
            return self.smallest_bucket.into();
        }
        self.bucket_sizes[usize::from(self.depth(region)).min(Self::SIZED_LEVELS - 1)].into()
    }

    /// The leaves of a table among so many nodes, if each region held its expected share.
    pub(crate) fn expected_leaves(&self, nodes: u32) -> usize {
        let (mut leaves, mut regions) = (0, vec![Region::ALL]);
        while let Some(region) = regions.pop() {
            let inside = nodes.unbounded_shr(region.level.into()) as usize;
            if self.may_split(region) && inside >= self.capacity(region) {
                regions.extend(region.halves());
            } else {
                leaves += 1;
            }
        }
        leaves
    }

    /// How far a final leaf is below the top ones.
    pub fn depth(&self, leaf: Region) -> u8 {
        leaf.level.saturating_sub(self.full_levels)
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
    fn imdht_has_one_bucket_at_each_level_and_larger_ones_at_the_top() {
        let layout = System::Imdht.layout();
        for (shared_bits, size) in (0..).zip([128, 64, 32, 16, 8, 8, 8]) {
            let leaf = layout.final_leaf(Distance::new(u128::MAX >> shared_bits));
            assert_eq!((leaf.level, leaf.index, layout.capacity(leaf)), (shared_bits + 1, 1, size));
        }
        assert_eq!(layout.bucket_sizes(), [128, 64, 32, 16, 8]);
    }

    #[test]
    fn a_table_gains_a_level_when_the_network_doubles() {
        // 300,000 / 2¹⁴ is 18: the top eleven, five at each of levels 5 to 14, and ten below.
        assert_eq!([9, 300_000, 600_000].map(|it| Layout::KAD.expected_leaves(it)), [1, 71, 76]);
        // 1,024 / 2⁷ is a full bucket of 8, which splits.
        assert_eq!(System::Mdht.layout().expected_leaves(1024), 9);
    }

    #[test]
    fn the_owners_own_id_has_a_leaf() {
        assert!(Layout::KAD.final_leaf(Distance::new(0)).contains(Distance::new(0)));
    }
}
