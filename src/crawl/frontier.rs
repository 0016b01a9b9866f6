//! Decides which peers are asked, for what, and in which order.

use std::collections::VecDeque;

use foldhash::HashMap;

use super::directory::Directory;
use super::download::Plan;
use super::hosts::{Hosts, Status};
use super::record::{Outcome, PeerIndex, Purpose, Scope, Visit};
use super::zone::Zone;
use crate::id::Distance;
use crate::machine::Reachable;
use crate::random::derive;
use crate::wire::Contact;

/// Per shared prefix length; enough to find some alive where nine in ten are stale.
const MAX_GUIDES: u16 = 64;

pub struct Frontier {
    scope: Scope,
    zone: Zone,
    reachable: Reachable,
    queue: VecDeque<(PeerIndex, Purpose)>,
    hosts: Hosts,
    guides: HashMap<u32, u16>,
    /// Set while the network is being listed for a sample.
    sample_size: Option<u32>,
    /// Whether new peers are still asked.
    open: bool,
    /// The last visit of each peer that answered and may be asked again.
    earlier: HashMap<PeerIndex, Visit>,
}

impl Frontier {
    pub fn new(scope: Scope, zone: Zone, sample_size: Option<u32>, reachable: Reachable) -> Self {
        Self {
            scope,
            zone,
            reachable,
            queue: VecDeque::new(),
            hosts: Hosts::default(),
            guides: HashMap::default(),
            sample_size,
            open: true,
            earlier: HashMap::default(),
        }
    }

    /// Queues a new peer if it is worth asking. Returns an outcome if it may not be asked.
    pub fn offer(&mut self, peer: PeerIndex, is_seed: bool, peers: &Directory) -> Option<Outcome> {
        let purpose = match self.admit(&peers[peer], is_seed) {
            Ok(purpose) => purpose,
            Err(outcome) => return outcome,
        };
        if self.earlier.contains_key(&peer) {
            self.hosts.enter(peer, peers[peer].ip, Status::Answered);
            self.queue.push_back((peer, purpose));
        } else if self.hosts.enter(peer, peers[peer].ip, Status::Waiting(purpose)) {
            self.queue.extend(self.hosts.next_beside(peer, is_seed, peers));
        } else {
            return Some(Outcome::Crowded);
        }
        None
    }

    /// Counts a peer that an earlier run dealt with against the caps, without queueing it.
    pub fn note_settled(&mut self, peer: PeerIndex, contact: &Contact, outcome: Outcome) {
        let _ = self.admit(contact, false);
        if outcome.answered() {
            self.hosts.enter(peer, contact.ip, Status::Answered);
        } else if outcome == Outcome::Silent {
            self.hosts.enter(peer, contact.ip, Status::Silent);
        }
    }

    /// Takes in how a peer's first request ended, which lets the next peer at its IP be tried.
    pub fn note_tried(&mut self, peer: PeerIndex, status: Status, peers: &Directory) {
        self.hosts.set(peer, status);
        if self.open
            && let Some(next) = self.hosts.next_beside(peer, false, peers)
        {
            self.queue.push_front(next);
        }
    }

    /// For when there is nothing else to do. Queues the peers that have been listed often enough
    /// since they were passed over. If there is none, returns those that will not be asked.
    pub fn review_waiting(&mut self, peers: &Directory) -> Vec<PeerIndex> {
        for peer in self.hosts.one_of_each_shared() {
            self.queue.extend(self.hosts.next_beside(peer, false, peers));
        }
        if self.queue.is_empty() { self.hosts.leave_out_waiting() } else { Vec::new() }
    }

    pub fn hosts(&self) -> &Hosts {
        &self.hosts
    }

    fn admit(&mut self, contact: &Contact, is_seed: bool) -> Result<Purpose, Option<Outcome>> {
        if !(self.reachable)(contact.address()) {
            return Err(Some(Outcome::Filtered));
        }
        Ok(match self.zone.near_miss(contact.id) {
            _ if !self.open => return Err(None),
            None if self.is_listing() => Purpose::List,
            None => Purpose::Measure,
            Some(_) if is_seed => Purpose::Guide,
            Some(shared) => match self.guides.entry(shared).or_default() {
                &mut MAX_GUIDES => return Err(None),
                guides => {
                    *guides += 1;
                    Purpose::Guide
                }
            },
        })
    }

    /// The next peer to ask, with its earlier visit if it had one.
    pub fn pop(&mut self, peers: &Directory) -> Option<(PeerIndex, Purpose, Option<Visit>)> {
        loop {
            if let Some((peer, purpose)) = self.hosts.reconsider(self.queue.pop_front()?, peers) {
                return Some((peer, purpose, self.earlier.remove(&peer)));
            }
        }
    }

    pub fn len(&self) -> usize {
        self.queue.len()
    }

    pub fn plan(&self, purpose: Purpose) -> Plan {
        let table_from = match (purpose, self.scope) {
            (Purpose::Measure, Scope::Full) => Some(Distance::new(0)),
            (Purpose::Measure, Scope::Level4) => Some(Plan::level4_start()),
            _ => None,
        };
        // A download explores by itself, unless all its buckets lie outside the zone.
        let explores_anyway =
            table_from.is_some() && (self.scope == Scope::Full || self.zone.is_everything());
        Plan { neighbours: purpose != Purpose::Guide, explore: !explores_anyway, table_from }
    }

    pub fn is_listing(&self) -> bool {
        self.sample_size.is_some()
    }

    /// Keeps the visit of a peer that answered, for the draw or for a second attempt.
    pub fn remember(&mut self, visit: Visit) {
        self.earlier.insert(visit.peer, visit);
    }

    /// Stops asking peers that have not been asked yet.
    pub fn close(&mut self) {
        self.open = false;
        for (peer, _) in self.queue.drain(..) {
            self.hosts.set(peer, Status::LeftOut);
        }
        self.hosts.leave_out_waiting();
    }

    /// Ends the listing and queues a uniform sample of the peers that answered. A peer's draw
    /// depends on the seed and its ID alone, so the order of discovery plays no part.
    pub fn draw_sample(&mut self, seed: u64, peers: &Directory) {
        let Some(size) = self.sample_size.take() else { return };
        self.close();
        let mut candidates: Vec<_> = self.earlier.keys().copied().collect();
        candidates.sort_by_cached_key(|&peer| {
            let id = peers[peer].id.get();
            (derive(seed, &[(id >> 64) as u64, id as u64]), peers[peer].address())
        });
        // A resumed crawl has drawn before: who was measured then stays in the sample.
        let was_drawn = |peer: &PeerIndex| self.earlier[peer].outcome != Outcome::Unsampled;
        candidates.sort_by_key(|peer| !was_drawn(peer));
        candidates.truncate(size as usize);
        candidates.retain(|peer| self.earlier[peer].outcome != Outcome::Complete);
        self.queue.extend(candidates.into_iter().map(|peer| (peer, Purpose::Measure)));
    }
}
