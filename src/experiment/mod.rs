//! Runs the machines on their drivers, from start to stored result.

pub mod benchmark;

mod crawling;
mod in_step;
mod measuring;
mod reproducing;
mod session;
mod simulating;

#[cfg(test)]
mod fault_tests;
#[cfg(test)]
mod tests;

pub use crawling::{record_crawl, restore_crawl};
pub use measuring::{Campaign, demo_driver};
pub use reproducing::{crawl_in_memory, measure_in_memory};
pub use session::{NobodyAnswered, Session};
pub use simulating::{churn_runs, grow, static_runs};
