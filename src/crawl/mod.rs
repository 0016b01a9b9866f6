//! Downloads routing tables: which targets to ask, how fast, and of whom.

mod bootstrap;
mod coverage;
mod crawler;
mod directory;
mod download;
mod frontier;
mod interview;
mod observer;
mod pacing;
mod record;
mod zone;

pub use crawler::{Config, Counts, Crawler, Stop};
pub use observer::Observer;
pub use record::{Anomaly, Event, Outcome, PeerIndex, Scope, Visit, WholeBuckets};
pub use zone::Zone;
