//! The classified peers of a crawl, grouped into nodes.

use std::net::Ipv4Addr;

use crate::crawl::{Outcome, Zone};
use crate::id::Id;
use crate::store::Status;
use crate::wire::Contact;

/// Every peer that one crawl heard of.
#[derive(Default)]
pub struct CrawledPeers {
    pub zone: Zone,
    /// Whether the crawl went on until it found no new peer.
    pub is_finished: bool,
    /// Sorted by ID.
    peers: Vec<Peer>,
}

#[derive(Clone, Copy, Debug)]
pub struct Peer {
    pub contact: Contact,
    pub status: Status,
    pub outcome: Option<Outcome>,
    /// How many counted tables list it.
    pub listings: u32,
}

impl Peer {
    pub fn answered(&self) -> bool {
        self.outcome.is_some_and(Outcome::answered)
    }

    /// Whether the crawler's caps on one IP or one /24 kept it from being asked.
    pub fn is_crowded(&self) -> bool {
        self.outcome == Some(Outcome::Crowded)
    }
}

impl CrawledPeers {
    pub fn new(zone: Zone, is_finished: bool, mut peers: Vec<Peer>) -> Self {
        peers.sort_unstable_by_key(|peer| (peer.contact.id, peer.contact.address()));
        Self { zone, is_finished, peers }
    }

    /// In the order of their IDs, those outside the zone included.
    pub fn listed_nodes(&self) -> impl Iterator<Item = Node<'_>> {
        self.peers.chunk_by(|a, b| a.contact.id == b.contact.id).map(Node)
    }

    /// The nodes in the zone, in the order of their IDs.
    pub fn nodes(&self) -> impl Iterator<Item = Node<'_>> {
        self.listed_nodes().filter(|node| self.zone.contains(node.id()))
    }

    pub fn node(&self, id: Id) -> Option<Node<'_>> {
        self.nodes_between(id, id).next()
    }

    /// Both ends are included.
    pub fn nodes_between(&self, first: Id, last: Id) -> impl Iterator<Item = Node<'_>> {
        let start = self.peers.partition_point(|peer| peer.contact.id < first);
        let end = self.peers.partition_point(|peer| peer.contact.id <= last);
        self.peers[start..end].chunk_by(|a, b| a.contact.id == b.contact.id).map(Node)
    }
}

/// The peers that have one ID. There is at least one.
#[derive(Clone, Copy)]
pub struct Node<'a>(&'a [Peer]);

impl<'a> Node<'a> {
    pub fn id(self) -> Id {
        self.0[0].contact.id
    }

    pub fn peers(self) -> &'a [Peer] {
        self.0
    }

    /// The peer that stands for the node in the size or the stale share, if it has this status.
    pub fn with_status(self, status: Status) -> Option<&'a Peer> {
        self.0.iter().find(|peer| peer.status == status)
    }

    pub fn is(self, status: Status) -> bool {
        self.with_status(status).is_some()
    }

    pub fn answering(self) -> impl Iterator<Item = &'a Peer> + Clone {
        self.0.iter().filter(|peer| peer.answered())
    }

    /// Whether it answered at all, even with replies that make it doubtful.
    pub fn answered(self) -> bool {
        self.answering().next().is_some()
    }

    /// Whether it answered nowhere, and the crawler's caps left an address of it unasked.
    pub fn is_crowded(self) -> bool {
        !self.answered() && self.0.iter().any(Peer::is_crowded)
    }

    pub fn listings(self) -> u64 {
        self.0.iter().map(|peer| u64::from(peer.listings)).sum()
    }
}

/// The first address of the /24.
pub fn subnet_of(ip: Ipv4Addr) -> Ipv4Addr {
    Ipv4Addr::from_bits(ip.to_bits() & !0xff)
}

pub fn count_distinct<T: Ord>(values: impl Iterator<Item = T>) -> u64 {
    values.collect::<std::collections::BTreeSet<_>>().len() as u64
}
