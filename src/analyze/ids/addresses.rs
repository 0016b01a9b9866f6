//! Subnets that hold many IDs, and IDs that answer at many addresses.

use std::cmp::Reverse;

use serde::Serialize;

use crate::analyze::peers::{CrawledPeers, Node, Peer, count_distinct, subnet_of};
use crate::id::Id;
use crate::store::export::AddressNames;

/// A client's table admits no more from one /24.
pub const MAX_IDS_PER_SUBNET: u64 = 10;
/// A node may move during a crawl.
pub const MAX_ADDRESSES_PER_ID: u64 = 2;

/// A /24 at which some node answered.
#[derive(Debug, Serialize)]
pub struct Subnet {
    /// A pseudonym, unless raw addresses were asked for.
    pub subnet: String,
    /// The IDs that answered there, and at how many of its addresses.
    pub nodes: u64,
    pub addresses: u64,
    /// Further IDs there that the crawler's caps left unasked.
    pub crowded: u64,
}

#[derive(Debug, Serialize)]
pub struct SharedId {
    pub id: Id,
    /// Where it answered.
    pub addresses: u64,
    pub subnets: u64,
    /// Further addresses of it that the crawler's caps left unasked.
    pub crowded: u64,
}

pub fn dense_subnets(crawls: &[&CrawledPeers], names: &AddressNames) -> Vec<Subnet> {
    let subnet = |peer: &Peer| subnet_of(peer.contact.ip);
    let nodes = crawls.iter().flat_map(|crawl| crawl.nodes());
    // The closed ports of a node that answered hide nothing.
    let mut peers: Vec<_> = nodes
        .flat_map(|node| {
            let is_hidden = node.is_crowded();
            node.peers().iter().filter(move |it| it.answered() || is_hidden && it.is_crowded())
        })
        .collect();
    peers.sort_by_cached_key(|peer| subnet(peer));
    let mut dense: Vec<_> = peers
        .chunk_by(|a, b| subnet(a) == subnet(b))
        .filter(|peers| peers.len() as u64 > MAX_IDS_PER_SUBNET)
        .map(|peers| {
            let with = |test: fn(&Peer) -> bool| {
                peers.iter().filter(move |peer| test(peer)).map(|peer| peer.contact)
            };
            let first_id = peers.iter().map(|peer| peer.contact.id).min();
            let subnet = Subnet {
                subnet: names.subnet(subnet(peers[0])),
                nodes: count_distinct(with(Peer::answered).map(|contact| contact.id)),
                addresses: count_distinct(with(Peer::answered).map(|contact| contact.ip)),
                crowded: count_distinct(with(Peer::is_crowded).map(|contact| contact.id)),
            };
            (subnet, first_id)
        })
        .filter(|(it, _)| it.nodes > 0 && it.nodes + it.crowded > MAX_IDS_PER_SUBNET)
        .collect();
    // Ties go by ID: the order of the addresses would tell something of what pseudonyms hide.
    dense.sort_by_key(|(it, first_id)| (Reverse(it.nodes + it.crowded), *first_id));
    dense.into_iter().map(|(subnet, _)| subnet).collect()
}

pub fn shared_ids(crawls: &[&CrawledPeers]) -> Vec<SharedId> {
    let nodes = crawls.iter().flat_map(|crawl| crawl.nodes());
    let mut shared: Vec<_> = nodes
        .filter(|node| node.peers().len() as u64 > MAX_ADDRESSES_PER_ID)
        .map(SharedId::of)
        .filter(|id| id.addresses > MAX_ADDRESSES_PER_ID)
        .collect();
    shared.sort_by_key(|it| (Reverse(it.addresses), it.id));
    shared
}

impl SharedId {
    fn of(node: Node) -> Self {
        let ips = || node.answering().map(|peer| peer.contact.ip);
        let crowded = node.peers().iter().filter(|it| it.is_crowded()).map(|it| it.contact.ip);
        let addresses = count_distinct(ips());
        Self {
            id: node.id(),
            addresses,
            subnets: count_distinct(ips().map(subnet_of)),
            crowded: count_distinct(ips().chain(crowded)) - addresses,
        }
    }
}
