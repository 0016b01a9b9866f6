//! A node's state and its timers. What it does with each message is in `answering`.

use std::net::{Ipv4Addr, SocketAddrV4};
use std::sync::Arc;
use std::time::Duration;

use super::answering::{Challenge, hello};
use super::bootstrap_list::{BootstrapList, BootstrapPeer};
use super::index::Index;
use super::lookup::{Event, Lookup, LookupKind};
use super::outbox::{Outbox, Queue, RequestTracker};
use super::table::{Entry, Full, Handle, Table};
use crate::id::Id;
use crate::kad::envelope::Envelope;
use crate::kad::flood::FloodGuard;
use crate::kad::{Layout, Parallelism};
use crate::machine::Reachable;
use crate::random::{self, Random, Secrets};
use crate::selection;
use crate::time::{Second, Time};
use crate::wire::{self, Contact, Expression, Message, Opcode};

const SECOND: Duration = Duration::from_secs(1);
const MINUTE: Second = 60;
const BETWEEN_REFRESHES: Second = 10; // Kademlia.cpp
const BETWEEN_MERGES: Second = 45 * MINUTE; // Kademlia.cpp
const FIRST_SELF_LOOKUP: Second = 3 * MINUTE; // Kademlia.cpp
const BETWEEN_SELF_LOOKUPS: Second = 4 * 60 * MINUTE; // Kademlia.cpp
/// After this much silence, buckets are refreshed without waiting for their hourly timer.
const REFRESH_EARLY_AFTER: Duration = Duration::from_secs(15 * 60); // Kademlia.cpp
pub(super) const DISCONNECTED_AFTER: Duration = Duration::from_secs(20 * 60); // Opcodes.h
/// Memory that a burst of traffic took is given back this often.
const BETWEEN_SWEEPS: Second = 5 * MINUTE;
/// Senders whose requests are counted at one time; about 4 MB.
const FLOOD_COUNTERS: usize = 100_000;
const SAVED_CONTACTS: usize = 200; // RoutingZone.cpp

#[derive(Clone)]
pub struct Config {
    pub layout: Layout,
    pub scheme: Arc<dyn selection::Scheme>,
    pub parallelism: Parallelism,
    pub reachable: Reachable,
    /// How often the table's timers are checked, unless lookups are filling it.
    pub timer_resolution: Duration,
    /// Makes the key that is issued to an IP, from the node's secret.
    pub verify_key: fn(u32, Ipv4Addr) -> u32,
}

impl Config {
    /// A node of the real KAD network.
    pub fn kad(scheme: Arc<dyn selection::Scheme>, reachable: Reachable) -> Self {
        Self {
            layout: Layout::KAD,
            scheme,
            parallelism: Parallelism::EMULE,
            reachable,
            timer_resolution: SECOND,
            verify_key: wire::obfuscation::verify_key,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Identity {
    pub id: Id,
    /// What the verify keys are made from.
    pub secret: u32,
}

impl Identity {
    pub fn random(random: &mut impl rand::Rng) -> Self {
        Self { id: Id::new(random.random()), secret: random.random() }
    }
}

/// A KAD node that deals in messages. [`Client`](super::Client) puts it on the wire.
pub struct Node<H: Handle = Full> {
    pub(super) config: Arc<Config>,
    pub(super) id: Id,
    pub(super) table: Table<H>,
    pub(super) outbox: Outbox,
    pub(super) flood: FloodGuard<Ipv4Addr>,
    pub(super) lookups: Vec<Lookup<H>>,
    pub(super) challenges: Vec<Challenge>,
    /// Made when someone first publishes or searches.
    pub(super) index: Option<Box<Index>>,
    refresh_targets: selection::Random,
    /// Chooses the contacts of a bootstrap reply or a nodes.dat.
    pub(super) samples: Random,
    /// Makes challenges.
    pub(super) secrets: Secrets,
    /// Strangers are known to be unable to reach it. Its hellos then say so, and it stores nothing.
    pub(super) is_firewalled: bool,
    pub(super) events: Vec<Event>,
    pub(super) last_heard: Option<Time>,
    bootstrap_list: BootstrapList,
    knows_neighbours: bool,
    next_tick: Time,
    next_table_check: Time,
    next_refresh: Second,
    next_sweep: Second,
    next_merge: Second,
    next_self_lookup: Second,
}

impl<H: Handle> Node<H> {
    pub fn new(now: Time, config: Arc<Config>, identity: Identity, seed: u64) -> Self {
        Self {
            id: identity.id,
            table: Table::new(now.second(), identity.id, config.layout, &*config.scheme),
            outbox: Outbox::new(identity.secret, config.verify_key),
            flood: FloodGuard::new(FLOOD_COUNTERS),
            lookups: Vec::new(),
            challenges: Vec::new(),
            index: None,
            refresh_targets: selection::Random(random::named(seed, "refresh targets")),
            samples: random::named(seed, "table samples"),
            secrets: Secrets::Seeded(random::named(seed, "challenges")),
            is_firewalled: false,
            events: Vec::new(),
            last_heard: None,
            bootstrap_list: BootstrapList::default(),
            knows_neighbours: false,
            next_tick: now,
            next_table_check: now,
            next_refresh: now.second(),
            next_sweep: now.second() + BETWEEN_SWEEPS,
            next_merge: now.second() + BETWEEN_MERGES,
            next_self_lookup: now.second() + FIRST_SELF_LOOKUP,
            config,
        }
    }

    pub fn table(&self) -> &Table<H> {
        &self.table
    }

    /// Makes room for so many more leaves in the table.
    pub fn reserve_leaves(&mut self, more: usize) {
        self.table.reserve_leaves(more);
    }

    /// What belongs in a nodes.dat.
    pub fn contacts_to_save(&mut self) -> Vec<Entry<H>> {
        self.table.sample(SAVED_CONTACTS, &mut self.samples)
    }

    /// Takes the contacts of a nodes.dat, each with its verified flag.
    pub fn load_contacts(&mut self, now: Time, contacts: &[(Contact, bool)]) {
        // Files from before verification mark nobody, and a lookup needs someone to start from.
        let trust_all = !contacts.iter().any(|&(_, verified)| verified);
        for &(contact, verified) in contacts {
            self.offer(now, contact, verified || trust_all);
        }
    }

    /// Joins as eMule does, through the first of these peers to answer. That suits a simulation,
    /// whose peers are honest. A real network needs
    /// [`Client::bootstrap`](super::Client::bootstrap).
    pub fn set_bootstrap_peers(&mut self, mut peers: Vec<BootstrapPeer>) {
        peers.retain(|peer| (self.config.reachable)(peer.address()));
        self.bootstrap_list = BootstrapList::new(peers);
    }

    /// The requests that peers still count against this IP. The next identity takes them over.
    pub fn requests(&mut self) -> &mut RequestTracker {
        &mut self.outbox.requests
    }

    /// Whether anyone has spoken to it, and it has someone to start a lookup from.
    pub fn has_joined(&self) -> bool {
        self.last_heard.is_some() && self.table.entries().any(Entry::is_usable)
    }

    pub(super) fn is_acceptable(&self, contact: &Contact) -> bool {
        // A plain datagram to port 53 could pass for DNS.
        let is_dns = contact.udp_port == 53 && contact.version <= 5;
        contact.version >= 2 && !is_dns && (self.config.reachable)(contact.address())
    }

    /// Offers the table a contact heard of from others; returns whether a lookup may use it.
    pub(super) fn offer(&mut self, now: Time, contact: Contact, verified: bool) -> bool {
        self.is_acceptable(&contact) && self.table.offer(now.second(), contact, verified)
    }

    pub fn is_looking_up(&self, target: Id) -> bool {
        self.lookups.iter().any(|lookup| lookup.target == target)
    }

    /// Whether a lookup could ask its first choices now, with no flood limit in the way.
    pub fn is_free_to_look_up(&self, now: Time, target: Id) -> bool {
        let first =
            Lookup::first_contacts(&self.table, target, self.config.parallelism.alpha.into());
        !self.is_looking_up(target)
            && first.iter().all(|first| self.outbox.may_send(now, first.contact().ip, Opcode::Req))
    }

    /// Starts a lookup, unless one for this target is running.
    pub fn look_up(&mut self, now: Time, target: Id, kind: LookupKind) {
        if !self.is_looking_up(target) {
            let Self { config, table, outbox, .. } = self;
            self.lookups.push(Lookup::start(now, target, kind, config.parallelism, table, outbox));
            self.next_tick = self.next_tick.min(now + SECOND);
        }
    }

    /// Starts a keyword search that, unlike eMule's, recovers from a dead end. Its hop count is
    /// therefore not one to measure with.
    pub fn search(&mut self, now: Time, target: Id, expression: Option<Expression>) {
        self.end_lookup(now, target);
        self.look_up(now, target, LookupKind::Keyword(expression.map(Box::new)));
        if let Some(lookup) = self.lookups.last_mut() {
            lookup.allow_recovery();
        }
    }

    /// Ends a lookup before its time.
    pub fn end_lookup(&mut self, now: Time, target: Id) {
        let Some(position) = self.lookups.iter().position(|lookup| lookup.target == target) else {
            return;
        };
        let lookup = self.lookups.remove(position);
        self.lookups.shrink_to(2 * self.lookups.len());
        if lookup.kind == LookupKind::Neighbours {
            self.knows_neighbours = true;
            self.table.estimate_network_size();
        }
        if self.table.learns_from_lookups() {
            lookup.silent().for_each(|contact| self.table.note_silence(now.second(), contact));
        }
        self.greet(now);
        self.events.extend(lookup.into_event());
    }

    /// Sends the hellos that the scheme has asked for.
    pub(super) fn greet(&mut self, now: Time) {
        let Self { table, outbox, id, is_firewalled, .. } = self;
        table.greet(now.second(), |contact, key| {
            let hello = hello(*id, contact.version, *is_firewalled, false);
            outbox.request(now, contact, key, Message::HelloReq(hello))
        });
    }

    pub fn take_events(&mut self) -> Vec<Event> {
        std::mem::take(&mut self.events)
    }

    pub fn poll_outgoing(&mut self) -> Option<(SocketAddrV4, Envelope)> {
        self.outbox.queue.pop()
    }

    /// Swaps the empty queue for another, so that the nodes of a simulation can share one
    /// that stays in the cache.
    pub fn swap_queue(&mut self, other: &mut Queue) {
        std::mem::swap(&mut self.outbox.queue, other);
    }

    /// The memory that a message will touch, besides the node itself and its table.
    #[inline]
    pub fn memory_for(&self, from: Ipv4Addr, opcode: Opcode) -> (&[impl Sized], &[impl Sized]) {
        (self.flood.memory_for(from, opcode), self.outbox.requests.memory_for(from))
    }

    pub fn next_tick(&self) -> Time {
        self.next_tick
    }

    /// Runs the timers, if it is time.
    pub fn tick(&mut self, now: Time) {
        if now < self.next_tick {
            return;
        }
        for position in (0..self.lookups.len()).rev() {
            if !self.lookups[position].tick(now, &self.table, &mut self.outbox) {
                self.end_lookup(now, self.lookups[position].target);
            }
        }
        if now >= self.next_table_check {
            self.maintain(now);
            self.next_table_check = now + self.config.timer_resolution;
        }
        let is_cut_off = self.last_heard.is_none_or(|heard| now - heard >= DISCONNECTED_AFTER);
        if is_cut_off || !self.lookups.is_empty() {
            // Replies may split leaves, and each new leaf is soon refreshed.
            let soon = now + Duration::from_secs(BETWEEN_REFRESHES.into());
            self.next_table_check = self.next_table_check.min(soon);
        }
        if is_cut_off || self.table.len() == 0 {
            self.bootstrap_list.ask_next(now, &mut self.outbox);
        }
        let pauses = self.lookups.iter().map(|lookup| lookup.pause(now));
        let pause = pauses.chain(is_cut_off.then_some(SECOND)).min();
        self.next_tick =
            pause.map_or(self.next_table_check, |pause| self.next_table_check.min(now + pause));
    }

    fn maintain(&mut self, now: Time) {
        let second = now.second();
        let Self { table, outbox, id, is_firewalled, .. } = self;
        table.run_small_timers(second, |entry| {
            let hello = hello(*id, entry.contact().version, *is_firewalled, false);
            outbox.request(now, &entry.contact(), entry.key(), Message::HelloReq(hello))
        });
        if second >= self.next_refresh {
            let is_long_silent =
                self.last_heard.is_some_and(|heard| now - heard >= REFRESH_EARLY_AFTER);
            if let Some((target, near)) =
                self.table.run_big_timer(second, is_long_silent, &mut self.refresh_targets)
            {
                self.next_refresh = second + BETWEEN_REFRESHES;
                self.look_up(now, target, LookupKind::Refresh { near });
            }
        }
        if second >= self.next_self_lookup {
            self.next_self_lookup = second + BETWEEN_SELF_LOOKUPS;
            self.look_up(now, self.id, LookupKind::Neighbours);
        }
        if second >= self.next_sweep {
            self.next_sweep = second + BETWEEN_SWEEPS;
            self.outbox.requests.sweep(now);
            self.flood.sweep(now);
        }
        if second >= self.next_merge {
            self.next_merge = second + BETWEEN_MERGES;
            self.table.consolidate(second);
            if self.knows_neighbours {
                self.table.estimate_network_size();
            }
        }
    }
}
