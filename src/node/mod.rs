//! A KAD node: maintenance, lookups, answering and flood limits, without I/O.

mod answering;
mod bootstrap;
mod client;
mod core;
mod greeting;
mod index;
mod joining;
mod lookup;
pub mod measure;
mod outbox;
mod prefetch;
mod queue;
mod reachability;
pub mod results;
pub mod table;

#[cfg(test)]
mod flood_tests;
#[cfg(test)]
mod tests;

pub use self::core::{Config, Event, Identity, Node};
pub use bootstrap::{JoinProgress, JoinState};
pub use client::Client;
pub use joining::BootstrapPeer;
pub use lookup::{LookupKind, SearchOutcome};
pub use outbox::RequestTracker;
pub use queue::Queue;
pub use reachability::Reachability;
