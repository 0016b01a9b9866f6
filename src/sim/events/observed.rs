//! What the simulator counts, for each group of nodes and each window of time.

use std::ops::Range;
use std::time::Duration;

use crate::kad::HopCounts;
use crate::sim::scenario::ByGroup;
use crate::time::Time;

/// A stretch of simulated time.
#[derive(Clone, Debug)]
pub struct Window {
    pub(super) span: Range<Time>,
    /// From when the network reached its size.
    pub end: Duration,
    /// The honest nodes, at its end.
    pub online: u32,
    pub groups: ByGroup<Observed>,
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
    pub node_seconds: f64,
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
        self.node_seconds += other.node_seconds;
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
