//! The diversity degree: how many sub-prefixes of a bucket hold a contact.

use std::ops::RangeInclusive;

use super::Region;
use crate::id::{Distance, Id};

/// The first four distance bits of KAD's eleven level-4 buckets.
pub const LEVEL4_INDICES: RangeInclusive<u8> = 5..=15;

/// The paper's q: how many bits after its prefix a bucket of this size can cover.
pub fn sub_prefix_bits(capacity: usize) -> u32 {
    capacity.ilog2()
}

/// The diversity degree of any bucket: how many of its sub-prefixes hold a contact.
///
/// All IDs in a bucket share their first `prefix_bits` bits. The next ⌊log₂ `capacity`⌋ bits are
/// an ID's sub-prefix, so a KAD bucket of 10 has eight. An empty bucket has degree 0.
///
/// Returns `None` if this is no bucket: the IDs do not share the prefix, there are more of them
/// than `capacity`, the capacity is 0, or the prefix is longer than an ID.
///
/// ```
/// use kadscope::id::Id;
/// use kadscope::kad::diversity_degree;
///
/// // After the prefix 1010 come the sub-prefixes 000, 000 and 111.
/// let ids = [0xA0, 0xA1, 0xAE].map(|first_byte| Id::new(first_byte << 120));
/// assert_eq!(diversity_degree(ids, 4, 10), Some(2));
/// assert_eq!(diversity_degree(ids, 5, 10), None);
/// ```
pub fn diversity_degree(
    contacts: impl IntoIterator<Item = Id>,
    prefix_bits: u32,
    capacity: usize,
) -> Option<u32> {
    let bits_after_prefix = u128::BITS.checked_sub(prefix_bits)?;
    let mut ids: Vec<_> = contacts.into_iter().map(Id::get).collect();
    let shares_prefix = |id: &u128| (id ^ ids[0]).leading_zeros() >= prefix_bits;
    if capacity == 0 || ids.len() > capacity || !ids.iter().all(shares_prefix) {
        return None;
    }
    let ignored_bits = bits_after_prefix.saturating_sub(sub_prefix_bits(capacity));
    ids.sort_unstable();
    ids.dedup_by_key(|id| id.unbounded_shr(ignored_bits));
    Some(ids.len() as u32)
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_degree_needs_a_bucket_that_can_hold_its_contacts() {
        let ids = [0xA0, 0xA1, 0xAE].map(|first_byte| Id::new(first_byte << 120));
        assert_eq!(
            [10, 3, 2, 0].map(|k| diversity_degree(ids, 4, k)),
            [Some(2), Some(2), None, None]
        );
    }
}
