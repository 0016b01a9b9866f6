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
use super::prefetch::{BATCH, prefetch_alarms, prefetch_packets};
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
    /// What nodes have just sent. It waits until the places of its receivers are in the cache.
    sent: Vec<Packet>,
    /// For each shard, what this step sends to it.
    outgoing: Vec<Vec<(u64, Packet)>>,
    /// The receiver and sender of each packet of this step, and its position.
    order: Vec<(u64, u32)>,
    /// Lent to each node in turn, until [`Shard::send_outgoing`] takes it back.
    queue: Queue,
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
            sent: Vec::new(),
            order: Vec::new(),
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
        alarms.iter().for_each(|&node| prefetch(&self.slots[shared.place(node).1]));
        self.deliver_all(shared, &mut packets);
        for batch in alarms.chunks(BATCH) {
            prefetch_alarms(batch.iter().map(|&node| &self.slots[shared.place(node).1]));
            batch.iter().for_each(|&node| self.wake(shared, node));
            self.route_sent(shared);
        }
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

    /// Node by node, and for each by sender. One sender's packets stay in the order sent.
    fn deliver_all(&mut self, shared: &Shared, packets: &mut [Option<Packet>]) {
        let mut order = std::mem::take(&mut self.order);
        let key = |packet: &Packet| u64::from(packet.to) << 32 | u64::from(packet.from);
        order.clear();
        order.extend(packets.iter().flatten().map(key).zip(0..));
        order
            .iter()
            .for_each(|&(key, _)| prefetch(&self.slots[shared.place((key >> 32) as u32).1]));
        order.sort_unstable();
        for batch in order.chunks(BATCH) {
            let due = batch.iter().filter_map(|&(_, position)| packets[position as usize].as_ref());
            prefetch_packets(
                shared.directory,
                due.map(|it| (&self.slots[shared.place(it.to).1], it)),
            );
            for packet in batch.iter().filter_map(|&(_, at)| packets[at as usize].take()) {
                self.deliver(shared, packet);
            }
            self.route_sent(shared);
        }
        self.order = order;
    }

    fn deliver(&mut self, shared: &Shared, Packet { from, to, envelope }: Packet) {
        let Slot::Online(session) = &mut self.slots[shared.place(to).1] else { return };
        self.delivered += 1;
        session.node.swap_queue(&mut self.queue);
        // A node may drop a message, such as a reply to its earlier session.
        let _ = session.node.handle(self.now, shared.directory.address(from), envelope);
        self.send_outgoing(shared, to);
    }

    fn wake(&mut self, shared: &Shared, index: NodeIndex) {
        let now = self.now;
        let Slot::Online(session) = &mut self.slots[shared.place(index).1] else { return };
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
        self.send_outgoing(shared, index);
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

    fn route_sent(&mut self, shared: &Shared) {
        for packet in self.sent.drain(..) {
            let [here, there] = [packet.from, packet.to].map(|it| &shared.locations[it as usize]);
            let round_trip = shared.scenario.round_trips.between(here, there);
            let arrival = step_at(self.now) + one_way_steps(round_trip);
            match shared.place(packet.to).0 {
                shard if shard == self.number => self.packets.push(arrival, Some(packet)),
                shard => self.outgoing[shard].push((arrival, packet)),
            }
        }
    }

    /// Sends what the node has to send.
    fn send_outgoing(&mut self, shared: &Shared, from: NodeIndex) {
        let Slot::Online(session) = &mut self.slots[shared.place(from).1] else { return };
        let (Shared { directory, locations, .. }, node) = (shared, &mut session.node);
        let (round_trips, here) = (&shared.scenario.round_trips, &locations[from as usize]);
        prefetch(here);
        let (step, mut sent) = (step_at(self.now), 0);
        while let Some((address, envelope)) = node.poll_outgoing() {
            sent += 1;
            let to = directory.node_at(*address.ip());
            if let Some(there) = locations.get(to as usize) {
                prefetch(there);
                self.sent.push(Packet { from, to, envelope });
                continue;
            }
            let contacts = node.table().entries().map(Entry::contact);
            let table = contacts.map(|it| (it.id, self.attackers.has(directory.node_at(it.ip))));
            let victim = directory.contact(from).id;
            if let Some(envelope) = self.attackers.answer(to, victim, table, envelope) {
                // An attacker needs no turn of its own, so both ways are travelled at once.
                let arrival = step + 2 * one_way_steps(round_trips.to_attacker(here));
                self.packets.push(arrival, Some(Packet { from: to, to: from, envelope }));
            }
        }
        node.swap_queue(&mut self.queue);
        if let Some(window) = self.window {
            self.observed[window][session.group as usize].sent += sent;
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
