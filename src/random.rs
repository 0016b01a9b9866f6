//! Seeded randomness: the same seed gives the same result on every machine. And secrets, which
//! follow no seed outside a simulation.

use rand::rngs::StdRng;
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

/// The stream of one use of a seed. Uses with different names never share numbers.
pub fn named(seed: u64, name: &str) -> Random {
    Random::seed_from_u64(name.bytes().fold(seed, |state, byte| derive(state, &[byte.into()])))
}

/// Where numbers come from that a peer must not be able to guess.
pub enum Secrets {
    /// For the virtual clock only: one output gives away all the others.
    Seeded(Random),
    /// A cryptographic generator, keyed by the operating system.
    System(Box<StdRng>),
}

impl Secrets {
    pub fn from_system() -> Self {
        Self::System(Box::new(StdRng::from_os_rng()))
    }

    fn generator(&mut self) -> &mut dyn RngCore {
        match self {
            Self::Seeded(random) => random,
            Self::System(random) => random,
        }
    }
}

impl RngCore for Secrets {
    fn next_u32(&mut self) -> u32 {
        self.generator().next_u32()
    }

    fn next_u64(&mut self) -> u64 {
        self.generator().next_u64()
    }

    fn fill_bytes(&mut self, bytes: &mut [u8]) {
        self.generator().fill_bytes(bytes);
    }
}
