//! A part of the network, with its own queues: wakes its nodes, and carries their messages.
//!
//! Messages travel as values. Encoding and encrypting them would change nothing but the speed.
//! Each node meets its events in an order that does not depend on how the network is divided.

use std::sync::Arc;
use std::time::Duration;

use rand::Rng;

use super::attackers::Attackers;
use super::churn::Churn;
use super::directory::VERIFY_KEY;
use super::observed::Observed;
use super::prefetch::{LEAD, look_ahead};
use super::session::{Session, Slot};
use super::shared::{Packet, Shared};
use super::wheel::{STEP, Wheel, step_at, time_of};
use crate::id::Id;
use crate::kad::population::NodeIndex;
use crate::node::table::{Entry, Handle};
use crate::node::{Config, Event, LookupKind, Queue};
use crate::prefetch::prefetch;
use crate::sim::scenario::{ByGroup, Group};
use crate::time::Time;

/// A minute, which is within the reach of every shard's wheel.
const MAX_DELAY_STEPS: u64 = 6000;

#[repr(align(128))]
pub struct Shard<H: Handle> {
    pub number: usize,
    pub slots: Vec<Slot<H>>,
    pub attackers: Attackers,
    /// By window.
    pub observed: Vec<ByGroup<Observed>>,
    pub delivered: u64,
    /// Who joins or leaves at each step.
    pub changes: Wheel<NodeIndex>,
    pub now: Time,
    window: Option<usize>,
    /// Its own copies, since two cores that count one's references would slow each other.
    configs: ByGroup<Arc<Config>>,
    alarms: Wheel<NodeIndex>,
    packets: Wheel<Option<Packet>>,
    /// What `sender` has just sent. It waits for one event, while the locations of its receivers
    /// come into the cache.
    sent: Queue,
    sender: NodeIndex,
    /// For each shard, what this step sends to it.
    outgoing: Vec<Vec<(u64, Packet)>>,
    /// Kept from step to step for its memory.
    events: Vec<Due>,
    /// Lent to each node in turn, until [`Shard::take_outgoing`] takes it back.
    queue: Queue,
}

/// An event of this step: its node's place in the shard, and its packet's position in the step.
/// One number sorts faster than two.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Due(u64);

impl Due {
    /// A position at which there is no packet.
    const ALARM: u32 = u32::MAX;

    fn new(place: usize, packet: u32) -> Self {
        Self((place as u64) << 32 | u64::from(packet))
    }

    fn place(self) -> usize {
        (self.0 >> 32) as usize
    }

    fn packet(self) -> usize {
        self.0 as u32 as usize
    }
}

impl<H: Handle> Shard<H> {
    pub fn new(number: usize, shared: &Shared) -> Self {
        let Shared { scenario, churn, schedule, inboxes, .. } = shared;
        let config = |group| Config {
            layout: scenario.design.layout,
            scheme: scenario.scheme_of(group),
            parallelism: scenario.design.parallelism,
            reachable: Arc::new(|_| true),
            timer_resolution: churn.timer_resolution,
            verify_key: |_, _| VERIFY_KEY,
        };
        let nodes = (number as u32..schedule.nodes()).step_by(inboxes.len());
        // They attack a grown network. Earlier they would outnumber its founders.
        let grown = Time::ZERO + Churn::growth_time(scenario.size);
        Self {
            number,
            slots: nodes.map(|_| Slot::Away(Box::default())).collect(),
            attackers: Attackers::new(scenario, shared.directory, grown, shared.seed),
            observed: vec![Default::default(); shared.windows.len()],
            delivered: 0,
            changes: Wheel::new(),
            now: Time::ZERO,
            window: None,
            configs: Group::BOTH.map(config).map(Arc::new),
            alarms: Wheel::new(),
            packets: Wheel::new(),
            outgoing: inboxes.iter().map(|_| Vec::new()).collect(),
            sent: Queue::default(),
            sender: 0,
            events: Vec::new(),
            queue: Queue::default(),
        }
    }

    /// Runs the next step of the clock. Every shard must have run the one before.
    pub fn step(&mut self, shared: &Shared) {
        self.now = time_of(self.packets.next());
        self.window = shared.window_at(self.now);
        self.take_inbox(shared);
        let (mut changes, mut packets, mut alarms) =
            (self.changes.advance(), self.packets.advance(), self.alarms.advance());
        changes.drain(..).for_each(|node| self.join_or_leave(shared, node, &mut alarms));
        let events = self.events_in_order(shared, &packets, &alarms);
        self.run_events(shared, &events, &mut packets);
        self.events = events;
        self.introduce_attackers(shared);
        self.changes.give_back(changes);
        self.packets.give_back(packets);
        self.alarms.give_back(alarms);
        for (packets, inbox) in self.outgoing.iter_mut().zip(&shared.inboxes) {
            if !packets.is_empty() {
                inbox.lock().append(packets);
            }
        }
    }

    fn take_inbox(&mut self, shared: &Shared) {
        if shared.inboxes.len() > 1 {
            let mut inbox = shared.inboxes[self.number].lock();
            inbox.drain(..).for_each(|(step, packet)| self.packets.push(step, Some(packet)));
        }
    }

    /// Packets node by node, and for each by sender; then alarms. One sender's packets stay in the
    /// order sent.
    fn events_in_order(
        &mut self,
        shared: &Shared,
        packets: &[Option<Packet>],
        alarms: &[NodeIndex],
    ) -> Vec<Due> {
        let mut events = std::mem::take(&mut self.events);
        let due = |node, packet| Due::new(shared.place(node).1, packet);
        events.clear();
        events.extend(packets.iter().flatten().zip(0..).map(|(packet, at)| due(packet.to, at)));
        events.sort_unstable();
        for to_one_node in events.chunk_by_mut(|a, b| a.place() == b.place()) {
            to_one_node.sort_by_key(|due| packets[due.packet()].as_ref().map(|it| it.from));
        }
        events.extend(alarms.iter().map(|&node| due(node, Due::ALARM)));
        events
    }

    fn run_events(&mut self, shared: &Shared, events: &[Due], packets: &mut [Option<Packet>]) {
        for newest in 0..events.len() + LEAD {
            look_ahead(shared.directory, newest, |position| {
                let due = events.get(position)?;
                Some((&self.slots[due.place()], packets.get(due.packet()).and_then(Option::as_ref)))
            });
            let Some(due) = newest.checked_sub(LEAD).map(|at| events[at]) else { continue };
            match packets.get_mut(due.packet()).and_then(Option::take) {
                Some(packet) => self.deliver(shared, due.place(), packet),
                None => self.wake(shared, due.place()),
            }
        }
        self.route_sent(shared);
    }

    #[inline]
    fn deliver(&mut self, shared: &Shared, place: usize, Packet { from, envelope, .. }: Packet) {
        let Slot::Online(session) = &mut self.slots[place] else { return };
        self.delivered += 1;
        session.node.swap_queue(&mut self.queue);
        // A node may drop a message, such as a reply to its earlier session.
        let _ = session.node.handle(self.now, shared.directory.address(from), envelope);
        self.take_outgoing(shared, place);
    }

    fn wake(&mut self, shared: &Shared, place: usize) {
        let (now, index) = (self.now, shared.node_in(self.number, place));
        let Slot::Online(session) = &mut self.slots[place] else { return };
        let Session { node, group, alarm, next_lookup, lookups, .. } = &mut **session;
        if *alarm != step_at(now) {
            return;
        }
        node.swap_queue(&mut self.queue);
        node.tick(now);
        if now >= *next_lookup {
            *next_lookup = now + shared.churn.lookup_pause(lookups);
            let target = Id::new(lookups.random());
            if let Some(window) = self.window {
                self.observed[window][*group as usize].begun += 1;
            }
            if node.has_joined() {
                node.look_up(now, target, LookupKind::Route);
            }
        }
        *alarm = self.alarms.within_reach(step_at(node.next_tick().min(*next_lookup)));
        self.alarms.push(*alarm, index);
        let group = *group;
        for event in node.take_events() {
            if let Event::Ended { trace, .. } = event {
                self.count_lookup(shared, (index, group), &trace);
            }
        }
        self.take_outgoing(shared, place);
    }

    /// Every shard goes through all introductions, and makes those to its own nodes.
    #[inline]
    fn introduce_attackers(&mut self, shared: &Shared) {
        while let Some((from, mut victims)) = self.attackers.next_due(self.now) {
            let victim = victims.find(|&to| shared.schedule.session(to, self.now).is_some());
            if let Some(to) = victim.filter(|&to| shared.place(to).0 == self.number) {
                let round_trip =
                    shared.scenario.round_trips.to_attacker(&shared.locations[to as usize]);
                let envelope = Attackers::ping(shared.directory.contact(to).id);
                let arrival = step_at(self.now) + one_way_steps(round_trip);
                self.packets.push(arrival, Some(Packet { from, to, envelope }));
            }
        }
    }

    /// Takes back the queue that a node was lent, with what it has sent.
    fn take_outgoing(&mut self, shared: &Shared, place: usize) {
        self.route_sent(shared);
        self.sender = shared.node_in(self.number, place);
        let Slot::Online(session) = &mut self.slots[place] else { return };
        session.node.swap_queue(&mut self.queue);
        std::mem::swap(&mut self.queue, &mut self.sent);
        let receivers = self.sent.receivers().map(|it| shared.directory.node_at(*it.ip()));
        if let Some(window) = self.window {
            self.observed[window][session.group as usize].sent += receivers.len() as u64;
        }
        prefetch(&shared.locations[self.sender as usize]);
        let mut asks_attacker = false;
        for to in receivers {
            match shared.locations.get(to as usize) {
                Some(there) => prefetch(there),
                None => asks_attacker = true,
            }
        }
        // An attacker reads the sender's table, which the next event may change.
        if asks_attacker {
            self.route_sent(shared);
        }
    }

    /// Puts what the last node has sent on its way.
    fn route_sent(&mut self, shared: &Shared) {
        let (Shared { directory, locations, .. }, from) = (shared, self.sender);
        let (round_trips, step) = (&shared.scenario.round_trips, step_at(self.now));
        while let Some((address, envelope)) = self.sent.pop() {
            let (here, to) = (&locations[from as usize], directory.node_at(*address.ip()));
            if let Some(there) = locations.get(to as usize) {
                let arrival = step + one_way_steps(round_trips.between(here, there));
                let packet = Packet { from, to, envelope };
                match shared.place(to).0 {
                    shard if shard == self.number => self.packets.push(arrival, Some(packet)),
                    shard => self.outgoing[shard].push((arrival, packet)),
                }
            } else if let Slot::Online(session) = &self.slots[shared.place(from).1] {
                let contacts = session.node.table().entries().map(Entry::contact);
                let table =
                    contacts.map(|it| (it.id, self.attackers.has(directory.node_at(it.ip))));
                let victim = directory.contact(from).id;
                if let Some(envelope) = self.attackers.answer(to, victim, table, envelope) {
                    // An attacker needs no turn of its own, so both ways are travelled at once.
                    let arrival = step + 2 * one_way_steps(round_trips.to_attacker(here));
                    self.packets.push(arrival, Some(Packet { from: to, to: from, envelope }));
                }
            }
        }
    }

    /// A node that leaves tells nobody. One that joins is added to this step's `alarms`.
    fn join_or_leave(&mut self, shared: &Shared, index: NodeIndex, alarms: &mut Vec<NodeIndex>) {
        let place = shared.place(index).1;
        self.slots[place] = match &mut self.slots[place] {
            Slot::Online(session) => {
                if let Some(window) = self.window {
                    let since = session.joined.max(shared.windows[window].span.start);
                    self.observed[window][session.group as usize].node_time += self.now - since;
                }
                Slot::Away(session.contacts_to_save())
            }
            Slot::Away(saved) => {
                let group = Group::of(shared.seed, index, shared.scenario.deployed);
                let config = self.configs[group as usize].clone();
                alarms.push(index);
                Slot::Online(Session::begin(shared, (index, group), config, self.now, saved))
            }
        };
    }
}

/// Half a round trip, to the nearest step. It is at least one, so no shard can affect another
/// within a step.
#[inline]
fn one_way_steps(round_trip: Duration) -> u64 {
    let step = STEP.as_micros() as u64;
    (((Time::ZERO + round_trip).micros() + step) / (2 * step)).clamp(1, MAX_DELAY_STEPS)
}
