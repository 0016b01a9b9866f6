//! Hop counts without simulation: the Markov chain, and the paper's bounds.
//!
//! Distances are measured from the target, as shares of the ID space. `docs/model.md` derives
//! what is computed here.

mod binomial;
mod bit_gain;
mod bucket;
mod chain;
mod coverage;
mod empty_bucket;
mod miss;
mod nearest;
mod reply;
mod round;
mod states;
mod zones;

#[cfg(test)]
mod tests;

pub use bit_gain::expected_bit_gain;
pub use chain::{Prediction, predict};
pub use coverage::{SIZES, Unsupported};
pub use empty_bucket::empty_bucket_bound;
