//! What all shards read while they run, and the inboxes through which they reach each other.

use std::sync::{Mutex, MutexGuard, PoisonError};

use super::churn::Churn;
use super::directory::Directory;
use super::observed::Window;
use super::schedule::Schedule;
use crate::kad::envelope::Envelope;
use crate::kad::population::{NodeIndex, Population};
use crate::sim::round_trips::Location;
use crate::sim::scenario::Scenario;
use crate::time::Time;

pub struct Shared {
    pub scenario: Scenario,
    pub churn: Churn,
    pub seed: u64,
    pub directory: Directory,
    /// The IDs of the honest nodes.
    pub population: Population,
    /// Of a table, once the network has its size.
    pub expected_leaves: usize,
    pub schedule: Schedule,
    pub locations: Vec<Location>,
    /// Their spans. Each shard counts for itself.
    pub windows: Vec<Window>,
    /// For each shard: packets from the others, with the step at which they arrive.
    pub inboxes: Vec<Inbox>,
}

/// Aligned, so that two never share a cache line.
#[derive(Default)]
#[repr(align(128))]
pub struct Inbox(Mutex<Vec<(u64, Packet)>>);

impl Inbox {
    pub fn lock(&self) -> MutexGuard<'_, Vec<(u64, Packet)>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Shared {
    /// A node's shard, and its place there.
    #[inline]
    pub fn place(&self, node: NodeIndex) -> (usize, usize) {
        let shards = self.inboxes.len() as u32;
        ((node % shards) as usize, (node / shards) as usize)
    }

    /// The inverse of [`Shared::place`].
    #[inline]
    pub fn node_in(&self, shard: usize, place: usize) -> NodeIndex {
        (place * self.inboxes.len() + shard) as NodeIndex
    }

    pub fn window_at(&self, time: Time) -> Option<usize> {
        let position = self.windows.partition_point(|window| window.span.end <= time);
        self.windows.get(position).filter(|window| window.span.start <= time).map(|_| position)
    }
}

pub struct Packet {
    pub from: NodeIndex,
    pub to: NodeIndex,
    pub envelope: Envelope,
}
