//! The questions for one peer, and what its answers add up to.

use super::directory::Directory;
use super::record::{Anomaly, PeerIndex, WholeBuckets};
use super::reply::{self, REPLY_SIZE, Run};
use crate::id::{Distance, Id};
use crate::kad::diversity::LEVEL4_INDICES;
use crate::kad::{Layout, Region};
use crate::wire::Contact;

/// Even among four billion nodes, a table takes only 59 replies.
const MAX_REPLIES: u8 = 64;
/// A small table that changes between all replies can never be proved.
const MAX_SHORT_REPLIES: u8 = 5;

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
        distance: Distance,
        free: u128,
    },
    Explore,
}

#[derive(Clone, Debug)]
pub struct Download {
    /// The part that is still to do.
    plan: Plan,
    coverage: Coverage,
    /// Each bucket comes from the one reply that proved it, so a table that changes between
    /// requests never yields a bucket that did not exist.
    proven: Vec<PeerIndex>,
    /// Listed in buckets that are not proven, each with its bucket.
    tentative: Vec<(Region, PeerIndex)>,
    /// The last reply, sorted, if it was short; with its target's distance from the peer.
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
            tentative: Vec::new(),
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
            Some(Question::Near { distance: Distance::new(0), free: NONCE })
        } else if self.plan.explore {
            Some(Question::Explore)
        } else {
            let region = self.missing()?;
            Some(match &self.short {
                Some((distance, _)) => {
                    Question::Near { distance: Distance::new(!distance.get()), free: 0 }
                }
                None => {
                    Question::Near { distance: region.farthest(), free: region.free_bits() & NONCE }
                }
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

    /// Asks no more of a peer that cannot be believed.
    pub fn abandon(&mut self, anomaly: Anomaly) {
        self.anomaly = Some(anomaly);
        self.abandoned = true;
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
        self.anomaly = self.anomaly.or_else(|| reply::address_anomaly(owner, reply));
        let listed = peers.enter_reply(reply);
        let runs = reply::runs(owner.id, target, reply).inspect_err(|&it| self.abandon(it));
        // A full directory leaves contacts out, and a bucket without them is not whole.
        self.abandoned |= listed.len() < reply.len();
        if self.plan.table_from.is_none() {
            return;
        }
        let Some(runs) = runs.ok().filter(|_| !self.abandoned) else {
            let bucket = |peer| Layout::KAD.final_leaf(owner.id.distance(peers[peer].id));
            let listed = listed.into_iter().map(|peer| (bucket(peer), peer));
            return self
                .tentative
                .extend(listed.filter(|&(bucket, _)| self.coverage.lacks(bucket)));
        };
        let distance = owner.id.distance(target);
        let radius = match reply.get(REPLY_SIZE - 1) {
            Some(last) => {
                self.short = None;
                Some(last.id.distance(target).get())
            }
            None => self.confirm_short(distance, &listed).then_some(u128::MAX),
        };
        let regions =
            radius.map(|radius| self.coverage.prove(distance, radius)).unwrap_or_default();
        self.file_contacts(&regions, &runs, &listed);
        if self.replies >= MAX_REPLIES && self.question().is_some() {
            self.abandon(Anomaly::Endless);
        }
    }

    /// From eMule a short reply is the full table, but another client may just send fewer.
    /// So the opposite target is asked too. If it brings the same contacts, the nearest are also
    /// the farthest, and there are no others.
    fn confirm_short(&mut self, distance: Distance, listed: &[PeerIndex]) -> bool {
        let mut sorted = listed.to_vec();
        sorted.sort_unstable();
        let confirms = |(first_distance, first): &(Distance, Vec<PeerIndex>)| {
            first_distance.get() == !distance.get() && *first == sorted
        };
        if self.short.as_ref().is_some_and(confirms) {
            self.coverage = Coverage::default();
            self.proven.clear();
            return true;
        }
        self.short = Some((distance, sorted));
        self.short_replies += 1;
        self.abandoned = self.short_replies >= MAX_SHORT_REPLIES;
        false
    }

    /// Files a reply's contacts, given the regions that it has just proved.
    fn file_contacts(&mut self, regions: &[Region], runs: &[Run], listed: &[PeerIndex]) {
        let is_proven = |bucket| regions.iter().any(|&region| encloses(region, bucket));
        self.tentative.retain(|&(bucket, _)| !is_proven(bucket));
        // Doubling would waste a quarter of the memory of a large crawl.
        if self.proven.capacity() - self.proven.len() < REPLY_SIZE {
            self.proven.reserve_exact(5 * REPLY_SIZE);
        }
        for &Run { bucket, ref places } in runs {
            let peers = &listed[places.clone()];
            if is_proven(bucket) {
                self.proven.extend_from_slice(peers);
            } else if self.coverage.lacks(bucket) {
                self.tentative.extend(peers.iter().map(|&peer| (bucket, peer)));
            }
        }
    }

    pub fn into_table(mut self) -> (Vec<PeerIndex>, WholeBuckets) {
        self.proven.extend(self.tentative.iter().map(|&(_, peer)| peer));
        self.proven.sort_unstable();
        self.proven.dedup();
        (self.proven, self.coverage.whole_buckets())
    }
}

/// Which parts of a peer's table its replies have proved.
///
/// A full reply lists the contacts nearest to its target, so nothing else lies nearer than the
/// last one. Every region inside that radius is known exactly, as of that one reply.
#[derive(Clone, Debug)]
struct Coverage {
    /// Disjoint, nearest first, and never finer than a bucket.
    unproven: Vec<Region>,
}

impl Default for Coverage {
    fn default() -> Self {
        Self { unproven: vec![Region::ALL] }
    }
}

impl Coverage {
    /// The far end of what is still unknown. Asking there wastes least: the reply spills over
    /// into nearer regions, which are unknown too.
    fn farthest_unproven(&self) -> Option<Region> {
        self.unproven.last().copied()
    }

    /// Notes that every contact within `radius` of the target was listed.
    /// Returns the regions that this newly proves.
    fn prove(&mut self, target: Distance, radius: u128) -> Vec<Region> {
        let mut proven = Vec::new();
        let mut position = 0;
        while let Some(&region) = self.unproven.get(position) {
            let near_edge = (region.nearest().get() ^ target.get()) & !region.free_bits();
            if near_edge | region.free_bits() <= radius {
                proven.push(self.unproven.remove(position));
            } else if near_edge <= radius && Layout::KAD.may_split(region) {
                self.unproven.splice(position..=position, region.halves());
            } else {
                position += 1;
            }
        }
        proven
    }

    /// Whether this bucket is still unproven.
    fn lacks(&self, bucket: Region) -> bool {
        self.unproven.iter().rev().any(|&region| encloses(region, bucket))
    }

    fn whole_buckets(&self) -> WholeBuckets {
        let whole = LEVEL4_INDICES.filter(|&index| !self.lacks(Region { level: 4, index }));
        WholeBuckets(whole.fold(0, |mask, index| mask | 1 << index))
    }
}

fn encloses(outer: Region, inner: Region) -> bool {
    let finer = inner.level.checked_sub(outer.level);
    finer.is_some_and(|finer| inner.index.unbounded_shr(finer.into()) == outer.index)
}
