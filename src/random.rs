//! Seeded randomness: the same seed gives the same result on every machine.

use rand::{RngCore, SeedableRng};
use rand_xoshiro::SplitMix64;

/// Quick to seed, which matters where every bucket of a generated network has its own stream.
/// Not for secrets.
pub type Random = SplitMix64;

/// A number that depends on the seed and on every part, and looks independent of any other.
#[inline]
pub fn derive(seed: u64, parts: &[u64]) -> u64 {
    let mix = |value| Random::seed_from_u64(value).next_u64();
    parts.iter().fold(mix(seed), |state, part| mix(state ^ part))
}

/// The random stream that belongs to a seed and a purpose.
#[inline]
pub fn stream(seed: u64, parts: &[u64]) -> Random {
    Random::seed_from_u64(derive(seed, parts))
}
