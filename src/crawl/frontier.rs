//! Decides which peers are asked, for what, and in which order.

use std::collections::VecDeque;
use std::net::Ipv4Addr;

use foldhash::HashMap;

use super::directory::Directory;
use super::download::Plan;
use super::record::{Outcome, PeerIndex, Scope, Subnet, Visit};
use super::zone::Zone;
use crate::id::Distance;
use crate::machine::Reachable;
use crate::random::derive;
use crate::wire::Contact;

/// With the flood limit, these cap what invented contacts can aim at a bystander.
const MOST_PEERS_PER_IP: u16 = 16;
const MOST_PEERS_PER_SUBNET: u16 = 256;
/// Per shared prefix length; enough to find some alive where nine in ten are stale.
const MOST_GUIDES: u16 = 64;

/// Why a peer is asked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    /// For the way to the zone.
    Guide,
    /// To list the network before a sample is drawn.
    List,
    /// For what the scope wants.
    Measure,
}

impl Purpose {
    pub fn outcome_if_answered(self, complete: bool) -> Outcome {
        match self {
            Self::Guide => Outcome::Guide,
            Self::List => Outcome::Unsampled,
            Self::Measure if complete => Outcome::Complete,
            Self::Measure => Outcome::Partial,
        }
    }
}

pub struct Frontier {
    scope: Scope,
    zone: Zone,
    reachable: Reachable,
    queue: VecDeque<(PeerIndex, Purpose)>,
    per_ip: HashMap<Ipv4Addr, u16>,
    per_subnet: HashMap<Subnet, u16>,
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
            per_ip: HashMap::default(),
            per_subnet: HashMap::default(),
            guides: HashMap::default(),
            sample_size,
            open: true,
            earlier: HashMap::default(),
        }
    }

    /// Queues a new peer if it is worth asking. Returns an outcome if it may not be asked.
    pub fn offer(&mut self, peer: PeerIndex, contact: &Contact, is_seed: bool) -> Option<Outcome> {
        match self.admit(contact, is_seed) {
            Ok(purpose) => {
                self.queue.push_back((peer, purpose));
                None
            }
            Err(outcome) => outcome,
        }
    }

    /// Counts a peer that an earlier run dealt with against the caps, without queueing it.
    pub fn note_settled(&mut self, contact: &Contact) {
        let _ = self.admit(contact, false);
    }

    fn admit(&mut self, contact: &Contact, is_seed: bool) -> Result<Purpose, Option<Outcome>> {
        if !(self.reachable)(contact.address()) {
            return Err(Some(Outcome::Fenced));
        }
        let purpose = match self.zone.near_miss(contact.id) {
            _ if !self.open => return Err(None),
            None if self.is_listing() => Purpose::List,
            None => Purpose::Measure,
            Some(_) if is_seed => Purpose::Guide,
            Some(shared) => match self.guides.entry(shared).or_default() {
                &mut MOST_GUIDES => return Err(None),
                guides => {
                    *guides += 1;
                    Purpose::Guide
                }
            },
        };
        let at_ip = self.per_ip.entry(contact.ip).or_default();
        let in_subnet = self.per_subnet.entry(Subnet::of(contact.ip)).or_default();
        if *at_ip == MOST_PEERS_PER_IP || *in_subnet == MOST_PEERS_PER_SUBNET {
            return Err(Some(Outcome::Crowded));
        }
        *at_ip += 1;
        *in_subnet += 1;
        Ok(purpose)
    }

    /// The next peer to ask, with its earlier visit if it had one.
    pub fn pop(&mut self) -> Option<(PeerIndex, Purpose, Option<Visit>)> {
        let (peer, purpose) = self.queue.pop_front()?;
        Some((peer, purpose, self.earlier.remove(&peer)))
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
        self.queue.clear();
    }

    /// Ends the listing and queues a uniform sample of the peers that answered. A peer's lot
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
