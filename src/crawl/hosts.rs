//! Which of the peers that claim one IP are asked, and in which order.
//!
//! They share a flood limit, so every request to a dead port delays the live one. They are tried
//! one at a time, and the one that most replies have listed goes first.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use foldhash::HashMap;

use super::directory::Directory;
use super::record::{PeerIndex, Purpose, Subnet};
use super::suspects::{MAX_IDS_PER_ADDRESS, MAX_IDS_PER_IP};

/// With the flood limit, these cap the traffic that invented contacts can direct at a bystander.
const MAX_ASKED_PER_IP: usize = 16;
const MAX_ASKED_PER_SUBNET: u16 = 256;
/// Bounds the work of choosing among them.
const MAX_CLAIMS_PER_IP: usize = 1024;
/// At an IP that many peers claim, a peer is left out once so many others have been silent.
/// Only those that were listed at least as often count.
const MAX_SILENT_RIVALS: usize = 3;
/// A crawl needs an answer soon, and a burst has room for three attempts at each of three seeds.
const SEEDS_AT_ONCE: usize = 3;

/// How far the crawl has got with a peer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    /// It is not to be asked.
    LeftOut,
    Waiting(Purpose),
    /// It is queued or has been asked, and has neither answered nor been given up.
    Trying(Purpose),
    Answered,
    Silent,
    /// It was asked, and faults of our own left it without a verdict.
    Unknown,
}

#[derive(Debug, Default)]
pub struct Hosts {
    /// By peer.
    status: Vec<Status>,
    first_at: HashMap<Ipv4Addr, PeerIndex>,
    /// All the peers of each IP that has several. Ordered, so that a seed gives one crawl.
    shared: BTreeMap<Ipv4Addr, Vec<PeerIndex>>,
    asked_in: HashMap<Subnet, u16>,
}

impl Hosts {
    pub fn set(&mut self, peer: PeerIndex, status: Status) {
        if self.status.len() <= peer as usize {
            self.status.resize(peer as usize + 1, Status::LeftOut);
        }
        self.status[peer as usize] = status;
    }

    fn status(&self, peer: PeerIndex) -> Status {
        self.status.get(peer as usize).copied().unwrap_or(Status::LeftOut)
    }

    /// Takes in a new peer, or one that an earlier run asked. False if there is no room for it.
    pub fn enter(&mut self, peer: PeerIndex, ip: Ipv4Addr, status: Status) -> bool {
        let asked = self.asked_in.entry(Subnet::of(ip)).or_default();
        match status {
            Status::Waiting(_) if *asked >= MAX_ASKED_PER_SUBNET => return false,
            Status::Waiting(_) => {}
            _ => *asked = asked.saturating_add(1),
        }
        let first = *self.first_at.entry(ip).or_insert(peer);
        if first != peer {
            let claims = self.shared.entry(ip).or_insert_with(|| vec![first]);
            if claims.len() == MAX_CLAIMS_PER_IP {
                return false;
            }
            claims.push(peer);
        }
        self.set(peer, status);
        true
    }

    fn count(&self, claims: &[PeerIndex], is_counted: impl Fn(Status) -> bool) -> usize {
        claims.iter().filter(|&&peer| is_counted(self.status(peer))).count()
    }

    fn with(&self, claims: &[PeerIndex], status: Status) -> Vec<PeerIndex> {
        claims.iter().copied().filter(|&peer| self.status(peer) == status).collect()
    }

    /// The peer to try next at this peer's IP, if it is time for one.
    pub fn next_beside(
        &mut self,
        peer: PeerIndex,
        is_seed: bool,
        peers: &Directory,
    ) -> Option<(PeerIndex, Purpose)> {
        let ip = peers[peer].ip;
        let next = match (self.shared.get(&ip), self.status(peer)) {
            (None, Status::Waiting(purpose)) => (peer, purpose),
            (None, _) => return None,
            (Some(claims), _) => {
                let trying = self.count(claims, |status| matches!(status, Status::Trying(_)));
                if trying >= if is_seed { SEEDS_AT_ONCE } else { 1 } {
                    return None;
                }
                self.best(claims, peers)?
            }
        };
        let asked = self.asked_in.entry(Subnet::of(ip)).or_default();
        if *asked >= MAX_ASKED_PER_SUBNET {
            return None;
        }
        *asked += 1;
        self.set(next.0, Status::Trying(next.1));
        Some(next)
    }

    /// The peer to ask in place of a queued one. Another at its IP may be listed more often by now.
    pub fn reconsider(
        &mut self,
        (peer, purpose): (PeerIndex, Purpose),
        peers: &Directory,
    ) -> Option<(PeerIndex, Purpose)> {
        let claims = self.shared.get(&peers[peer].ip);
        let Some(claims) = claims.filter(|_| self.status(peer) == Status::Trying(purpose)) else {
            return Some((peer, purpose));
        };
        self.status[peer as usize] = Status::Waiting(purpose);
        let best = self.best(claims, peers)?;
        self.set(best.0, Status::Trying(best.1));
        Some(best)
    }

    /// The waiting peer that was listed most often, if any is worth asking.
    fn best(&self, claims: &[PeerIndex], peers: &Directory) -> Option<(PeerIndex, Purpose)> {
        let asked = self.count(claims, |status| !matches!(status, Status::Waiting(_)));
        if asked >= MAX_ASKED_PER_IP {
            return None;
        }
        let answered = self.with(claims, Status::Answered);
        let candidate = |&peer: &PeerIndex| {
            let Status::Waiting(purpose) = self.status(peer) else { return None };
            let is_found = answered.iter().any(|&other| peers[other].id == peers[peer].id);
            (!is_found && !has_too_many_ids(&answered, peer, peers)).then_some((peer, purpose))
        };
        let candidates = claims.iter().filter_map(candidate);
        let best = candidates.min_by_key(|&(peer, _)| Reverse(peers.listings(peer)))?;
        let mut rivals = self.with(claims, Status::Silent);
        rivals.retain(|&rival| peers.listings(rival) >= peers.listings(best.0));
        (claims.len() <= MAX_IDS_PER_IP as usize || rivals.len() < MAX_SILENT_RIVALS)
            .then_some(best)
    }

    /// Whether so many IDs have answered at its address or IP that its table will not count.
    pub fn is_discredited(&self, peer: PeerIndex, peers: &Directory) -> bool {
        let claims = self.shared.get(&peers[peer].ip);
        claims.is_some_and(|it| has_too_many_ids(&self.with(it, Status::Answered), peer, peers))
    }

    /// Whether downloads at this IP should leave its flood limit to the peers not yet tried,
    /// because these look likely to discredit it.
    pub fn is_under_suspicion(&self, ip: Ipv4Addr) -> bool {
        self.shared.get(&ip).is_some_and(|claims| {
            claims.len() > MAX_IDS_PER_IP as usize
                && self.count(claims, |status| matches!(status, Status::Trying(_))) > 0
                && self.count(claims, |status| status == Status::Answered)
                    > self.count(claims, |status| status == Status::Silent)
        })
    }

    /// One peer of each IP that has several.
    pub fn one_of_each_shared(&self) -> Vec<PeerIndex> {
        self.shared.values().map(|claims| claims[0]).collect()
    }

    /// Gives up the peers that still wait, and returns them.
    pub fn leave_out_waiting(&mut self) -> Vec<PeerIndex> {
        let claims = self.shared.values().flatten().copied();
        let waiting: Vec<_> =
            claims.filter(|&peer| matches!(self.status(peer), Status::Waiting(_))).collect();
        waiting.iter().for_each(|&peer| self.set(peer, Status::LeftOut));
        waiting
    }
}

/// `answered` holds the peers that answered at this peer's IP.
fn has_too_many_ids(answered: &[PeerIndex], peer: PeerIndex, peers: &Directory) -> bool {
    let at_port = answered.iter().filter(|&&other| peers[other].udp_port == peers[peer].udp_port);
    answered.len() > MAX_IDS_PER_IP as usize || at_port.count() > MAX_IDS_PER_ADDRESS as usize
}
