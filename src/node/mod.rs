//! A KAD node: maintenance, lookups, answering and flood limits, without I/O.

mod answering;
mod bootstrap;
mod bootstrap_list;
mod client;
mod core;
mod index;
mod lookup;
pub mod measure;
mod outbox;
mod reachability;
pub mod results;
pub mod table;

#[cfg(test)]
mod flood_tests;
#[cfg(test)]
mod tests;

pub use self::core::{Config, Identity, Node};
pub use answering::wants_acknowledgement;
pub use bootstrap::{JoinProgress, JoinState};
pub use bootstrap_list::BootstrapPeer;
pub use client::Client;
pub use lookup::{
    CANDIDATES_FROM_TABLE, Event, LookupKind, MANY_CONTACTS, QUIET, SEARCH_TIME, SearchOutcome,
};
pub use outbox::{Queue, RequestTracker};
pub use reachability::Reachability;
