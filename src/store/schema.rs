//! The layout of `crawl.sqlite`, which docs/reference/files.md describes.

use std::collections::BTreeMap;

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

use super::Provenance;
use super::database::Schema;
use crate::crawl::{Anomaly, Outcome, Scope};

/// What exports and reports give as the outcome of a peer that has no visit.
pub const UNASKED: &str = "unasked";

/// The database's name within a crawl's folder.
pub const FILE_NAME: &str = "crawl.sqlite";

pub const SCHEMA: Schema = Schema {
    kind: "crawl",
    file_name: FILE_NAME,
    application_id: i32::from_be_bytes(*b"KADc"),
    version: 1,
    tables: TABLES,
};

// Visits are keyed by arrival, not by peer, so that writing appends and reading is sequential.
const TABLES: &str = "
CREATE TABLE crawl (
    info TEXT NOT NULL,
    totals TEXT NOT NULL,
    closed INTEGER NOT NULL,
    pseudonym_key BLOB NOT NULL
);
CREATE TABLE peers (
    peer INTEGER PRIMARY KEY,
    id BLOB NOT NULL,
    ip INTEGER NOT NULL,
    udp_port INTEGER NOT NULL,
    tcp_port INTEGER NOT NULL,
    version INTEGER NOT NULL
);
CREATE TABLE visits (
    peer INTEGER NOT NULL UNIQUE,
    outcome TEXT NOT NULL,
    version INTEGER NOT NULL,
    round_trip_us INTEGER,
    seen_us INTEGER,
    requests INTEGER NOT NULL,
    anomaly TEXT,
    whole INTEGER NOT NULL,
    contacts BLOB NOT NULL
);";

/// An enum that is stored, exported and reported under fixed names.
pub trait Named: Copy + 'static {
    const ALL: &[Self];

    fn name(self) -> &'static str;

    fn from_name(name: &str) -> Result<Self> {
        let known = Self::ALL.iter().copied().find(|value| value.name() == name);
        known.with_context(|| format!("unknown value {name:?}"))
    }
}

/// Derives the list and the names from one table, so that a new variant cannot miss either.
macro_rules! names {
    ($type:ty { $($variant:ident => $name:literal,)+ }) => {
        impl Named for $type {
            const ALL: &[Self] = &[$(Self::$variant),+];

            fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name),+
                }
            }
        }
    };
}

names!(Outcome {
    Complete => "complete",
    Partial => "partial",
    Unsampled => "unsampled",
    Guide => "guide",
    Silent => "silent",
    Filtered => "fenced",
    Crowded => "crowded",
});

names!(Anomaly {
    Disordered => "disordered",
    Overfull => "overfull",
    Endless => "endless",
    BogusAddress => "bogus_address",
    RepeatedAddress => "repeated_address",
    Inventive => "inventive",
    OtherAddress => "other_address",
    SharedAddress => "shared_address",
    SharedId => "shared_id",
    Phantom => "phantom",
});

/// What a crawl set out to do.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct CrawlInfo {
    pub provenance: Provenance,
    pub scope: Scope,
    /// The ID prefix that the crawl was confined to, as `--zone` takes it.
    pub zone: Option<String>,
    pub max_nodes: Option<u32>,
}

/// How far a crawl got.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct CrawlTotals {
    pub requests: u64,
    pub retries: u64,
    pub replies: u64,
    pub seconds: f64,
    pub ending: Ending,
    /// False if the sample was drawn from an unfinished listing of the network.
    pub listed_all: bool,
    /// Datagrams that were thrown away, by reason.
    pub dropped: BTreeMap<String, u64>,
    /// How often the crawl waited for its own link to come back, and for how long in all.
    #[serde(default)]
    pub outages: u64,
    #[serde(default)]
    pub outage_seconds: f64,
    /// Whether it reached the most peers that a crawl holds.
    #[serde(default)]
    pub peer_limit_reached: bool,
}

impl CrawlTotals {
    pub fn at_start() -> Self {
        Self { listed_all: true, ..Self::default() }
    }
}

/// Why a crawl stopped.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Ending {
    Finished,
    TimeLimit,
    /// Also how a crawl reads that was killed or is still running.
    #[default]
    Interrupted,
}
