//! What a measurement reports as it goes. Times count from the start of the run's warm-up.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::id::Id;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "type", rename_all = "snake_case")]
pub enum Record {
    /// A fresh identity has joined. Comes before all else of its run.
    Start {
        id: Id,
    },
    Lookup(LookupRecord),
    Sample(Sample),
    /// Every lookup of the run has ended.
    End,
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

/// The node's state, taken every minute and at the end of the run.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Sample {
    pub seconds: f64,
    /// Such a sample is plotted, but enters no mean degree.
    pub warmup: bool,
    /// Of the level-4 buckets that hold a contact.
    pub degrees: Vec<u32>,
    pub contacts: u32,
    /// Datagrams sent since the run began, by opcode name.
    pub sent: BTreeMap<String, u64>,
}
