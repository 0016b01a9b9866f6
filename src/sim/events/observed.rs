//! What the simulator counts, for each group of nodes and each window of time.

use std::ops::Range;
use std::time::Duration;

use super::churn::Churn;
use super::wheel::{step_at, time_of};
use crate::kad::HopCounts;
use crate::sim::scenario::ByGroup;
use crate::time::Time;

/// A stretch of simulated time.
#[derive(Clone, Debug)]
pub struct Window {
    pub(super) span: Range<Time>,
    /// From when the network reached its size.
    pub end: Duration,
    /// Whether it is, or may turn out to be, part of the measurement. Only those keep latencies.
    pub(super) is_measured: bool,
    pub groups: ByGroup<Observed>,
}

impl Window {
    /// All windows of a run, still empty.
    pub(super) fn plan(grown: Time, churn: &Churn) -> Vec<Self> {
        let mut start = time_of(step_at(grown));
        let window = |(end, is_measured)| {
            let span = start..time_of(step_at(grown + end));
            start = span.end;
            Self { span, end, is_measured, groups: Default::default() }
        };
        churn.window_ends().into_iter().map(window).collect()
    }

    /// The honest nodes, at its end.
    pub fn online(&self) -> u32 {
        self.groups.iter().map(|group| group.online).sum()
    }
}

#[derive(Clone, Debug, Default)]
pub struct Observed {
    /// Lookups that were due then, also at nodes that had not yet joined or that left.
    pub begun: u64,
    /// Lookups that began then, and whose node stayed until their end.
    pub hops: HopCounts,
    /// Those that reached the nearest node that was online throughout.
    pub arrived: HopCounts,
    /// Until the nearest node answered.
    pub latencies_ms: Vec<f32>,
    pub sent: u64,
    /// The time online, summed over the nodes.
    pub node_time: Duration,
    /// At the end of the window.
    pub online: u32,
    pub tables: TableCensus,
}

/// Sums over a sample of tables.
#[derive(Clone, Copy, Debug, Default)]
pub struct TableCensus {
    pub tables: u64,
    pub contacts: u64,
    /// Contacts that are offline.
    pub stale: u64,
    /// Buckets of the layout's top level that hold a contact.
    pub top_buckets: u64,
    pub top_degrees: u64,
    pub top_contacts: u64,
    /// Contacts that are attackers, in all buckets and in those of the top level.
    pub attackers: u64,
    pub top_attackers: u64,
}

impl Observed {
    pub fn merge(&mut self, other: &Self) {
        self.hops.merge(&other.hops);
        self.arrived.merge(&other.arrived);
        self.latencies_ms.extend(&other.latencies_ms);
        self.begun += other.begun;
        self.sent += other.sent;
        self.node_time += other.node_time;
        self.online += other.online;
        self.tables.tables += other.tables.tables;
        self.tables.contacts += other.tables.contacts;
        self.tables.stale += other.tables.stale;
        self.tables.top_buckets += other.tables.top_buckets;
        self.tables.top_degrees += other.tables.top_degrees;
        self.tables.top_contacts += other.tables.top_contacts;
        self.tables.attackers += other.tables.attackers;
        self.tables.top_attackers += other.tables.top_attackers;
    }
}

impl<'a> FromIterator<&'a Observed> for Observed {
    fn from_iter<I: IntoIterator<Item = &'a Observed>>(parts: I) -> Self {
        let mut sum = Self::default();
        parts.into_iter().for_each(|part| sum.merge(part));
        sum
    }
}
