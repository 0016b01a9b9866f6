//! Downloads routing tables: which targets to ask, how fast, and of whom.

pub mod monitor;

mod bootstrap;
mod budgets;
mod config;
mod crawler;
mod directory;
mod download;
mod frontier;
mod hosts;
mod late;
mod link;
mod observer;
mod pacing;
mod peer_crawl;
mod record;
mod reply;
mod schedule;
mod suspects;
mod zone;

#[cfg(test)]
mod tests;

pub use config::{Config, Counts, Stop};
pub use crawler::Crawler;
pub use observer::Observer;
pub use record::{Anomaly, Event, Outcome, PeerIndex, Scope, Visit, WholeBuckets};
pub use suspects::{Suspects, Verdict};
pub use zone::Zone;
