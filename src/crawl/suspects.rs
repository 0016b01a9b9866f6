//! The anomalies that show only when all peers of a crawl are compared.

use std::hash::Hash;
use std::net::{Ipv4Addr, SocketAddrV4};

use foldhash::{HashMap, HashSet};

use super::record::{Anomaly, Outcome, Subnet, Visit};
use super::reply::REPLY_SIZE;
use crate::id::Id;
use crate::wire::Contact;

/// A client ignores requests for any ID but its own.
pub const MAX_IDS_PER_ADDRESS: u32 = 1;
/// A few clients may share an IP behind one router.
pub const MAX_IDS_PER_IP: u32 = 8;
/// A node may move during a crawl.
const MAX_ADDRESSES_PER_ID: u32 = 2;

/// What the crawler concluded about one peer.
pub type Verdict = (Outcome, Option<Anomaly>);

pub struct Suspects<'a> {
    peers: &'a [Contact],
    outcomes: Vec<Option<Outcome>>,
    inventive: HashSet<Subnet>,
    shared_addresses: HashSet<SocketAddrV4>,
    shared_ips: HashSet<Ipv4Addr>,
    shared_ids: HashSet<Id>,
}

impl<'a> Suspects<'a> {
    /// `verdicts` is by peer. Only peers that answered count: anyone can list an address or an
    /// ID that is not theirs.
    pub fn among(peers: &'a [Contact], verdicts: &[Option<Verdict>]) -> Self {
        let judged = || peers.iter().zip(verdicts).filter_map(|(peer, it)| Some((peer, (*it)?)));
        let answering = || judged().filter(|(_, (outcome, _))| outcome.answered()).map(|it| it.0);
        let inventors = judged().filter(|(_, (_, anomaly))| *anomaly == Some(Anomaly::Inventive));
        Self {
            peers,
            outcomes: verdicts.iter().map(|it| it.map(|(outcome, _)| outcome)).collect(),
            inventive: inventors.map(|(peer, _)| Subnet::of(peer.ip)).collect(),
            shared_addresses: more_than(MAX_IDS_PER_ADDRESS, answering().map(Contact::address)),
            shared_ips: more_than(MAX_IDS_PER_IP, answering().map(|peer| peer.ip)),
            shared_ids: more_than(MAX_ADDRESSES_PER_ID, answering().map(|peer| peer.id)),
        }
    }

    /// The visit's anomaly. One that casts doubt on the peer's existence goes before its own.
    pub fn anomaly(&self, visit: &Visit) -> Option<Anomaly> {
        let peer = &self.peers[visit.peer as usize];
        if !visit.outcome.answered() {
            visit.anomaly
        } else if self.inventive.contains(&Subnet::of(peer.ip)) {
            Some(Anomaly::Inventive)
        } else if self.shared_addresses.contains(&peer.address())
            || self.shared_ips.contains(&peer.ip)
        {
            Some(Anomaly::SharedAddress)
        } else if self.shared_ids.contains(&peer.id) {
            Some(Anomaly::SharedId)
        } else {
            visit.anomaly.or_else(|| self.is_phantom(visit).then_some(Anomaly::Phantom))
        }
    }

    /// A table that our address filter mostly forbids could not be tested.
    fn is_phantom(&self, visit: &Visit) -> bool {
        let outcomes = || visit.table.iter().map(|&contact| self.outcomes[contact as usize]);
        visit.table.len() >= REPLY_SIZE
            && outcomes().all(|outcome| outcome.is_some_and(|outcome| !outcome.answered()))
            && 2 * outcomes().filter(|&it| it == Some(Outcome::Filtered)).count()
                < visit.table.len()
    }
}

/// The keys that occur more than `most` times.
fn more_than<K: Copy + Eq + Hash>(most: u32, keys: impl Iterator<Item = K>) -> HashSet<K> {
    let mut counts: HashMap<K, u32> = HashMap::default();
    keys.for_each(|key| *counts.entry(key).or_default() += 1);
    counts.into_iter().filter(|&(_, count)| count > most).map(|(key, _)| key).collect()
}
