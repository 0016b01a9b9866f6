//! The event loop: wakes members, and carries their messages.
//!
//! Messages travel as values. Encoding and encrypting them would change nothing but the speed.

use std::net::Ipv4Addr;
use std::sync::Arc;
use std::time::Duration;

use rand::Rng;

use super::Window;
use super::churn::Churn;
use super::wheel::Wheel;
use crate::id::Id;
use crate::kad::envelope::Envelope;
use crate::node::{Config, Event, LookupKind, Node, Queue};
use crate::prefetch::{Depth, prefetch};
use crate::random::{self, Random};
use crate::sim::internet::round_trip;
use crate::sim::network::{Network, TooLarge};
use crate::sim::population::NodeIndex;
use crate::sim::scenario::{ByGroup, Group, Scenario};
use crate::time::Time;

/// The clock moves in steps. Events within one cannot affect each other across nodes, so what
/// they need can be fetched from memory all at once.
const STEP_MICROS: u64 = 10_000;
/// So many events are prefetched together; their memory fits the second-level cache.
const BATCH: usize = 64;

/// A member, whether online or not.
pub(super) struct Slot {
    pub node: Option<Box<Node>>,
    pub group: Group,
    pub joined: Time,
    /// When it next joins or leaves.
    pub turn: Time,
    pub next_lookup: Time,
    /// Draws its sessions and lookups alone, so that they are the same under every scheme.
    pub churn_rng: Random,
    pub is_born: bool,
    /// Its place in `online`.
    pub rank: u32,
    /// Its nodes.dat: each contact's member, doubled, plus one if it is verified.
    pub saved: Box<[u32]>,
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
    pub(super) churn: Churn,
    pub(super) configs: ByGroup<Arc<Config>>,
    pub(super) seed: u64,
    /// Each member's share of the delay of a message.
    link_micros: Vec<u32>,
    /// One for each member. It may ring early.
    alarms: Wheel<NodeIndex>,
    packets: Wheel<Packet>,
    /// Lent to each node in turn, until [`EventSimulator::post`] takes it back.
    queue: Queue,
}

impl EventSimulator {
    pub fn new(scenario: &Scenario, churn: &Churn, seed: u64) -> Result<Self, TooLarge> {
        let network = Network::new(scenario.size.saturating_mul(2), 0.0, seed)?;
        let slot = |member: NodeIndex| {
            let mut churn_rng = random::stream(seed, &[13, member.into()]);
            let birth = Time::ZERO + Churn::birth(scenario.size, &mut churn_rng);
            Slot {
                node: None,
                group: scenario.group_of(seed, member),
                joined: birth,
                turn: birth,
                next_lookup: birth,
                churn_rng,
                is_born: false,
                rank: 0,
                saved: Box::default(),
            }
        };
        let slots: Vec<_> = network.members().map(slot).collect();
        let mut alarms = Wheel::new();
        (0..).zip(&slots).for_each(|(member, slot)| alarms.push(step_at(slot.turn), member));
        let link_micros =
            |member: NodeIndex| (round_trip(seed, member.into()) / 4).as_micros() as u32;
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
            link_micros: network.members().map(link_micros).collect(),
            network,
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
                self.prefetch(
                    batch,
                    |packet| packet.to,
                    |node, depth, packet| {
                        node.expect_message(
                            depth,
                            *self.network.address(packet.from).ip(),
                            &packet.envelope.message,
                        )
                    },
                );
                due.by_ref().take(BATCH).for_each(|packet| self.deliver(packet));
            }
            drop(due);
            for batch in alarms.chunks(BATCH) {
                self.prefetch(
                    batch,
                    |&member| member,
                    |node, depth, _| node.expect_tick(depth, self.now),
                );
                batch.iter().for_each(|&member| self.wake(member));
            }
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
        member: impl Fn(&T) -> NodeIndex,
        expect: impl Fn(&Node, Depth, &T),
    ) {
        let slots = || events.iter().map(|event| (&self.slots[member(event) as usize], event));
        let nodes = || slots().filter_map(|(slot, event)| Some((slot.node.as_deref()?, event)));
        slots().for_each(|(slot, _)| prefetch(slot));
        nodes().for_each(|(node, _)| prefetch(node));
        for depth in Depth::ALL {
            nodes().for_each(|(node, event)| expect(node, depth, event));
        }
    }

    fn deliver(&mut self, Packet { from, to, envelope }: Packet) {
        let Some(node) = &mut self.slots[to as usize].node else { return };
        self.delivered += 1;
        node.swap_queue(&mut self.queue);
        // A node may drop a message, such as a reply to its earlier session.
        let _ = node.handle(self.now, self.network.address(from), envelope);
        self.post(to);
    }

    fn wake(&mut self, member: NodeIndex) {
        let now = self.now;
        if now >= self.slots[member as usize].turn {
            self.turn(member);
        }
        let slot = &mut self.slots[member as usize];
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
        let alarm = slot
            .node
            .as_ref()
            .map_or(slot.turn, |node| node.next_tick().min(slot.next_lookup).min(slot.turn));
        self.alarms.push(step_at(alarm), member);
        for event in events {
            if let Event::Ended { trace, .. } = event {
                self.judge(member, &trace);
            }
        }
        self.post(member);
    }

    /// Sends what the member has to send.
    fn post(&mut self, from: NodeIndex) {
        let Slot { node: Some(node), group, .. } = &mut self.slots[from as usize] else { return };
        let mut sent = 0;
        while let Some((address, envelope)) = node.poll_outgoing() {
            sent += 1;
            let Some(to) = self.network.member_at(address) else { continue };
            let delay = self.link_micros[from as usize] + self.link_micros[to as usize];
            let arrival = self.now + Duration::from_micros(delay.into())
                - Duration::from_micros(STEP_MICROS / 2);
            self.packets.push(step_at(arrival), Packet { from, to, envelope });
        }
        node.swap_queue(&mut self.queue);
        if let Some(window) = self.windows.last_mut().filter(|last| self.now < last.span.end) {
            window.groups[*group as usize].sent += sent;
        }
    }
}

/// The first step at or after a time.
#[inline]
fn step_at(time: Time) -> u64 {
    time.micros().div_ceil(STEP_MICROS)
}

/// Nobody here guesses keys, so MD5 would only cost time.
fn cheap_verify_key(secret: u32, ip: Ipv4Addr) -> u32 {
    (secret ^ ip.to_bits()).max(1)
}
