//! Downloads routing tables.

mod record;

pub use record::{Anomaly, Event, Outcome, PeerIndex, Scope, Visit, WholeBuckets};
