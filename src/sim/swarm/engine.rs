//! The event loop: wakes members, and carries their messages.
//!
//! Messages travel as values. Encoding and encrypting them would change nothing but the speed.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::net::Ipv4Addr;
use std::sync::Arc;
use std::time::Duration;

use rand::seq::IndexedRandom;
use rand::{Rng, RngCore};
use slab::Slab;

use super::Window;
use super::churn::Churn;
use crate::id::Id;
use crate::node::envelope::Envelope;
use crate::node::{Config, Door, Event, Goal, Identity, Node};
use crate::random::{self, Random};
use crate::routing::Entry;
use crate::sim::internet::round_trip;
use crate::sim::network::{Network, TooLarge};
use crate::sim::population::Member;
use crate::sim::scenario::{ByGroup, Group, Scenario};
use crate::time::Time;

/// A joining node knows this many that are online, as from a fresh bootstrap list.
const DOORS: usize = 5;

/// A member, whether online or not.
pub(super) struct Slot {
    pub node: Option<Box<Node>>,
    pub group: Group,
    pub joined: Time,
    /// When it next joins or leaves.
    turn: Time,
    next_lookup: Time,
    /// Its share of the delay of a message.
    link_micros: u32,
    is_born: bool,
    /// Its place in `online`.
    rank: u32,
    /// Its nodes.dat: each contact's member, doubled, plus one if it is verified.
    saved: Box<[u32]>,
}

struct Letter {
    from: Member,
    to: Member,
    envelope: Envelope,
}

pub struct Swarm {
    pub now: Time,
    pub delivered: u64,
    pub windows: Vec<Window>,
    pub(super) scenario: Scenario,
    pub(super) network: Network,
    pub(super) slots: Vec<Slot>,
    pub(super) online: Vec<Member>,
    churn: Churn,
    configs: ByGroup<Arc<Config>>,
    /// One for each member.
    alarms: BinaryHeap<Reverse<(Time, Member)>>,
    arrivals: BinaryHeap<Reverse<(Time, u32)>>,
    letters: Slab<Letter>,
    /// For the churn and the lookups alone, so that every scheme meets the same ones.
    fate: Random,
    seed: u64,
}

impl Swarm {
    pub fn new(scenario: &Scenario, churn: &Churn, seed: u64) -> Result<Self, TooLarge> {
        let network = Network::new(scenario.size.saturating_mul(2), 0.0, seed)?;
        let mut fate = random::stream(seed, &[13]);
        let slot = |member| {
            let birth = Time::ZERO + Churn::birth(scenario.size, &mut fate);
            Slot {
                node: None,
                group: scenario.group_of(seed, member),
                joined: birth,
                turn: birth,
                next_lookup: birth,
                link_micros: (round_trip(seed, member.into()) / 4).as_micros() as u32,
                is_born: false,
                rank: 0,
                saved: Box::default(),
            }
        };
        let slots: Vec<_> = network.members().map(slot).collect();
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
            scenario: *scenario,
            network,
            alarms: (0..).zip(&slots).map(|(member, slot)| Reverse((slot.turn, member))).collect(),
            slots,
            online: Vec::new(),
            churn: *churn,
            configs: Group::BOTH.map(config).map(Arc::new),
            arrivals: BinaryHeap::new(),
            letters: Slab::new(),
            fate,
            seed,
        })
    }

    pub fn run_until(&mut self, end: Time) {
        loop {
            let alarm = self.alarms.peek().map_or(end, |alarm| alarm.0.0).min(end);
            if let Some(&Reverse((arrival, key))) =
                self.arrivals.peek().filter(|next| next.0.0 < alarm)
            {
                self.arrivals.pop();
                self.now = arrival;
                let letter = self.letters.remove(key as usize);
                self.deliver(letter);
            } else if alarm < end
                && let Some(Reverse((_, member))) = self.alarms.pop()
            {
                self.now = alarm;
                self.wake(member);
            } else {
                self.now = end;
                return;
            }
        }
    }

    fn deliver(&mut self, Letter { from, to, envelope }: Letter) {
        let Some(node) = &mut self.slots[to as usize].node else { return };
        self.delivered += 1;
        // A node may drop a message, such as a reply to its earlier session.
        let _ = node.handle(self.now, self.network.address(from), envelope);
        self.post(to);
    }

    fn wake(&mut self, member: Member) {
        let now = self.now;
        if now >= self.slots[member as usize].turn {
            self.turn(member);
        }
        let slot = &mut self.slots[member as usize];
        let mut events = Vec::new();
        if let Some(node) = &mut slot.node {
            node.tick(now);
            if now >= slot.next_lookup {
                slot.next_lookup = now + self.churn.lookup_pause(&mut self.fate);
                let target = Id::new(self.fate.random());
                if node.has_joined() {
                    node.look_up(now, target, Goal::Route);
                }
            }
            events = node.take_events();
        }
        let alarm = slot
            .node
            .as_ref()
            .map_or(slot.turn, |node| node.next_tick().min(slot.next_lookup).min(slot.turn));
        self.alarms.push(Reverse((alarm, member)));
        for event in events {
            if let Event::Ended { trace, .. } = event {
                self.judge(member, &trace);
            }
        }
        self.post(member);
    }

    /// Sends what the member has to send.
    fn post(&mut self, from: Member) {
        let Slot { group, link_micros, .. } = self.slots[from as usize];
        while let Some((address, envelope)) =
            self.slots[from as usize].node.as_mut().and_then(|node| node.poll_outgoing())
        {
            if let Some(window) = self.windows.last_mut().filter(|last| self.now < last.span.end) {
                window.groups[group as usize].sent += 1;
            }
            let Some(to) = self.network.member_at(address) else { continue };
            let delay =
                Duration::from_micros((link_micros + self.slots[to as usize].link_micros).into());
            let key = self.letters.insert(Letter { from, to, envelope });
            self.arrivals.push(Reverse((self.now + delay, key as u32)));
        }
    }

    /// Begins the member's next session or absence.
    fn turn(&mut self, member: Member) {
        let slot = &mut self.slots[member as usize];
        let (period, joins) = if std::mem::replace(&mut slot.is_born, true) {
            (self.churn.period(&mut self.fate), slot.node.is_none())
        } else {
            (self.churn.rest_of_period(&mut self.fate), self.fate.random())
        };
        slot.turn = self.now + period;
        if joins { self.join(member) } else { self.leave(member) }
    }

    fn join(&mut self, member: Member) {
        let Self { now, ref network, ref online, .. } = *self;
        let slot = &mut self.slots[member as usize];
        let mut random = random::stream(self.fate.next_u64(), &[]);
        let secret = random::derive(self.seed, &[5, member.into()]) as u32;
        let identity = Identity { id: network.contact(member).id, secret };
        let config = self.configs[slot.group as usize].clone();
        let mut node = Box::new(Node::new(now, config, identity, random.next_u64()));
        let saved = std::mem::take(&mut slot.saved);
        let saved: Vec<_> =
            saved.iter().map(|item| (network.contact(item / 2), item % 2 == 1)).collect();
        node.load_contacts(now, &saved);
        let doors = online.choose_multiple(&mut random, DOORS);
        node.set_doors(doors.map(|&door| Door::Contact(network.contact(door))).collect());
        slot.node = Some(node);
        slot.joined = now;
        slot.next_lookup = now + self.churn.lookup_pause(&mut self.fate);
        slot.rank = online.len() as u32;
        self.online.push(member);
    }

    /// Without a word to anyone.
    fn leave(&mut self, member: Member) {
        self.count_time_online(member);
        let Some(mut node) = self.slots[member as usize].node.take() else { return };
        let item = |entry: &Entry| Some(2 * self.member_of(entry)? + u32::from(entry.verified));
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

/// Nobody here guesses keys, so MD5 would only cost time.
fn cheap_verify_key(secret: u32, ip: Ipv4Addr) -> u32 {
    (secret ^ ip.to_bits()).max(1)
}
