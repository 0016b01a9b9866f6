//! Every statistic: data in, numbers out. The `report` module renders them.

pub mod churn;
pub mod comparison;
pub mod diversity;
pub mod geography;
pub mod graph;
pub mod hops;
pub mod ids;
pub mod lookups;
pub mod measurement;
pub mod model;
pub mod monitor;
pub mod peers;
pub mod replay;
pub mod reproduction;
pub mod simulation;
pub mod stats;
pub mod wording;

#[cfg(test)]
mod tests;
