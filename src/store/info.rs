//! What is stored about a crawl as a whole.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::Provenance;
use crate::crawl::Scope;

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
