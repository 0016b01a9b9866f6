//! A simulated node while it is online, and what it keeps while it is away.

use std::sync::Arc;

use rand::RngCore;

use super::shared::Shared;
use super::wheel::step_at;
use crate::kad::population::NodeIndex;
use crate::node::table::{Entry, Handle};
use crate::node::{BootstrapPeer, Config, Identity, Node};
use crate::random::{self, Random};
use crate::sim::scenario::Group;
use crate::time::Time;

/// By chance and through stale contacts, some tables have a few more leaves than expected.
const SPARE_LEAVES: usize = 3;

pub enum Slot<H: Handle> {
    /// With its nodes.dat. That holds no verify keys, so a key here marks a verified contact.
    Away(Box<[H]>),
    Online(Box<Session<H>>),
}

pub struct Session<H: Handle> {
    pub node: Node<H>,
    pub group: Group,
    pub joined: Time,
    /// The step of its alarm. One that an earlier session left is ignored.
    pub alarm: u64,
    pub next_lookup: Time,
    /// Draws its lookups alone, so that they are the same under every scheme.
    pub lookups: Random,
}

impl<H: Handle> Session<H> {
    pub fn begin(
        shared: &Shared,
        (index, group): (NodeIndex, Group),
        config: Arc<Config>,
        now: Time,
        saved: &[H],
    ) -> Box<Self> {
        let [mut random, mut lookups] = [17, 18]
            .map(|purpose| random::stream(shared.seed, &[purpose, index.into(), now.micros()]));
        let identity = Identity { id: shared.directory.contact(index).id, secret: 0 };
        let mut node = Node::new(now, config, identity, random.next_u64());
        // Tables that grew step by step would leave holes in the heap, which nothing else fills.
        node.reserve_leaves(shared.expected_leaves + SPARE_LEAVES);
        let saved: Vec<_> = saved.iter().map(|it| (it.contact(), it.key() != 0)).collect();
        node.load_contacts(now, &saved);
        let peers = shared.schedule.bootstrap_peers(index, now, &mut random).into_iter();
        node.set_bootstrap_peers(
            peers.map(|peer| BootstrapPeer::Contact(shared.directory.contact(peer))).collect(),
        );
        let next_lookup = now + shared.churn.lookup_pause(&mut lookups);
        Box::new(Self { node, group, joined: now, alarm: step_at(now), next_lookup, lookups })
    }

    pub fn contacts_to_save(&mut self) -> Box<[H]> {
        let save = |entry: &Entry<H>| H::new(&entry.contact(), entry.is_verified().into());
        self.node.contacts_to_save().iter().map(save).collect()
    }
}
