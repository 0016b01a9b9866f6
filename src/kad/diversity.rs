//! The diversity degree: how many sub-prefixes of a bucket hold a contact.

use std::ops::RangeInclusive;

use super::Region;
use crate::id::Distance;

/// The first four distance bits of KAD's eleven level-4 buckets.
pub const LEVEL4_INDICES: RangeInclusive<u8> = 5..=15;

/// The paper's q: how many bits after its prefix a bucket of this size can cover.
pub fn sub_prefix_bits(capacity: usize) -> u32 {
    capacity.ilog2()
}

/// The contacts of one bucket, reduced to what the paper measures.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Tally {
    size: u32,
    sub_prefixes: u128,
}

impl Tally {
    /// Tallies a bucket by the `bits` bits that follow its prefix.
    pub fn of(bucket: Region, bits: u32, contacts: &[Distance]) -> Self {
        let mut tally = Self::default();
        contacts.iter().for_each(|contact| tally.add(contact.bits(bucket.level.into(), bits)));
        tally
    }

    pub fn has(&self, sub_prefix: u32) -> bool {
        self.sub_prefixes >> sub_prefix & 1 == 1
    }

    /// Counts a contact whose sub-prefix (below 128) is given.
    pub fn add(&mut self, sub_prefix: u32) {
        self.size += 1;
        self.sub_prefixes |= 1 << sub_prefix;
    }

    pub fn size(&self) -> u32 {
        self.size
    }

    pub fn degree(&self) -> u32 {
        self.sub_prefixes.count_ones()
    }
}

/// The level-4 buckets of a KAD table, by index, given its contacts' distances from the owner.
pub fn level4(distances: impl IntoIterator<Item = Distance>) -> impl Iterator<Item = (u8, Tally)> {
    let mut buckets = [Tally::default(); 16];
    for distance in distances {
        buckets[distance.bits(0, 4) as usize].add(distance.bits(4, 3));
    }
    LEVEL4_INDICES.map(move |index| (index, buckets[usize::from(index)]))
}
