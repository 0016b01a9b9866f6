//! The event loop: wakes nodes, and carries their messages.
//!
//! Messages travel as values. Encoding and encrypting them would change nothing but the speed.

use std::net::Ipv4Addr;
use std::sync::Arc;
use std::time::Duration;

use rand::seq::IndexedRandom;
use rand::{Rng, RngCore};

use super::attackers::Attackers;
use super::churn::Churn;
use super::observed::Window;
use super::wheel::Wheel;
use crate::id::Id;
use crate::kad::envelope::Envelope;
use crate::kad::population::NodeIndex;
use crate::node::table::Entry;
use crate::node::{BootstrapPeer, Config, Event, Identity, LookupKind, Node, Queue};
use crate::prefetch::{Depth, prefetch};
use crate::random::{self, Random};
use crate::sim::network::{Network, TooLarge};
use crate::sim::round_trips::Location;
use crate::sim::scenario::{ByGroup, Group, Scenario};
use crate::time::Time;
use crate::wire::Contact;

/// The clock moves in steps. Events within one cannot affect each other across nodes, so what
/// they need can be fetched from memory all at once.
const STEP_MICROS: u64 = 10_000;
/// So many events are prefetched together; their memory fits the second-level cache.
const BATCH: usize = 64;
/// A joining node knows this many that are online, as from a fresh bootstrap list.
const BOOTSTRAP_PEERS: usize = 5;

/// A node, whether online or not.
pub(super) struct Slot {
    pub node: Option<Box<Node>>,
    pub group: Group,
    pub joined: Time,
    /// When it next joins or leaves.
    next_change: Time,
    next_lookup: Time,
    /// Draws its sessions and lookups alone, so that they are the same under every scheme.
    churn_rng: Random,
    is_born: bool,
    /// Its place in `online`.
    rank: u32,
    /// Its nodes.dat: each contact's index, doubled, plus one if it is verified.
    saved: Box<[u32]>,
    /// The attackers in it, whose IDs do not follow from an index.
    saved_attackers: Box<[(Contact, bool)]>,
}

struct Packet {
    from: NodeIndex,
    to: NodeIndex,
    envelope: Envelope,
}

pub struct EventSimulator {
    pub now: Time,
    pub delivered: u64,
    pub windows: Vec<Window>,
    pub(super) scenario: Scenario,
    pub(super) network: Network,
    pub(super) slots: Vec<Slot>,
    pub(super) online: Vec<NodeIndex>,
    pub(super) attackers: Attackers,
    churn: Churn,
    configs: ByGroup<Arc<Config>>,
    pub(super) seed: u64,
    locations: Vec<Location>,
    /// When to wake each node. It may be woken early.
    alarms: Wheel<NodeIndex>,
    packets: Wheel<Packet>,
    /// Lent to each node in turn, until [`EventSimulator::send_outgoing`] takes it back.
    queue: Queue,
}

impl EventSimulator {
    pub fn new(scenario: &Scenario, churn: &Churn, seed: u64) -> Result<Self, TooLarge> {
        let honest = scenario.size - scenario.attackers;
        let network = Network::new(honest.saturating_mul(2), 0.0, seed)?;
        // They attack a grown network. Earlier they would outnumber its founders.
        let grown = Time::ZERO + Churn::growth_time(scenario.size);
        let attackers =
            Attackers::new(&network, scenario.attackers, scenario.design.layout, grown, seed);
        let slot = |index: NodeIndex| {
            let mut churn_rng = random::stream(seed, &[13, index.into()]);
            let birth = Time::ZERO + Churn::birth(scenario.size, &mut churn_rng);
            Slot {
                node: None,
                group: Group::of(seed, index, scenario.deployed),
                joined: birth,
                next_change: birth,
                next_lookup: birth,
                churn_rng,
                is_born: false,
                rank: 0,
                saved: Box::default(),
                saved_attackers: Box::default(),
            }
        };
        let slots: Vec<_> = network.nodes().map(slot).collect();
        let mut alarms = Wheel::new();
        (0..).zip(&slots).for_each(|(index, slot)| alarms.push(step_at(slot.next_change), index));
        let locate = |index| scenario.round_trips.locate(seed, index);
        let config = |group| Config {
            layout: scenario.design.layout,
            scheme: scenario.scheme_of(group),
            parallelism: scenario.design.parallelism,
            reachable: Arc::new(|_| true),
            timer_resolution: churn.timer_resolution,
            verify_key: cheap_verify_key,
        };
        Ok(Self {
            now: Time::ZERO,
            delivered: 0,
            windows: Vec::new(),
            scenario: scenario.clone(),
            locations: network.nodes().map(locate).collect(),
            network,
            attackers,
            alarms,
            slots,
            online: Vec::new(),
            churn: *churn,
            configs: Group::BOTH.map(config).map(Arc::new),
            packets: Wheel::new(),
            queue: Queue::default(),
            seed,
        })
    }

    pub fn run_until(&mut self, end: Time) {
        while self.alarms.next() < step_at(end) {
            self.now = Time::ZERO + Duration::from_micros(self.alarms.next() * STEP_MICROS);
            let (mut packets, mut alarms) = (self.packets.advance(), self.alarms.advance());
            let mut due = packets.drain(..);
            while due.len() > 0 {
                let batch = &due.as_slice()[..due.len().min(BATCH)];
                let for_message = |node: &Node, depth, Packet { from, envelope, .. }: &Packet| {
                    node.prefetch_message(
                        depth,
                        *self.network.address(*from).ip(),
                        &envelope.message,
                    )
                };
                self.prefetch(batch, |packet| packet.to, for_message);
                due.by_ref().take(BATCH).for_each(|packet| self.deliver(packet));
            }
            drop(due);
            for batch in alarms.chunks(BATCH) {
                let for_tick =
                    |node: &Node, depth, _: &NodeIndex| node.prefetch_tick(depth, self.now);
                self.prefetch(batch, |&index| index, for_tick);
                batch.iter().for_each(|&index| self.wake(index));
            }
            self.introduce_attackers();
            alarms.clear();
            self.packets.give_back(packets);
            self.alarms.give_back(alarms);
        }
        self.now = end;
    }

    #[inline]
    fn prefetch<T>(
        &self,
        events: &[T],
        index: impl Fn(&T) -> NodeIndex,
        prefetch_node: impl Fn(&Node, Depth, &T),
    ) {
        let slots = || events.iter().map(|event| (&self.slots[index(event) as usize], event));
        let nodes = || slots().filter_map(|(slot, event)| Some((slot.node.as_deref()?, event)));
        slots().for_each(|(slot, _)| prefetch(slot));
        nodes().for_each(|(node, _)| prefetch(node));
        for depth in Depth::ALL {
            nodes().for_each(|(node, event)| prefetch_node(node, depth, event));
        }
    }

    fn deliver(&mut self, Packet { from, to, envelope }: Packet) {
        let Some(node) = &mut self.slots[to as usize].node else { return };
        self.delivered += 1;
        node.swap_queue(&mut self.queue);
        // A node may drop a message, such as a reply to its earlier session.
        let _ = node.handle(self.now, self.network.address(from), envelope);
        self.send_outgoing(to);
    }

    fn wake(&mut self, index: NodeIndex) {
        let now = self.now;
        if now >= self.slots[index as usize].next_change {
            self.join_or_leave(index);
        }
        let slot = &mut self.slots[index as usize];
        let mut events = Vec::new();
        if let Some(node) = &mut slot.node {
            node.swap_queue(&mut self.queue);
            node.tick(now);
            if now >= slot.next_lookup {
                slot.next_lookup = now + self.churn.lookup_pause(&mut slot.churn_rng);
                let target = Id::new(slot.churn_rng.random());
                if let Some(window) = self.windows.last_mut().filter(|last| now < last.span.end) {
                    window.groups[slot.group as usize].begun += 1;
                }
                if node.has_joined() {
                    node.look_up(now, target, LookupKind::Route);
                }
            }
            events = node.take_events();
        }
        let alarm = slot.node.as_ref().map_or(slot.next_change, |node| {
            node.next_tick().min(slot.next_lookup).min(slot.next_change)
        });
        self.alarms.push(step_at(alarm), index);
        for event in events {
            if let Event::Ended { trace, .. } = event {
                self.count_lookup(index, &trace);
            }
        }
        self.send_outgoing(index);
    }

    #[inline]
    fn introduce_attackers(&mut self) {
        while let Some((from, mut victims)) = self.attackers.next_due(self.now) {
            let Some(to) = victims.find(|&to| self.slots[to as usize].node.is_some()) else {
                continue;
            };
            let round_trip = self.scenario.round_trips.to_attacker(&self.locations[to as usize]);
            let envelope = Attackers::ping(self.network.population().id(to));
            self.packets.push(arrival_step(self.now, round_trip), Packet { from, to, envelope });
        }
    }

    /// Sends what the node has to send.
    fn send_outgoing(&mut self, from: NodeIndex) {
        let Slot { node: Some(node), group, .. } = &mut self.slots[from as usize] else { return };
        let mut sent = 0;
        while let Some((address, envelope)) = node.poll_outgoing() {
            sent += 1;
            let Some(to) = self.network.node_at(address) else {
                let Some(attacker) = self.attackers.at(&self.network, address) else { continue };
                let table = node.table().entries().map(|Entry { contact, .. }| {
                    (contact.id, self.attackers.at(&self.network, contact.address()).is_some())
                });
                let id = self.network.population().id(from);
                if let Some(envelope) =
                    self.attackers.answer(&self.network, attacker, id, table, envelope)
                {
                    // An attacker needs no turn of its own, so both ways are travelled at once.
                    let round_trip =
                        self.scenario.round_trips.to_attacker(&self.locations[from as usize]);
                    let one_way = arrival_step(Time::ZERO, round_trip).max(1);
                    let packet = Packet { from: attacker, to: from, envelope };
                    self.packets.push(step_at(self.now) + 2 * one_way, packet);
                }
                continue;
            };
            let [here, there] = [from, to].map(|index| &self.locations[index as usize]);
            let arrival = arrival_step(self.now, self.scenario.round_trips.between(here, there));
            self.packets.push(arrival, Packet { from, to, envelope });
        }
        node.swap_queue(&mut self.queue);
        if let Some(window) = self.windows.last_mut().filter(|last| self.now < last.span.end) {
            window.groups[*group as usize].sent += sent;
        }
    }

    /// Begins the node's next session or absence.
    fn join_or_leave(&mut self, index: NodeIndex) {
        let slot = &mut self.slots[index as usize];
        let (period, joins) = if std::mem::replace(&mut slot.is_born, true) {
            (self.churn.period(&mut slot.churn_rng), slot.node.is_none())
        } else {
            (self.churn.rest_of_period(&mut slot.churn_rng), slot.churn_rng.random())
        };
        slot.next_change = self.now + period;
        if joins { self.join(index) } else { self.leave(index) }
    }

    fn join(&mut self, index: NodeIndex) {
        let Self { now, ref network, ref online, .. } = *self;
        let slot = &mut self.slots[index as usize];
        let mut random = random::stream(slot.churn_rng.next_u64(), &[]);
        let secret = random::derive(self.seed, &[5, index.into()]) as u32;
        let identity = Identity { id: network.contact(index).id, secret };
        let config = self.configs[slot.group as usize].clone();
        let mut node = Box::new(Node::new(now, config, identity, random.next_u64()));
        let saved = std::mem::take(&mut slot.saved);
        let mut saved: Vec<_> =
            saved.iter().map(|item| (network.contact(item / 2), item % 2 == 1)).collect();
        saved.extend(std::mem::take(&mut slot.saved_attackers));
        node.load_contacts(now, &saved);
        let bootstrap_peers = online.choose_multiple(&mut random, BOOTSTRAP_PEERS);
        node.set_bootstrap_peers(
            bootstrap_peers.map(|&peer| BootstrapPeer::Contact(network.contact(peer))).collect(),
        );
        slot.node = Some(node);
        slot.joined = now;
        slot.next_lookup = now + self.churn.lookup_pause(&mut slot.churn_rng);
        slot.rank = online.len() as u32;
        self.online.push(index);
    }

    /// A node that leaves tells nobody.
    fn leave(&mut self, index: NodeIndex) {
        self.count_time_online(index);
        let Some(mut node) = self.slots[index as usize].node.take() else { return };
        let item = |entry: &Entry| Some(2 * self.index_of(entry)? + u32::from(entry.is_verified()));
        let entries = node.contacts_to_save();
        let saved = entries.iter().filter_map(item).collect();
        let attackers = entries.iter().filter(|entry| self.is_attacker(entry));
        let attackers = attackers.map(|entry| (entry.contact, entry.is_verified())).collect();
        let slot = &mut self.slots[index as usize];
        (slot.saved, slot.saved_attackers) = (saved, attackers);
        let rank = slot.rank;
        self.online.swap_remove(rank as usize);
        if let Some(&moved) = self.online.get(rank as usize) {
            self.slots[moved as usize].rank = rank;
        }
    }
}

/// The first step at or after a time.
#[inline]
fn step_at(time: Time) -> u64 {
    time.micros().div_ceil(STEP_MICROS)
}

/// The step nearest to half a round trip from now.
#[inline]
fn arrival_step(now: Time, round_trip: Duration) -> u64 {
    (now.micros() + round_trip.as_micros() as u64 / 2 + STEP_MICROS / 2) / STEP_MICROS
}

/// Nobody here guesses keys, so MD5 would only cost time.
fn cheap_verify_key(secret: u32, ip: Ipv4Addr) -> u32 {
    (secret ^ ip.to_bits()).max(1)
}
