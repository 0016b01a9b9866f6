//! Who joined, left, stayed or changed between two crawls.

use std::net::SocketAddrV4;

use foldhash::HashMap;
use serde::Serialize;

use crate::analyze::peers::{CrawledPeers, Node, Peer};
use crate::crawl::Zone;
use crate::id::Id;
use crate::store::Status;

/// What became of an ID that was reachable in at least one of two crawls.
#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum Change {
    Joined,
    Left,
    /// It answered at the same address and port in both.
    Stayed,
    /// It answered in both, at no common IP address.
    ChangedAddress,
    /// It answered in both at one IP address, but at no common port.
    ChangedPort,
    /// The later crawl does not show whether it was still there.
    MayHaveLeft,
    /// The earlier crawl does not show whether it was there already.
    MayHaveJoined,
}

#[derive(Clone, Copy, Debug)]
pub struct NodeChange {
    pub id: Id,
    pub change: Change,
    /// For one that left or joined: the ID that joined or left at the same address and port.
    pub other_id: Option<Id>,
}

#[derive(Debug, Serialize)]
pub struct Turnover {
    pub joined: u64,
    pub left: u64,
    pub stayed: u64,
    /// These two are among those that stayed.
    pub changed_address: u64,
    pub changed_port: u64,
    /// Each of these is one of those that left and one of those that joined.
    pub changed_id: u64,
    pub may_have_joined: u64,
    pub may_have_left: u64,
    /// In the order of the IDs.
    #[serde(skip)]
    pub changes: Vec<NodeChange>,
}

impl Turnover {
    pub fn of(before: &CrawledPeers, after: &CrawledPeers, zone: Zone) -> Self {
        let is_counted = |node: &Node| zone.contains(node.id()) && node.is(Status::Reachable);
        let mut changes = Vec::new();
        let mut vacated: HashMap<SocketAddrV4, usize> = HashMap::default();
        for node in before.nodes().filter(is_counted) {
            let change = match after.node(node.id()) {
                Some(later) if later.is(Status::Reachable) => movement(node, later),
                later if is_absent(later, after) => Change::Left,
                _ => Change::MayHaveLeft,
            };
            if change == Change::Left {
                vacated.extend(addresses(node).map(|address| (address, changes.len())));
            }
            changes.push(NodeChange { id: node.id(), change, other_id: None });
        }
        for node in after.nodes().filter(is_counted) {
            let change = match before.node(node.id()) {
                Some(earlier) if earlier.is(Status::Reachable) => continue,
                earlier if is_absent(earlier, before) => Change::Joined,
                _ => Change::MayHaveJoined,
            };
            let predecessor = addresses(node)
                .filter_map(|address| vacated.get(&address).copied())
                .find(|&at| change == Change::Joined && changes[at].other_id.is_none());
            let other_id = predecessor.map(|at| {
                changes[at].other_id = Some(node.id());
                changes[at].id
            });
            changes.push(NodeChange { id: node.id(), change, other_id });
        }
        changes.sort_unstable_by_key(|node| node.id);

        let count = |change| changes.iter().filter(|node| node.change == change).count() as u64;
        let (changed_address, changed_port) =
            (count(Change::ChangedAddress), count(Change::ChangedPort));
        Self {
            joined: count(Change::Joined),
            left: count(Change::Left),
            stayed: count(Change::Stayed) + changed_address + changed_port,
            changed_address,
            changed_port,
            changed_id: changes.iter().filter(|node| node.other_id.is_some()).count() as u64 / 2,
            may_have_joined: count(Change::MayHaveJoined),
            may_have_left: count(Change::MayHaveLeft),
            changes,
        }
    }

    pub fn reachable_before(&self) -> u64 {
        self.stayed + self.left + self.may_have_left
    }

    pub fn reachable_after(&self) -> u64 {
        self.stayed + self.joined + self.may_have_joined
    }
}

/// Whether the crawl shows that a node which it did not reach was not there: the node was silent,
/// or the crawl ran to its end without hearing of it.
fn is_absent(node: Option<Node>, crawl: &CrawledPeers) -> bool {
    let is_silent =
        |peer: &Peer| matches!(peer.status, Status::Stale | Status::StaleAlias | Status::Hearsay);
    node.map_or(crawl.is_finished, |it| it.is(Status::Stale) || it.peers().iter().all(is_silent))
}

fn addresses(node: Node<'_>) -> impl Iterator<Item = SocketAddrV4> {
    node.answering().map(|peer| peer.contact.address())
}

fn movement(before: Node, after: Node) -> Change {
    let pairs = || addresses(before).flat_map(|old| addresses(after).map(move |new| (old, new)));
    if pairs().any(|(old, new)| old == new) {
        Change::Stayed
    } else if pairs().any(|(old, new)| old.ip() == new.ip()) {
        Change::ChangedPort
    } else {
        Change::ChangedAddress
    }
}
