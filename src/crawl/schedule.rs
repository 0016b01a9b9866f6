//! The running peer crawls, and what each waits for: its turn, a flood limit or a reply.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};
use std::hash::BuildHasher;
use std::ops::{Index, IndexMut};
use std::time::Duration;

use foldhash::fast::RandomState;
use hashbrown::HashTable;
use slab::Slab;

use super::peer_crawl::{Outstanding, PeerCrawl};
use super::record::PeerIndex;
use crate::id::Id;
use crate::time::Time;

/// An idle aMule takes up to a second to notice a datagram.
pub const REPLY_TIMEOUT: Duration = Duration::from_secs(3);
/// Bounds memory, at about 3 kB each.
const MAX_PEER_CRAWLS: usize = 400_000;

/// A peer crawl's place in the schedule. It is reused once that peer crawl is removed.
pub type Slot = usize;

#[derive(Default)]
pub struct Schedule {
    peer_crawls: Slab<PeerCrawl>,
    /// The peer crawls with an outstanding request, each with the hash of its target.
    by_target: HashTable<(u64, Slot)>,
    hasher: RandomState,
    /// This names the peer too, since a slot may have passed to another by then.
    ready: VecDeque<(Slot, PeerIndex)>,
    paused: BinaryHeap<Reverse<(Time, Slot)>>,
    /// When each request times out, and its ticket; oldest first.
    sent: VecDeque<(Time, Slot, u64)>,
}

impl Schedule {
    pub fn len(&self) -> usize {
        self.peer_crawls.len()
    }

    pub fn is_full(&self) -> bool {
        self.len() >= MAX_PEER_CRAWLS
    }

    pub fn iter(&self) -> impl Iterator<Item = (Slot, &PeerCrawl)> {
        self.peer_crawls.iter()
    }

    pub fn insert(&mut self, peer_crawl: PeerCrawl) -> Slot {
        self.peer_crawls.insert(peer_crawl)
    }

    pub fn remove(&mut self, slot: Slot) -> PeerCrawl {
        self.take_request(slot);
        self.peer_crawls.remove(slot)
    }

    /// Lets the peer crawl send when its turn comes.
    pub fn enqueue(&mut self, slot: Slot) {
        let peer_crawl = &mut self.peer_crawls[slot];
        peer_crawl.paused_until = None;
        if !std::mem::replace(&mut peer_crawl.queued, true) {
            self.ready.push_back((slot, peer_crawl.peer));
        }
    }

    pub fn pop_ready(&mut self) -> Option<Slot> {
        loop {
            let (slot, peer) = self.ready.pop_front()?;
            if self.peer_crawls.get(slot).is_some_and(|it| it.peer == peer && it.queued) {
                return Some(slot);
            }
        }
    }

    /// Gives the peer crawl its next turn at this time, unless it is enqueued before.
    pub fn pause(&mut self, slot: Slot, until: Time) {
        let peer_crawl = &mut self.peer_crawls[slot];
        (peer_crawl.queued, peer_crawl.paused_until) = (false, Some(until));
        self.paused.push(Reverse((until, slot)));
    }

    pub fn wake_paused(&mut self, now: Time) {
        while self.next_wake().is_some_and(|time| time <= now)
            && let Some(Reverse((time, slot))) = self.paused.pop()
        {
            if self.peer_crawls.get(slot).is_some_and(|it| it.paused_until == Some(time)) {
                self.enqueue(slot);
            }
        }
    }

    pub fn next_wake(&self) -> Option<Time> {
        self.paused.peek().map(|&Reverse((time, ..))| time)
    }

    /// Takes in a new request, or the repetition of the outstanding one.
    pub fn note_sent(&mut self, slot: Slot, request: Outstanding) {
        let peer_crawl = &mut self.peer_crawls[slot];
        peer_crawl.queued = false;
        peer_crawl.requests += 1;
        self.await_reply(slot, request);
        self.sent.push_back((request.last_sent + REPLY_TIMEOUT, slot, request.ticket));
    }

    pub fn await_reply(&mut self, slot: Slot, request: Outstanding) {
        if self.peer_crawls[slot].outstanding.replace(request).is_none() {
            let hash = self.hasher.hash_one(request.target);
            self.by_target.insert_unique(hash, (hash, slot), |&(hash, _)| hash);
        }
    }

    /// The peer crawls that wait for a reply about this target: hardly ever more than one.
    pub fn awaiting(&self, target: Id) -> impl Iterator<Item = Slot> {
        let candidates = self.by_target.iter_hash(self.hasher.hash_one(target));
        candidates.map(|&(_, slot)| slot).filter(move |&slot| {
            self.peer_crawls[slot].outstanding.is_some_and(|request| request.target == target)
        })
    }

    pub fn take_request(&mut self, slot: Slot) -> Option<Outstanding> {
        let request = self.peer_crawls[slot].outstanding.take()?;
        let hash = self.hasher.hash_one(request.target);
        self.by_target.find_entry(hash, |&entry| entry == (hash, slot)).ok()?.remove();
        Some(request)
    }

    /// Forgets the oldest attempts, as far as their time is up and they were answered.
    /// Returns how many.
    pub fn dismiss_answered(&mut self, now: Time) -> u64 {
        let mut answered = 0;
        while self.next_overdue().is_some_and(|due| due <= now) && self.overdue(now).is_none() {
            self.sent.pop_front();
            answered += 1;
        }
        answered
    }

    /// The oldest attempt, if it has timed out. It stays so until [`Schedule::dismiss_overdue`].
    pub fn overdue(&self, now: Time) -> Option<(Slot, Outstanding)> {
        let &(_, slot, ticket) = self.sent.front().filter(|(due, ..)| *due <= now)?;
        let request = self.peer_crawls.get(slot)?.outstanding?;
        (request.ticket == ticket).then_some((slot, request))
    }

    pub fn dismiss_overdue(&mut self) {
        self.sent.pop_front();
    }

    pub fn next_overdue(&self) -> Option<Time> {
        self.sent.front().map(|&(due, ..)| due)
    }
}

impl Index<Slot> for Schedule {
    type Output = PeerCrawl;

    fn index(&self, slot: Slot) -> &PeerCrawl {
        &self.peer_crawls[slot]
    }
}

impl IndexMut<Slot> for Schedule {
    fn index_mut(&mut self, slot: Slot) -> &mut PeerCrawl {
        &mut self.peer_crawls[slot]
    }
}
