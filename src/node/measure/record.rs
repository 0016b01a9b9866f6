//! What a measurement reports as it goes. Times count from the start of the run's warm-up.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::id::Id;
use crate::kad::LookupRecord;
use crate::node::Reachability;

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

/// What went wrong on our side while a lookup was running. Of several, the first here counts.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, strum::IntoStaticStr,
)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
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

impl Sample {
    /// Over every bucket of these samples; `None` if they have none.
    pub fn mean_degree<'a>(samples: impl IntoIterator<Item = &'a Self>) -> Option<f64> {
        let degrees = samples.into_iter().flat_map(|sample| &sample.degrees);
        let (sum, count) = degrees.fold((0.0, 0.0), |(sum, n), &it| (sum + f64::from(it), n + 1.0));
        (count > 0.0).then(|| sum / count)
    }

    /// Datagrams of all kinds.
    pub fn total_sent(&self) -> u64 {
        self.sent.values().copied().fold(0, u64::saturating_add)
    }
}
