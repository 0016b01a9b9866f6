//! Finds the leaf that holds a distance, without a search.

use smallvec::SmallVec;

use crate::id::Distance;
use crate::kad::Region;

/// No layout has more than sixteen regions at a level. So a leaf starts at a distance that has
/// at most so many bits after its first 1.
const BITS: u32 = 3;
/// Enough for a KAD table among millions of nodes.
const INLINE_ROWS: usize = 20;

/// Where the leaves start, for each number of leading zeros in a distance. The leaves are numbered
/// from the nearest, which starts at zero and so is in no row.
#[derive(Debug, Default)]
pub struct LeafIndex(SmallVec<[Row; INLINE_ROWS]>);

#[derive(Clone, Copy, Debug, Default)]
struct Row {
    /// How many leaves start in the rows of nearer distances.
    nearer: u16,
    /// A bit for each value of the [`BITS`] bits at which a leaf starts.
    starts: u8,
}

impl LeafIndex {
    #[inline]
    pub fn leaf_at(&self, distance: Distance) -> usize {
        let (row, bit) = place(distance);
        self.0.get(row).map_or(0, |row| {
            usize::from(row.nearer) + (row.starts << (7 - bit)).count_ones() as usize
        })
    }

    /// A leaf has been split, and this is its farther half.
    pub fn insert(&mut self, leaf: Region) {
        let (row, bit) = place(leaf.nearest());
        self.0.resize(self.0.len().max(row + 1), Row::default());
        self.0[row].starts |= 1 << bit;
        self.0[..row].iter_mut().for_each(|farther| farther.nearer += 1);
    }

    /// This leaf has been merged with its nearer sibling.
    pub fn remove(&mut self, leaf: Region) {
        let (row, bit) = place(leaf.nearest());
        self.0[row].starts &= !(1 << bit);
        self.0[..row].iter_mut().for_each(|farther| farther.nearer -= 1);
    }
}

#[inline]
fn place(distance: Distance) -> (usize, u32) {
    let zeros = distance.shared_bits();
    (zeros as usize, distance.bits(zeros + 1, BITS))
}

#[cfg(test)]
mod tests {
    use rand::Rng;

    use super::*;
    use crate::kad::System;

    #[test]
    fn it_agrees_with_a_search_through_splits_and_merges_down_to_the_deepest_level() {
        let mut random = crate::random::stream(1, &[]);
        for layout in System::ALL.map(System::layout) {
            let (mut index, mut leaves) = (LeafIndex::default(), vec![Region::ALL]);
            for _ in 0..4000 {
                let at = random.random_range(0..leaves.len().min(12));
                let leaf = leaves[at];
                if layout.may_split(leaf) {
                    leaves.splice(at..=at, leaf.halves());
                    index.insert(leaves[at + 1]);
                } else if random.random_bool(0.1) && leaves.get(at + 1) == Some(&leaf.sibling()) {
                    index.remove(leaves.remove(at + 1));
                    leaves[at] = leaf.parent();
                }
                let at = random.random_range(0..leaves.len());
                for distance in [leaves[at].nearest(), leaves[at].farthest()] {
                    assert_eq!(index.leaf_at(distance), at, "{:?}", leaves[at]);
                }
            }
            assert!(leaves[0].level > 120, "{:?}", leaves[0]);
        }
    }
}
