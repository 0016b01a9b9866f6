//! The layout of `monitor.sqlite`, which docs/reference/files.md describes.

mod reader;
mod writer;

use std::path::Path;
use std::time::Duration;

use serde::{Deserialize, Serialize};

pub use self::reader::MonitorReader;
pub use self::writer::MonitorWriter;
use super::Provenance;
use super::database::Schema;
use super::profile::Weibull;
use crate::wire::Contact;

// A session's row is written when it opens, moves and closes, and not while it merely goes on.
const SCHEMA: Schema = Schema {
    kind: "monitor",
    file_name: "monitor.sqlite",
    application_id: i32::from_be_bytes(*b"KADm"),
    version: 1,
    tables: "
CREATE TABLE monitor (
    info TEXT NOT NULL,
    pseudonym_key BLOB NOT NULL
);
CREATE TABLE rounds (
    round INTEGER PRIMARY KEY,
    start_us INTEGER NOT NULL,
    end_us INTEGER NOT NULL,
    follows_gap INTEGER NOT NULL,
    online INTEGER NOT NULL,
    unjudged INTEGER NOT NULL,
    arrivals INTEGER,
    departures INTEGER,
    requests INTEGER NOT NULL
);
CREATE TABLE sessions (
    session INTEGER PRIMARY KEY,
    id BLOB NOT NULL,
    ip INTEGER NOT NULL,
    udp_port INTEGER NOT NULL,
    tcp_port INTEGER NOT NULL,
    version INTEGER NOT NULL,
    first_round INTEGER NOT NULL,
    last_round INTEGER,
    arrived INTEGER NOT NULL,
    departed INTEGER NOT NULL,
    moves INTEGER NOT NULL
);
CREATE UNIQUE INDEX open_sessions ON sessions (id) WHERE last_round IS NULL;",
};

/// What a monitor set out to do.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct MonitorInfo {
    pub provenance: Provenance,
    /// The ID prefix that it is confined to, as `--zone` takes it.
    pub zone: Option<String>,
    pub every_ms: u64,
    /// The true session lengths, if the network was generated for this run.
    pub generated: Option<Weibull>,
}

impl MonitorInfo {
    pub fn every(&self) -> Duration {
        Duration::from_millis(self.every_ms)
    }
}

/// The rounds in a row in which one ID answered.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Session {
    /// With its latest address.
    pub contact: Contact,
    pub first_round: u32,
    /// For a session that goes on, the last round stored.
    pub last_round: u32,
    /// Whether it was away in the round before its first. Otherwise its start is unknown.
    pub arrived: bool,
    /// Whether it was silent in the round after its last. Otherwise its end is unknown.
    pub departed: bool,
    /// How often its address changed.
    pub moves: u32,
}

/// Whether this is a monitor's folder or database.
pub fn is_monitor(dir_or_file: &Path) -> bool {
    SCHEMA.is_at(dir_or_file)
}
