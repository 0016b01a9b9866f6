//! A KAD node: maintenance, lookups, answering and flood limits, without I/O.

mod answering;
mod bootstrap;
mod client;
mod core;
mod design;
pub mod envelope;
pub mod flood;
mod foresight;
mod greeting;
mod hop_counts;
mod index;
mod joining;
mod lookup;
pub mod measure;
mod outbox;
mod queue;
mod reachability;
pub mod results;
mod tolerance;
mod trace;

#[cfg(test)]
mod flood_tests;
#[cfg(test)]
mod tests;

pub use self::core::{Config, Event, Identity, Node};
pub use bootstrap::{JoinProgress, JoinState};
pub use client::Client;
pub use design::Design;
pub use hop_counts::HopCounts;
pub use joining::Door;
pub use lookup::{Goal, Parallelism, SearchOutcome};
pub use outbox::Ledger;
pub use queue::Queue;
pub use reachability::Reachability;
pub use trace::Trace;
