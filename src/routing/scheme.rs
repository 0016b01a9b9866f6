//! How a bucket chooses its contacts.

use rand::Rng;
use rand::seq::IteratorRandom;
use serde::{Deserialize, Serialize};

use super::Region;
use super::diversity::{Tally, sub_prefix_bits};
use crate::id::Distance;

#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Hash,
    Serialize,
    Deserialize,
    clap::ValueEnum,
)]
#[serde(rename_all = "lowercase")]
pub enum Scheme {
    /// eMule's: whoever comes first
    Standard,
    /// The paper's: a contact for each sub-prefix
    Diverse,
    /// All contacts spread evenly, at every depth
    Balanced,
}

impl Scheme {
    pub fn name(self) -> &'static str {
        match self {
            Self::Standard => "standard",
            Self::Diverse => "diverse",
            Self::Balanced => "balanced",
        }
    }

    /// Whether a newcomer may take a free slot: it fills a gap, or leaves a slot for every gap.
    pub fn admits(
        self,
        bucket: Region,
        capacity: usize,
        contacts: &[Distance],
        newcomer: Distance,
    ) -> bool {
        let before = self.slots_needed(bucket, capacity, contacts.to_vec());
        self.slots_needed(bucket, capacity, [contacts, &[newcomer]].concat())
            <= capacity.max(before)
    }

    pub fn fills_gap(
        self,
        bucket: Region,
        capacity: usize,
        contacts: &[Distance],
        newcomer: Distance,
    ) -> bool {
        let bits = sub_prefix_bits(capacity);
        !Tally::of(bucket, bits, contacts).has(newcomer.bits(bucket.level.into(), bits))
    }

    /// The size of the smallest ideal bucket that includes these contacts.
    fn slots_needed(self, bucket: Region, capacity: usize, mut contacts: Vec<Distance>) -> usize {
        match self {
            Self::Standard => contacts.len(),
            Self::Diverse => {
                let bits = sub_prefix_bits(capacity);
                contacts.len() + (1 << bits) - Tally::of(bucket, bits, &contacts).degree() as usize
            }
            Self::Balanced => {
                contacts.sort_unstable();
                balanced_size(&contacts, bucket.level.into())
            }
        }
    }

    /// The distance at which a maintenance lookup for this bucket should search.
    pub fn aim(
        self,
        bucket: Region,
        capacity: usize,
        contacts: &[Distance],
        random: &mut impl Rng,
    ) -> Distance {
        let anywhere = bucket.nearest().get() | random.random::<u128>() & bucket.free_bits();
        let level = u32::from(bucket.level);
        let bit = |position: u32| (1_u128 << 127).unbounded_shr(position);
        let mut aim = anywhere;
        match self {
            Self::Standard => {}
            Self::Diverse => {
                let bits = sub_prefix_bits(capacity).min(128 - level);
                let tally = Tally::of(bucket, bits, contacts);
                if let Some(missing) = (0..1 << bits).filter(|&sub| !tally.has(sub)).choose(random)
                {
                    let shift = 128 - level - bits;
                    aim = aim & !(((1 << bits) - 1) << shift) | u128::from(missing) << shift;
                }
            }
            // Walks down into the emptier half; a tie leaves the random bit as it is.
            Self::Balanced => {
                for position in level..128 {
                    let on_the_way = contacts
                        .iter()
                        .filter(|contact| (contact.get() ^ aim).leading_zeros() >= position);
                    let (same, other): (Vec<&Distance>, Vec<_>) =
                        on_the_way.partition(|contact| (contact.get() ^ aim) & bit(position) == 0);
                    if same.len() > other.len() {
                        aim ^= bit(position);
                    }
                    if same.is_empty() || other.is_empty() {
                        break;
                    }
                }
            }
        }
        Distance::new(aim)
    }
}

/// The fewest contacts that include these sorted ones, which share `level` bits, and in which the
/// two halves of every subtree differ by at most one.
fn balanced_size(contacts: &[Distance], level: u32) -> usize {
    if contacts.len() < 2 || level == 128 {
        return contacts.len();
    }
    let (near, far) = contacts.split_at(contacts.partition_point(|d| d.bits(level, 1) == 0));
    let [near, far] = [near, far].map(|half| balanced_size(half, level + 1));
    near.saturating_add(far).max(near.max(far).saturating_mul(2) - 1)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random;

    const BUCKET: Region = Region { level: 4, index: 9 };

    fn inside(byte: u8) -> Distance {
        Distance::new(9 << 124 | u128::from(byte) << 116)
    }

    /// Offers every 8-bit suffix in a random order, over and over.
    fn fill(scheme: Scheme, capacity: usize, seed: u64) -> Vec<u8> {
        let mut random = random::stream(seed, &[]);
        let mut held: Vec<u8> = Vec::new();
        for _ in 0..20_000 {
            let offer = random.random();
            let contacts: Vec<_> = held.iter().map(|&byte| inside(byte)).collect();
            if !held.contains(&offer) && scheme.admits(BUCKET, capacity, &contacts, inside(offer)) {
                held.push(offer);
            }
            if held.len() == capacity {
                return held;
            }
        }
        panic!("{scheme:?} left a bucket of {capacity} at {}", held.len());
    }

    #[test]
    fn a_diverse_bucket_fills_with_every_sub_prefix() {
        for (capacity, bits) in [(1, 0), (8, 3), (10, 3), (20, 4), (128, 7)] {
            let mut prefixes: Vec<_> = fill(Scheme::Diverse, capacity, 1)
                .iter()
                .map(|&byte| u32::from(byte) >> (8 - bits))
                .collect();
            prefixes.sort_unstable();
            prefixes.dedup();
            assert_eq!(prefixes.len(), 1 << bits);
        }
    }

    #[test]
    fn a_balanced_bucket_fills_evenly_at_every_depth() {
        for (seed, capacity) in (0..).zip([2, 7, 8, 10, 10, 10, 20, 64]) {
            let held = fill(Scheme::Balanced, capacity, seed);
            for bits in 1..=8 {
                let count = |prefix| {
                    held.iter().filter(|&&byte| u32::from(byte) >> (8 - bits) == prefix).count()
                };
                for prefix in 0..1 << bits {
                    assert!(count(prefix).abs_diff(count(prefix ^ 1)) <= 1, "{held:?}");
                }
            }
        }
    }

    #[test]
    fn lookups_aim_at_the_gap() {
        let held: Vec<_> = [0, 1, 2, 3, 4, 6, 7].map(|sub| inside(sub << 5)).into();
        let mut random = random::stream(1, &[]);
        for scheme in [Scheme::Diverse, Scheme::Balanced] {
            for _ in 0..50 {
                assert_eq!(scheme.aim(BUCKET, 10, &held, &mut random).bits(0, 7), 9 << 3 | 5);
            }
        }
        assert!(BUCKET.contains(Scheme::Standard.aim(BUCKET, 10, &held, &mut random)));
    }
}
