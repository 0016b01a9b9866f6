//! What a measurement reports as it goes. Times count from the start of the run's warm-up.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use serde::{Deserialize, Serialize};

use crate::id::Id;
use crate::node::tolerance::in_tolerance_zone;
use crate::node::{Reachability, Trace};
use crate::time::Time;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "type", rename_all = "snake_case")]
pub enum Record {
    /// A fresh identity has joined. Comes before all else of its run.
    Start {
        id: Id,
        /// Which of the measurement's addresses it uses, from 1. A generated network has none.
        lane: Option<u32>,
        /// Since the Unix epoch, on the clock of the measurement's capture.
        time: Option<f64>,
    },
    Lookup(LookupRecord),
    /// A lookup that says nothing about the network, and enters no figure.
    Excluded {
        reason: Exclusion,
        #[serde(flatten)]
        lookup: LookupRecord,
    },
    Gap(Gap),
    Sample(Sample),
    /// Every lookup of the run has ended.
    End,
}

/// What befell the measuring side while a lookup was running. Of several, the first here counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Exclusion {
    Suspend,
    Outage,
    /// The system did not send a datagram, or the socket had no room for one.
    LocalDrop,
    /// The run was stopped.
    Interrupted,
}

/// An outage or a suspend.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Gap {
    pub cause: Exclusion,
    /// When it began.
    pub seconds: f64,
    pub duration_seconds: f64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct LookupRecord {
    /// When it began.
    pub seconds: f64,
    /// The line of the keyword list.
    pub keyword: String,
    pub target: Id,
    /// `None` if nobody answered: a failure, which enters no mean.
    pub hops: Option<u32>,
    /// A shortest chain from the own table to the nearest node that answered.
    pub path: Vec<Id>,
    /// Routing requests sent.
    pub messages: u32,
    /// Nodes that were asked and never answered.
    pub timeouts: u32,
    /// Nodes that it would have asked sooner but for their flood limit.
    pub held: u32,
    /// Until the nearest node answered.
    pub latency_ms: Option<f64>,
}

impl LookupRecord {
    /// What a trace shows: neither the keyword nor who was held. Times count from `origin`.
    pub fn of(trace: &Trace, origin: Time) -> Self {
        let route = trace.route();
        Self {
            seconds: (trace.started() - origin).as_secs_f64(),
            keyword: String::new(),
            target: trace.target(),
            hops: route.as_ref().map(|route| route.hops()),
            latency_ms: route.as_ref().map(|route| route.latency_ms()),
            path: route.map(|route| route.path).unwrap_or_default(),
            messages: trace.requests(),
            timeouts: trace.timeouts(),
            held: 0,
        }
    }

    /// Whether a node answered that is near enough to store the keyword on the public network.
    pub fn is_successful(&self) -> bool {
        let in_zone = |&id| in_tolerance_zone(id, self.target, Ipv4Addr::UNSPECIFIED);
        self.path.last().is_some_and(in_zone)
    }
}

/// The node's state, taken every minute and at the end of the run.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Sample {
    pub seconds: f64,
    /// Such a sample is plotted, but enters no mean degree.
    pub warmup: bool,
    /// Of the level-4 buckets that hold a contact.
    pub degrees: Vec<u32>,
    pub contacts: u32,
    /// Datagrams sent since the run began, by opcode name.
    pub sent: BTreeMap<String, u64>,
    /// Keyword lookups begun so far. After a crash, more than were logged.
    #[serde(default)]
    pub begun: u64,
    #[serde(default)]
    pub warmup_lookups: u64,
    /// Whether strangers can reach the client's UDP port, as far as it knows by now.
    pub reachability: Option<Reachability>,
}
