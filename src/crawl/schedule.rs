//! The running interviews, and what each waits for: its turn, a flood limit or a reply.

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

/// Names an interview until it is removed, and then the next.
pub type Slot = usize;

#[derive(Default)]
pub struct Schedule {
    interviews: Slab<PeerCrawl>,
    /// The interviews with an outstanding request, each with the hash of its target.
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
        self.interviews.len()
    }

    pub fn is_full(&self) -> bool {
        self.len() >= MAX_PEER_CRAWLS
    }

    pub fn iter(&self) -> impl Iterator<Item = (Slot, &PeerCrawl)> {
        self.interviews.iter()
    }

    pub fn insert(&mut self, interview: PeerCrawl) -> Slot {
        self.interviews.insert(interview)
    }

    pub fn remove(&mut self, slot: Slot) -> PeerCrawl {
        self.take_request(slot);
        self.interviews.remove(slot)
    }

    /// Lets the interview send when its turn comes.
    pub fn enqueue(&mut self, slot: Slot) {
        let interview = &mut self.interviews[slot];
        interview.paused_until = None;
        if !std::mem::replace(&mut interview.queued, true) {
            self.ready.push_back((slot, interview.peer));
        }
    }

    pub fn pop_ready(&mut self) -> Option<Slot> {
        loop {
            let (slot, peer) = self.ready.pop_front()?;
            if self.interviews.get(slot).is_some_and(|it| it.peer == peer && it.queued) {
                return Some(slot);
            }
        }
    }

    /// Gives the interview its next turn at this time, unless it is enqueued before.
    pub fn pause(&mut self, slot: Slot, until: Time) {
        let interview = &mut self.interviews[slot];
        (interview.queued, interview.paused_until) = (false, Some(until));
        self.paused.push(Reverse((until, slot)));
    }

    pub fn wake_paused(&mut self, now: Time) {
        while self.next_wake().is_some_and(|time| time <= now)
            && let Some(Reverse((time, slot))) = self.paused.pop()
        {
            if self.interviews.get(slot).is_some_and(|it| it.paused_until == Some(time)) {
                self.enqueue(slot);
            }
        }
    }

    pub fn next_wake(&self) -> Option<Time> {
        self.paused.peek().map(|&Reverse((time, ..))| time)
    }

    /// Takes in a new request, or the repetition of the outstanding one.
    pub fn note_sent(&mut self, slot: Slot, request: Outstanding) {
        let interview = &mut self.interviews[slot];
        interview.queued = false;
        interview.requests += 1;
        self.await_reply(slot, request);
        self.sent.push_back((request.last_sent + REPLY_TIMEOUT, slot, request.ticket));
    }

    pub fn await_reply(&mut self, slot: Slot, request: Outstanding) {
        if self.interviews[slot].outstanding.replace(request).is_none() {
            let hash = self.hasher.hash_one(request.target);
            self.by_target.insert_unique(hash, (hash, slot), |&(hash, _)| hash);
        }
    }

    /// The interviews that wait for a reply about this target: hardly ever more than one.
    pub fn awaiting(&self, target: Id) -> impl Iterator<Item = Slot> {
        let candidates = self.by_target.iter_hash(self.hasher.hash_one(target));
        candidates.map(|&(_, slot)| slot).filter(move |&slot| {
            self.interviews[slot].outstanding.is_some_and(|request| request.target == target)
        })
    }

    pub fn take_request(&mut self, slot: Slot) -> Option<Outstanding> {
        let request = self.interviews[slot].outstanding.take()?;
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
        let request = self.interviews.get(slot)?.outstanding?;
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
        &self.interviews[slot]
    }
}

impl IndexMut<Slot> for Schedule {
    fn index_mut(&mut self, slot: Slot) -> &mut PeerCrawl {
        &mut self.interviews[slot]
    }
}
