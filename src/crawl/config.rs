//! What a crawl is told to do, and how it stands.

use std::time::Duration;

use super::record::Scope;
use super::zone::Zone;
use crate::machine::Reachable;

#[derive(Clone)]
pub struct Config {
    pub scope: Scope,
    pub zone: Zone,
    pub max_nodes: Option<u32>,
    pub time_limit: Option<Duration>,
    pub seed: u64,
    /// How many replies the socket can hold unread.
    pub window: usize,
    /// Contacts beyond this many are left out.
    pub max_peers: u32,
    pub reachable: Reachable,
}

impl Config {
    /// Several times KAD's peak with its stale entries.
    pub const MAX_PEERS: u32 = 16_000_000;

    /// A crawl of all the network, to its end.
    pub fn new(scope: Scope, seed: u64, window: usize, reachable: Reachable) -> Self {
        Self {
            scope,
            zone: Zone::default(),
            max_nodes: None,
            time_limit: None,
            seed,
            window,
            max_peers: Self::MAX_PEERS,
            reachable,
        }
    }
}

/// Running totals. Peers are counted across a resumed crawl, datagrams for this run only.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Counts {
    pub discovered: u64,
    pub responded: u64,
    pub complete: u64,
    pub filtered: u64,
    pub requests: u64,
    pub retries: u64,
    pub replies: u64,
    /// Peer crawls that ended, and the requests that they took.
    pub closed: u64,
    pub requests_of_closed: u64,
    /// Peers that wait to be asked or are being asked.
    pub open: u64,
}

/// Why a crawl ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stop {
    Finished,
    TimeLimit,
    Interrupted,
    /// Nobody answered in this run.
    NobodyAnswered,
    /// Replies stopped, and did not come back.
    LinkDown,
}
