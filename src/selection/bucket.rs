//! What a scheme sees of a bucket.

use std::time::Duration;

use super::Random;
use crate::id::{Distance, Id};
use crate::kad::diversity::{Tally, sub_prefix_bits};
use crate::kad::{Layout, Region};
use crate::time::Second;

/// A leaf's big timer is first due after ten seconds, and then hourly (RoutingZone.cpp).
const FIRST_REFRESH: Second = 10;
const BETWEEN_REFRESHES: Second = 3600;

/// A contact in a bucket, or a newcomer to it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Entry {
    /// Its ID.
    pub id: Id,
    /// From the own ID.
    pub distance: Distance,
    /// Its time in the table, counted up to 12 hours. Zero for a newcomer.
    pub age: Duration,
    /// How far it is known to be there.
    pub state: State,
    /// The latest measured, to within 7%. `None` until it has answered a hello of ours.
    pub round_trip: Option<Duration>,
}

/// How far a contact is known to be there.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum State {
    /// It has not yet proved its address, so no lookup starts from it.
    Unverified,
    /// It has proved its address, and has not fallen silent.
    Verified,
    /// It has left its first probe unanswered, or two in a row. The table will soon drop it.
    Silent,
}

/// When a leaf of the routing tree was made, and when it last looked for contacts.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Timers {
    pub created: Second,
    /// 0 until it has.
    pub refreshed: Second,
}

impl Timers {
    /// When eMule's big timer is due.
    pub fn due(self) -> Second {
        match self.refreshed {
            0 => self.created + FIRST_REFRESH,
            refreshed => refreshed + BETWEEN_REFRESHES,
        }
    }
}

/// The stored entries of a leaf. Most decisions need none of them, so each is read on demand.
pub(crate) trait Entries {
    fn get(&self, position: usize, owner: Id, now: Second) -> Entry;
}

/// What all buckets of a table share.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Context {
    pub owner: Id,
    pub layout: Layout,
    /// Unknown until the owner has looked for its neighbours.
    pub network_size: Option<f32>,
    /// After a long silence, eMule's buckets do not wait for their hour.
    pub is_cut_off: bool,
}

/// The contacts whose distances from the own ID start with the same bits.
pub struct Bucket<'a> {
    pub(crate) table: &'a Context,
    pub(crate) now: Second,
    pub(crate) region: Region,
    /// The leaf that stores the region: the same, unless it has yet to split.
    pub(crate) leaf: Region,
    pub(crate) timers: Timers,
    pub(crate) entries: &'a dyn Entries,
    pub(crate) stored: usize,
    pub(crate) capacity: usize,
}

impl Bucket<'_> {
    /// Its contacts, in no particular order.
    pub fn entries(&self) -> impl Iterator<Item = Entry> + Clone {
        (0..self.stored)
            .map(|position| self.entries.get(position, self.table.owner, self.now))
            .filter(|entry| self.region.contains(entry.distance))
    }

    /// How many contacts it can hold: the paper's k.
    pub fn capacity(&self) -> usize {
        self.capacity
    }

    /// How many more it has room for.
    pub fn free_slots(&self) -> usize {
        let held = if self.leaf == self.region { self.stored } else { self.entries().count() };
        self.capacity().saturating_sub(held)
    }

    /// Whether it has no free slot.
    pub fn is_full(&self) -> bool {
        self.free_slots() == 0
    }

    /// How many bits the distances of its contacts share.
    pub fn level(&self) -> u32 {
        self.region.level.into()
    }

    /// How many levels it lies below the table's top buckets. Each halves its share of the IDs.
    pub fn depth(&self) -> u32 {
        self.table.layout.depth(self.region).into()
    }

    /// Whether it will split when it overflows. Such buckets lie near the own ID.
    pub fn may_split(&self) -> bool {
        self.table.layout.may_split(self.region)
    }

    /// How many nodes could belong in it, judging by how near the own neighbours are. `None`
    /// until the node has looked for them, three minutes after its start.
    pub fn expected_nodes(&self) -> Option<f64> {
        Some(f64::from(self.table.network_size?) * 0.5_f64.powi(self.region.level.into()))
    }

    /// Tells the buckets of one table apart, for a scheme that keeps state for each. While the
    /// tree is young, buckets that have yet to split apart share a key, an age and a refresh.
    pub fn key(&self) -> u32 {
        u32::from(self.leaf.level) << 8 | u32::from(self.leaf.index)
    }

    /// The node's clock, in whole seconds from an arbitrary start.
    pub fn now(&self) -> Duration {
        Duration::from_secs(self.now.into())
    }

    /// The time since a split or a merge made it.
    pub fn age(&self) -> Duration {
        self.since(self.timers.created)
    }

    /// The time since it last looked for contacts, if it has.
    pub fn since_refresh(&self) -> Option<Duration> {
        (self.timers.refreshed != 0).then(|| self.since(self.timers.refreshed))
    }

    fn since(&self, time: Second) -> Duration {
        Duration::from_secs(self.now.saturating_sub(time).into())
    }

    /// eMule's rule: once an hour, if the bucket may split or is at most a fifth full.
    pub fn emule_would_refresh(&self) -> bool {
        (self.table.is_cut_off || self.timers.due() <= self.now)
            && (self.may_split() || 5 * self.stored <= self.capacity())
    }

    /// A uniformly random distance within it.
    pub fn random_distance(&self, random: &mut Random) -> Distance {
        self.region.with_free_bits(random.bits())
    }

    fn sub_prefix_bits(&self) -> u32 {
        sub_prefix_bits(self.capacity).min(128 - self.level())
    }

    /// How many sub-prefixes it has, and so its highest diversity degree.
    pub fn sub_prefixes(&self) -> u32 {
        1 << self.sub_prefix_bits()
    }

    /// The number that the ⌊log2 k⌋ bits after the bucket's prefix make.
    pub fn sub_prefix(&self, distance: Distance) -> u32 {
        distance.bits(self.level(), self.sub_prefix_bits())
    }

    /// The same distance with another sub-prefix.
    pub fn with_sub_prefix(&self, distance: Distance, sub_prefix: u32) -> Distance {
        let bits = self.sub_prefix_bits();
        let change = (self.sub_prefix(distance) ^ sub_prefix) & ((1 << bits) - 1);
        Distance::new(distance.get() ^ u128::from(change).unbounded_shl(128 - self.level() - bits))
    }

    /// The sub-prefixes that hold no contact, in ascending order.
    pub fn gaps(&self) -> impl Iterator<Item = u32> + Clone + use<> {
        let tally = self.tally();
        (0..self.sub_prefixes()).filter(move |&sub_prefix| !tally.has(sub_prefix))
    }

    /// The diversity degree: how many sub-prefixes hold a contact.
    pub fn degree(&self) -> u32 {
        self.tally().degree()
    }

    fn tally(&self) -> Tally {
        let mut tally = Tally::default();
        self.entries().for_each(|entry| tally.add(self.sub_prefix(entry.distance)));
        tally
    }
}
