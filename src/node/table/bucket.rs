//! A leaf of the routing tree: a queue of contacts, and its two timers.

use std::net::Ipv4Addr;

use smallvec::SmallVec;

use super::addresses::{Addresses, MAX_IN_SUBNET_PER_BUCKET, same_subnet};
use super::entry::Entry;
use super::handle::Handle;
use crate::id::Id;
use crate::kad::Region;
use crate::selection::{self, Context, Entries, Timers};
use crate::time::Second;

/// Each leaf probes at most one contact a minute (Kademlia.cpp, RoutingZone.cpp).
const SMALL_TIMER: Second = 60;
/// So many entries lie in the bucket itself, which spares a KAD node a trip to memory.
const INLINE_ENTRIES: usize = 10;

#[derive(Debug)]
pub struct Bucket<H: Handle> {
    pub region: Region,
    /// A ring. The queue starts at `front`, and ends just before it.
    entries: SmallVec<[Entry<H>; INLINE_ENTRIES]>,
    front: u8,
    /// Some entry is new or dead. Otherwise the small timer looks only at the front.
    needs_sweep: bool,
    small_timer: Second,
    pub timers: Timers,
}

impl<H: Handle> Bucket<H> {
    pub fn new(
        now: Second,
        region: Region,
        capacity: usize,
        entries: impl IntoIterator<Item = Entry<H>>,
    ) -> Self {
        let mut bucket = Self {
            region,
            entries: SmallVec::new(),
            front: 0,
            needs_sweep: false,
            small_timer: now + Second::from(region.index),
            timers: Timers { created: now, refreshed: 0 },
        };
        entries.into_iter().for_each(|entry| bucket.push_back(entry, capacity));
        bucket
    }

    /// What a scheme sees of the leaf, or of a part of it.
    pub fn view<'a>(
        &'a self,
        table: &'a Context,
        now: Second,
        region: Region,
    ) -> selection::Bucket<'a> {
        let Self { region: leaf, timers, .. } = *self;
        selection::Bucket {
            table,
            now,
            region,
            leaf,
            timers,
            entries: self,
            stored: self.entries.len(),
            capacity: table.layout.capacity(region),
        }
    }

    /// In no particular order.
    pub fn entries(&self) -> &[Entry<H>] {
        &self.entries
    }

    /// From the front of the queue to its back.
    pub fn queue(&self) -> impl Iterator<Item = Entry<H>> + Clone {
        let (back, front) = self.entries.split_at(self.front.into());
        front.iter().chain(back).copied()
    }

    pub fn position(&self, id: Id) -> Option<usize> {
        self.entries.iter().position(|entry| entry.id() == id)
    }

    pub fn has_room_for(&self, ip: Ipv4Addr) -> bool {
        let neighbours = self.entries.iter().filter(|entry| same_subnet(entry.contact().ip, ip));
        !H::SHARES_ADDRESSES || neighbours.count() < MAX_IN_SUBNET_PER_BUCKET
    }

    /// Changes an entry in its place.
    pub fn update(&mut self, position: usize, change: impl FnOnce(&mut Entry<H>)) {
        change(&mut self.entries[position]);
        self.needs_sweep |= self.entries[position].needs_sweep();
    }

    pub fn push_back(&mut self, entry: Entry<H>, capacity: usize) {
        let held = self.entries.len();
        if held == self.entries.capacity() {
            self.entries.reserve_exact((held / 2).min(capacity.saturating_sub(held)));
        }
        self.needs_sweep |= entry.needs_sweep();
        if self.front == 0 {
            self.entries.push(entry);
        } else {
            self.entries.insert(self.front.into(), entry);
            self.front += 1;
        }
    }

    pub fn remove(&mut self, position: usize) -> Entry<H> {
        let entry = self.entries.remove(position);
        self.front -= u8::from(position < self.front.into());
        if usize::from(self.front) == self.entries.len() {
            self.front = 0;
        }
        entry
    }

    /// Runs the small timer if it is due: drops the dead, and probes a contact.
    /// A probe that could not be sent does not count against the contact.
    pub fn run_small_timer(
        &mut self,
        now: Second,
        addresses: &mut Addresses<H>,
        send_probe: impl FnOnce(&Entry<H>) -> bool,
    ) {
        if now < self.small_timer {
            return;
        }
        // Counted from when it was due, so that a coarse clock only shifts it.
        self.small_timer = (self.small_timer + SMALL_TIMER).max(now + SMALL_TIMER / 2);
        if self.needs_sweep {
            for position in (0..self.entries.len()).rev() {
                if !self.entries[position].survives(now) {
                    let contact = self.remove(position).contact();
                    tracing::debug!(contact = %contact.address(), "given up: it answers no hello");
                    addresses.remove(contact.ip);
                }
            }
            self.needs_sweep = self.entries.iter().any(Entry::needs_sweep);
        }
        let Some(front) = self.entries.get_mut(usize::from(self.front)) else { return };
        if front.is_due_for_probe(now) && send_probe(front) {
            front.mark_probed(now);
            self.needs_sweep |= front.needs_sweep();
            return;
        }
        self.front =
            if usize::from(self.front) + 1 < self.entries.len() { self.front + 1 } else { 0 };
    }
}

impl<H: Handle> Entries for Bucket<H> {
    fn get(&self, position: usize, owner: Id, now: Second) -> selection::Entry {
        self.entries[position].view(owner, now)
    }
}
