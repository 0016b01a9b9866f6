//! The questions for one peer, and what its answers add up to.

use arrayvec::ArrayVec;

use super::coverage::Coverage;
use super::directory::Directory;
use super::record::{Anomaly, PeerIndex, WholeBuckets};
use crate::id::{Distance, Id};
use crate::routing::diversity::LEVEL4_INDICES;
use crate::routing::{Layout, Region};
use crate::wire::Contact;

/// The most contacts that a request can ask for.
pub const REPLY_SIZE: usize = 31;
/// A table among four billion nodes takes 59.
const MOST_REPLIES: u8 = 64;
/// A small table that differs at every look will not settle.
const MOST_SHORT_REPLIES: u8 = 5;

/// What is wanted from a peer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Plan {
    /// Ask for its nearest neighbours, who may be in nobody else's table yet.
    pub neighbours: bool,
    /// Ask about a random ID in the zone, which leads from one neighbourhood to the others.
    pub explore: bool,
    /// Download its table from this distance outwards.
    pub table_from: Option<Distance>,
}

impl Plan {
    pub fn level4_start() -> Distance {
        Region { level: 4, index: *LEVEL4_INDICES.start() }.nearest()
    }
}

/// The next thing to ask.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Question {
    /// Any target at about this distance; the `free` bits may take any value.
    Near {
        aim: Distance,
        free: u128,
    },
    Explore,
}

#[derive(Debug)]
pub struct Download {
    /// The part that is still to do.
    plan: Plan,
    coverage: Coverage,
    /// Each bucket comes from the one reply that proved it, so a table that changes between
    /// requests never yields a bucket that did not exist.
    proven: Vec<PeerIndex>,
    /// Listed in regions that are not proven.
    glimpsed: Vec<PeerIndex>,
    /// The last reply, sorted, if it was short; with its aim.
    short: Option<(Distance, Vec<PeerIndex>)>,
    replies: u8,
    short_replies: u8,
    abandoned: bool,
    anomaly: Option<Anomaly>,
}

impl Download {
    pub fn new(plan: Plan) -> Self {
        Self {
            plan,
            coverage: Coverage::default(),
            proven: Vec::new(),
            glimpsed: Vec::new(),
            short: None,
            replies: 0,
            short_replies: 0,
            abandoned: false,
            anomaly: None,
        }
    }

    /// `None` once there is nothing more to learn.
    pub fn question(&self) -> Option<Question> {
        // Enough to make a target hard to guess, and too few to matter to its order.
        const NONCE: u128 = u32::MAX as u128;
        if self.abandoned {
            None
        } else if self.plan.neighbours {
            Some(Question::Near { aim: Distance::new(0), free: NONCE })
        } else if self.plan.explore {
            Some(Question::Explore)
        } else {
            let region = self.missing()?;
            Some(match &self.short {
                Some((aim, _)) => Question::Near { aim: Distance::new(!aim.get()), free: 0 },
                None => Question::Near { aim: region.farthest(), free: region.free_bits() & NONCE },
            })
        }
    }

    fn missing(&self) -> Option<Region> {
        let start = self.plan.table_from?;
        self.coverage.farthest_unproven().filter(|region| region.farthest() >= start)
    }

    pub fn is_complete(&self) -> bool {
        !self.abandoned && self.question().is_none()
    }

    pub fn anomaly(&self) -> Option<Anomaly> {
        self.anomaly
    }

    /// Takes in the answer to the current question, and enters its contacts in the directory.
    pub fn absorb(
        &mut self,
        owner: &Contact,
        target: Id,
        reply: &[Contact],
        peers: &mut Directory,
    ) {
        self.replies += 1;
        if self.plan.neighbours {
            self.plan.neighbours = false;
        } else {
            self.plan.explore = false;
        }
        self.anomaly = self.anomaly.or_else(|| address_anomaly(owner, reply));
        let listed: ArrayVec<PeerIndex, REPLY_SIZE> =
            reply.iter().take(REPLY_SIZE).filter_map(|contact| peers.enter(contact)).collect();

        if let Some(anomaly) = shape_anomaly(owner.id, target, reply) {
            self.anomaly = Some(anomaly);
            self.abandoned = true;
        }
        // A full directory leaves contacts out, and a bucket without them is not whole.
        self.abandoned |= listed.len() < reply.len();
        if self.plan.table_from.is_none() {
            return;
        }
        if self.abandoned {
            self.glimpse(owner.id, &listed, peers);
        } else if let Some(last) = reply.get(REPLY_SIZE - 1) {
            self.short = None;
            let radius = last.id.distance(target).get();
            self.settle(owner.id, owner.id.distance(target), radius, &listed, peers);
        } else {
            self.absorb_short(owner.id, owner.id.distance(target), &listed, peers);
        }
        if self.replies >= MOST_REPLIES && self.question().is_some() {
            self.anomaly = Some(Anomaly::Endless);
            self.abandoned = true;
        }
    }

    /// From eMule a short reply is the whole table, but another client may just send fewer.
    /// It is proof once the opposite target brings the same contacts: the nearest are then also
    /// the farthest.
    fn absorb_short(&mut self, owner: Id, aim: Distance, listed: &[PeerIndex], peers: &Directory) {
        let mut sorted = listed.to_vec();
        sorted.sort_unstable();
        let confirms = |(first_aim, first): &(Distance, Vec<PeerIndex>)| {
            first_aim.get() == !aim.get() && *first == sorted
        };
        if self.short.as_ref().is_some_and(confirms) {
            self.coverage = Coverage::default();
            self.proven.clear();
            self.settle(owner, aim, u128::MAX, listed, peers);
        } else {
            self.glimpse(owner, listed, peers);
            self.short = Some((aim, sorted));
            self.short_replies += 1;
            self.abandoned = self.short_replies >= MOST_SHORT_REPLIES;
        }
    }

    fn settle(
        &mut self,
        owner: Id,
        aim: Distance,
        radius: u128,
        listed: &[PeerIndex],
        peers: &Directory,
    ) {
        let regions = self.coverage.prove(aim, radius);
        let is_settled = |distance| regions.iter().any(|region| region.contains(distance));
        self.glimpsed.retain(|&peer| !is_settled(owner.distance(peers[peer].id)));
        // Doubling would waste a quarter of the memory of a whole crawl.
        if self.proven.capacity() - self.proven.len() < REPLY_SIZE {
            self.proven.reserve_exact(4 * REPLY_SIZE);
        }
        self.proven
            .extend(listed.iter().filter(|&&peer| is_settled(owner.distance(peers[peer].id))));
        self.glimpse(owner, listed, peers);
    }

    fn glimpse(&mut self, owner: Id, listed: &[PeerIndex], peers: &Directory) {
        let is_unproven = |&&peer: &&PeerIndex| self.coverage.lacks(owner.distance(peers[peer].id));
        self.glimpsed.extend(listed.iter().filter(is_unproven));
    }

    pub fn into_table(mut self) -> (Vec<PeerIndex>, WholeBuckets) {
        self.proven.append(&mut self.glimpsed);
        self.proven.sort_unstable();
        self.proven.dedup();
        (self.proven, self.coverage.whole_buckets())
    }
}

/// A reply that is not a run of buckets in XOR order proves nothing.
fn shape_anomaly(owner: Id, target: Id, reply: &[Contact]) -> Option<Anomaly> {
    let ascending = reply.is_sorted_by(|a, b| a.id.distance(target) < b.id.distance(target));
    if !ascending || reply.len() > REPLY_SIZE {
        return Some(Anomaly::Disordered);
    }
    let overfull = reply.windows(Layout::KAD.capacity(Region::ALL) + 1).any(|run| {
        let leaf = Layout::KAD.final_leaf(owner.distance(run[0].id));
        leaf.contains(owner.distance(run[run.len() - 1].id))
    });
    overfull.then_some(Anomaly::Overfull)
}

fn address_anomaly(owner: &Contact, reply: &[Contact]) -> Option<Anomaly> {
    let is_bogus = |contact: &Contact| {
        contact.udp_port == 0
            || contact.ip.is_unspecified()
            || contact.ip.octets()[0] >= 224
            || contact.ip.is_loopback() && !owner.ip.is_loopback()
    };
    if reply.iter().any(is_bogus) {
        return Some(Anomaly::BogusAddress);
    }
    let addresses: ArrayVec<u64, REPLY_SIZE> = reply
        .iter()
        .take(REPLY_SIZE)
        .map(|contact| u64::from(contact.ip.to_bits()) << 16 | u64::from(contact.udp_port))
        .collect();
    let repeated = (1..addresses.len()).any(|end| addresses[..end].contains(&addresses[end]));
    repeated.then_some(Anomaly::RepeatedAddress)
}
