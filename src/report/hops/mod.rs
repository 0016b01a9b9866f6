//! Hop counts over runs, however they were obtained.

mod gain;
mod layout;
mod summary;

#[cfg(test)]
mod tests;

pub use gain::Gain;
pub use layout::{cdf_plot, cdf_table, gain_table, summary_table};
pub use summary::HopSummary;
