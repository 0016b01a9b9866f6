//! Hop counts without simulation: the Markov chain, and the paper's bounds.
//!
//! Distances are measured from the target, as shares of the ID space. The method is in
//! docs/reference/model.md.

mod binomial;
mod bounds;
mod chain;
mod miss;
mod reply;
mod round;
mod states;
mod zones;

#[cfg(test)]
mod tests;

use std::ops::RangeInclusive;

use crate::kad::{Design, SchemeName};
pub use bounds::{empty_bucket_bound, expected_bit_gain};
pub use chain::{Prediction, predict};

/// The network sizes that the model is checked for.
pub const SIZES: RangeInclusive<u64> = 100..=1_000_000_000;

/// Each further request multiplies the states of the chain by about ten.
const MAX_REQUESTS: usize = 4;

/// Above this, too many lookups come to a dead end, which the chain does not follow.
const MAX_STALE_SHARE: f64 = 0.5;

/// Below this, empty buckets are too common to be left out.
const SMALLEST_BUCKET: u8 = 4;

#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum Unsupported {
    #[error("the model does not cover the {} scheme, only standard and diverse", .0.name())]
    Scheme(SchemeName),
    #[error("the model does not cover α = {0}, only 1 to {MAX_REQUESTS}")]
    Alpha(u8),
    #[error("the model does not cover buckets of {0}, only of {SMALLEST_BUCKET} or more")]
    BucketSize(u8),
    #[error("the model does not cover {0} nodes, only a hundred to a billion")]
    Size(u64),
    #[error("the model does not cover a stale share of {0}, only up to {MAX_STALE_SHARE}")]
    Stale(f64),
}

/// Refuses what the model does not cover.
fn check_coverage(design: &Design, size: u64, stale: f64) -> Result<(), Unsupported> {
    if stale > MAX_STALE_SHARE {
        return Err(Unsupported::Stale(stale));
    }
    let alpha = design.parallelism.alpha;
    if !(1..=MAX_REQUESTS).contains(&alpha.into()) {
        return Err(Unsupported::Alpha(alpha));
    }
    if let Some(&small) = design.layout.bucket_sizes().iter().find(|&&k| k < SMALLEST_BUCKET) {
        return Err(Unsupported::BucketSize(small));
    }
    if SIZES.contains(&size) { Ok(()) } else { Err(Unsupported::Size(size)) }
}
