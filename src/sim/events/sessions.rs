//! How members join and leave.

use rand::seq::IndexedRandom;
use rand::{Rng, RngCore};

use super::engine::EventSimulator;
use crate::node::table::Entry;
use crate::node::{BootstrapPeer, Identity, Node};
use crate::random;
use crate::sim::population::NodeIndex;

/// A joining node knows this many that are online, as from a fresh bootstrap list.
const BOOTSTRAP_PEERS: usize = 5;

impl EventSimulator {
    /// Begins the member's next session or absence.
    pub(super) fn turn(&mut self, member: NodeIndex) {
        let slot = &mut self.slots[member as usize];
        let (period, joins) = if std::mem::replace(&mut slot.is_born, true) {
            (self.churn.period(&mut slot.churn_rng), slot.node.is_none())
        } else {
            (self.churn.rest_of_period(&mut slot.churn_rng), slot.churn_rng.random())
        };
        slot.turn = self.now + period;
        if joins { self.join(member) } else { self.leave(member) }
    }

    fn join(&mut self, member: NodeIndex) {
        let Self { now, ref network, ref online, .. } = *self;
        let slot = &mut self.slots[member as usize];
        let mut random = random::stream(slot.churn_rng.next_u64(), &[]);
        let secret = random::derive(self.seed, &[5, member.into()]) as u32;
        let identity = Identity { id: network.contact(member).id, secret };
        let config = self.configs[slot.group as usize].clone();
        let mut node = Box::new(Node::new(now, config, identity, random.next_u64()));
        let saved = std::mem::take(&mut slot.saved);
        let saved: Vec<_> =
            saved.iter().map(|item| (network.contact(item / 2), item % 2 == 1)).collect();
        node.load_contacts(now, &saved);
        let bootstrap_peers = online.choose_multiple(&mut random, BOOTSTRAP_PEERS);
        node.set_bootstrap_peers(
            bootstrap_peers.map(|&door| BootstrapPeer::Contact(network.contact(door))).collect(),
        );
        slot.node = Some(node);
        slot.joined = now;
        slot.next_lookup = now + self.churn.lookup_pause(&mut slot.churn_rng);
        slot.rank = online.len() as u32;
        self.online.push(member);
    }

    /// Without a word to anyone.
    fn leave(&mut self, member: NodeIndex) {
        self.count_time_online(member);
        let Some(mut node) = self.slots[member as usize].node.take() else { return };
        let item =
            |entry: &Entry| Some(2 * self.member_of(entry)? + u32::from(entry.is_verified()));
        let saved = node.contacts_to_save().iter().filter_map(item).collect();
        let slot = &mut self.slots[member as usize];
        slot.saved = saved;
        let rank = slot.rank;
        self.online.swap_remove(rank as usize);
        if let Some(&moved) = self.online.get(rank as usize) {
            self.slots[moved as usize].rank = rank;
        }
    }
}
