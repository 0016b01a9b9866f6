//! How a client joins a network whose peers may be dead, useless or dishonest, and joins it again
//! when requests go unanswered.
//!
//! A round asks every bootstrap peer for contacts, a few at first and then faster. Each listed
//! contact gets a hello, and is stored only if it answers. The round stops as soon as the contacts
//! of several peers have answered: a bootstrap reply lists one neighbourhood, and many of those
//! would fill the table with clusters.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::fmt;
use std::net::Ipv4Addr;
use std::time::Duration;

use serde::Serialize;
use tracing::{debug, trace};

use super::answering::hello;
use super::bootstrap_list::BootstrapPeer;
use super::core::{DISCONNECTED_AFTER, Node};
use crate::time::Time;
use crate::wire::{Contact, Message};

const STEP: Duration = Duration::from_secs(1);
/// The client has joined once so many peers have listed a contact that answered.
const SEVERAL_PEERS: usize = 3;
const ENOUGH_CONTACTS: usize = 10;
/// Each step asks twice as many peers as the last. The top speed would ask all in so many steps.
const STEPS_AT_TOP_SPEED: usize = 20;
const MIN_TOP_SPEED: usize = 12;
const HELLOS_PER_LIST: usize = 5;
const LISTS_PER_STEP: usize = 10;
/// Contacts that answered are asked for their own, so that one address is enough to join from.
const MAX_CONTACTS_ASKED: usize = 10;
const MAX_LIST_LENGTH: usize = 60;
const MAX_LISTS: usize = 1000;
/// A round is over when its last request has waited this long. Later answers still count.
const ANSWER_TIME: Duration = Duration::from_secs(4);
const SHORT_PAUSE: Duration = Duration::from_secs(8);
const ROUNDS_WITH_SHORT_PAUSE: u32 = 8;
const LONG_PAUSE: Duration = Duration::from_secs(120);
/// Even among 80% stale contacts, so many requests in a row are rarely all lost.
const STALLED_REQUESTS: u32 = 25;
const STALLED_TIME: Duration = Duration::from_secs(10);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum JoinState {
    #[default]
    Joining,
    /// Peers answer but list nobody, as the first node of a new network does.
    Isolated,
    Joined,
}

/// Counts since the bootstrap last began.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub struct JoinProgress {
    /// Bootstrap peers that were given and may be contacted.
    pub peers: usize,
    /// Bootstrap peers that were given but that the address filter forbids.
    #[serde(rename = "peers_fenced_off")]
    pub peers_filtered: usize,
    pub peers_asked: usize,
    pub peers_answered: usize,
    /// Contacts that peers listed, that were greeted, and that answered.
    pub contacts_asked: usize,
    pub contacts_answered: usize,
    /// Passes through all the peers that have ended.
    pub rounds: u32,
}

impl fmt::Display for JoinProgress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { peers, peers_asked, peers_answered, .. } = self;
        write!(f, "asked {peers_asked} of {peers} bootstrap peers, {peers_answered} answered")?;
        if self.peers_filtered > 0 {
            write!(f, ", {} more are fenced off", self.peers_filtered)?;
        }
        if self.contacts_asked > 0 {
            let Self { contacts_asked, contacts_answered, .. } = self;
            write!(f, "; asked {contacts_asked} of their contacts, {contacts_answered} answered")?;
        }
        Ok(())
    }
}

/// What one try at joining has learnt. Ordered, so that a seed gives one result.
#[derive(Debug, Default)]
struct Attempt {
    rounds: u32,
    asked: BTreeSet<usize>,
    answered_peers: BTreeSet<Ipv4Addr>,
    /// The contacts that each peer listed.
    lists: BTreeMap<Ipv4Addr, Vec<Contact>>,
    greeted: BTreeSet<Ipv4Addr>,
    alive: BTreeSet<Ipv4Addr>,
    /// Contacts that answered, and have yet to be asked for their own.
    to_ask: VecDeque<Contact>,
}

/// One pass through all the bootstrap peers.
#[derive(Debug, Default)]
struct Round {
    next_peer: usize,
    peers_per_step: usize,
    greeted: BTreeSet<Ipv4Addr>,
    unanswered: usize,
    last_request: Time,
    /// Once it is over: when the next begins.
    next_round: Option<Time>,
}

#[derive(Debug, Default)]
pub struct Bootstrap {
    peers: Vec<BootstrapPeer>,
    filtered_out: usize,
    state: JoinState,
    attempt: Attempt,
    round: Round,
    next_step: Time,
    /// Requests since the last answer to any, and when the first of them left.
    silence: Option<(u32, Time)>,
}

impl Bootstrap {
    pub fn new(now: Time, mut peers: Vec<BootstrapPeer>, node: &mut Node) -> Self {
        let mut seen = BTreeSet::new();
        peers.retain(|peer| seen.insert(peer.address()));
        peers.retain(|peer| (node.config.reachable)(peer.address()));
        let mut bootstrap =
            Self { filtered_out: seen.len() - peers.len(), peers, ..Self::default() };
        bootstrap.tick(now, node);
        bootstrap
    }

    pub fn is_in_use(&self) -> bool {
        !self.peers.is_empty()
    }

    pub fn state(&self) -> JoinState {
        self.state
    }

    pub fn progress(&self) -> JoinProgress {
        JoinProgress {
            peers: self.peers.len(),
            peers_filtered: self.filtered_out,
            peers_asked: self.attempt.asked.len(),
            peers_answered: self.attempt.answered_peers.len(),
            contacts_asked: self.attempt.greeted.len(),
            contacts_answered: self.attempt.alive.len(),
            rounds: self.attempt.rounds,
        }
    }

    pub fn next_tick(&self) -> Option<Time> {
        self.is_in_use().then_some(self.next_step)
    }

    /// Notes a hello or a routing request of the node's.
    pub fn note_request(&mut self, now: Time) {
        self.silence.get_or_insert((0, now)).0 += 1;
    }

    /// Takes a bootstrap reply. `should_greet` says that its sender would not otherwise become a
    /// verified contact that knows us.
    pub fn handle_bootstrap_reply(
        &mut self,
        now: Time,
        sender: Contact,
        listed: &[Contact],
        should_greet: bool,
        node: &mut Node,
    ) {
        debug!(peer = %sender.address(), listed = listed.len(), "bootstrap peer answered");
        if should_greet && node.is_acceptable(&sender) {
            greet(now, &sender, node);
        }
        if self.state == JoinState::Joined {
            return;
        }
        if self.peers.iter().any(|peer| *peer.address().ip() == sender.ip) {
            self.attempt.answered_peers.insert(sender.ip);
        }
        self.round.unanswered = self.round.unanswered.saturating_sub(1);
        self.handle_contacts(sender.ip, listed, node);
        if self.attempt.lists.len() <= SEVERAL_PEERS {
            self.greet_from(now, sender.ip, node);
        }
        self.update_state(now, node);
    }

    /// Takes the contacts of any reply. Those of a routing reply may be alive where the same
    /// peer's bootstrap reply, which is not filtered, lists only dead ones.
    pub fn handle_contacts(&mut self, from: Ipv4Addr, listed: &[Contact], node: &Node) {
        self.silence = None;
        if self.state == JoinState::Joined || !self.is_in_use() {
            return;
        }
        let lists = &mut self.attempt.lists;
        for contact in listed {
            let is_other = contact.id != node.id && contact.ip != from;
            let has_room = lists.len() < MAX_LISTS || lists.contains_key(&from);
            if is_other && has_room && node.is_acceptable(contact) {
                let list = lists.entry(from).or_default();
                if list.len() < MAX_LIST_LENGTH && !list.contains(contact) {
                    list.push(*contact);
                }
            }
        }
    }

    pub fn handle_hello_reply(&mut self, now: Time, sender: Contact, node: &Node) {
        self.silence = None;
        let attempt = &mut self.attempt;
        if self.state != JoinState::Joined && attempt.greeted.contains(&sender.ip) {
            self.round.unanswered = self.round.unanswered.saturating_sub(1);
            if attempt.alive.insert(sender.ip) && attempt.alive.len() <= MAX_CONTACTS_ASKED {
                attempt.to_ask.push_back(sender);
            }
            self.update_state(now, node);
        }
    }

    pub fn tick(&mut self, now: Time, node: &mut Node) {
        if !self.is_in_use() || now < self.next_step {
            return;
        }
        self.next_step = now + STEP;
        if self.state == JoinState::Joined {
            let Some(cause) = self.cause_to_restart(now, node) else { return };
            debug!("bootstrapping again: {cause}");
            self.state = JoinState::Joining;
            (self.attempt, self.round, self.silence) = Default::default();
            // Those at the front have had their chance, and may be what misled us.
            let tried = SEVERAL_PEERS % self.peers.len();
            self.peers.rotate_left(tried);
        }
        if self.round.next_round.is_some_and(|start| now >= start) {
            self.round = Round::default();
        }
        self.ask_peers(now, node);
        self.greet_contacts(now, node);
        self.update_state(now, node);
    }

    fn cause_to_restart(&self, now: Time, node: &Node) -> Option<&'static str> {
        let is_stalled =
            |(requests, since)| requests >= STALLED_REQUESTS && now - since >= STALLED_TIME;
        if self.silence.is_some_and(is_stalled) {
            Some("lookups and hellos go unanswered")
        } else if !node.has_joined() {
            Some("the table has no contact left to start a lookup from")
        } else if node.last_heard.is_some_and(|heard| now - heard >= DISCONNECTED_AFTER) {
            Some("nothing has been heard for 20 minutes")
        } else {
            None
        }
    }

    fn ask_peers(&mut self, now: Time, node: &mut Node) {
        let top_speed = (self.peers.len() / STEPS_AT_TOP_SPEED).max(MIN_TOP_SPEED);
        let speed = (2 * self.round.peers_per_step).clamp(SEVERAL_PEERS, top_speed);
        self.round.peers_per_step = speed;
        for number in (self.round.next_peer..self.peers.len()).take(speed) {
            // The rate cap only delays a peer. Its own flood limit puts it off to the next round.
            if !node.outbox.queue.takes_request(now) {
                return;
            }
            self.round.next_peer += 1;
            if self.peers[number].ask(now, &mut node.outbox) {
                trace!(peer = %self.peers[number].address(), "asking a bootstrap peer");
                self.attempt.asked.insert(number);
                self.round.note_request(now);
            }
        }
        if self.round.next_peer == self.peers.len() && node.outbox.queue.takes_request(now) {
            let count = self.attempt.to_ask.len().min(SEVERAL_PEERS);
            for contact in self.attempt.to_ask.drain(..count) {
                if BootstrapPeer::Contact(contact).ask(now, &mut node.outbox) {
                    self.round.note_request(now);
                }
            }
        }
    }

    /// Greets more of each list, beginning with the lists that have been tried least.
    fn greet_contacts(&mut self, now: Time, node: &mut Node) {
        let mut open: Vec<_> = (self.attempt.lists.iter())
            .map(|(&peer, list)| (list.len(), self.round.ungreeted(list).count(), peer))
            .filter_map(|(all, left, peer)| (left > 0).then_some((all - left, peer)))
            .collect();
        open.sort_unstable();
        for (_, peer) in open.into_iter().take(LISTS_PER_STEP) {
            self.greet_from(now, peer, node);
        }
    }

    fn greet_from(&mut self, now: Time, peer: Ipv4Addr, node: &mut Node) {
        let Some(list) = self.attempt.lists.get(&peer) else { return };
        let next: Vec<_> = self.round.ungreeted(list).take(HELLOS_PER_LIST).collect();
        for contact in next {
            if node.outbox.queue.takes_request(now)
                && self.round.greeted.insert(contact.ip)
                && greet(now, &contact, node)
            {
                self.attempt.greeted.insert(contact.ip);
                self.round.note_request(now);
            }
        }
    }

    /// Decides whether the client has joined, and whether the round is over.
    fn update_state(&mut self, now: Time, node: &Node) {
        let Attempt { lists, alive, .. } = &self.attempt;
        let has_live_contact = |list: &&Vec<Contact>| list.iter().any(|c| alive.contains(&c.ip));
        let useful_peers = lists.values().filter(has_live_contact).count();
        let is_enough = useful_peers >= SEVERAL_PEERS && alive.len() >= ENOUGH_CONTACTS;
        let is_over = self.is_round_over(now);
        if node.has_joined() && (is_enough || is_over && useful_peers > 0) {
            debug!(useful_peers, "joined: {}", self.progress());
            (self.state, self.silence) = (JoinState::Joined, None);
        } else if is_over && self.round.next_round.is_none() {
            let is_isolated = lists.is_empty() && !self.attempt.answered_peers.is_empty();
            let is_isolated = is_isolated && node.has_joined();
            self.state = if is_isolated { JoinState::Isolated } else { JoinState::Joining };
            self.attempt.rounds += 1;
            // Asking a lone peer often would use up the flood limit that lookups need.
            let is_urgent = !is_isolated && self.attempt.rounds < ROUNDS_WITH_SHORT_PAUSE;
            self.round.next_round = Some(now + if is_urgent { SHORT_PAUSE } else { LONG_PAUSE });
            self.log_failed_round();
        }
    }

    fn is_round_over(&self, now: Time) -> bool {
        let Self { round, attempt, .. } = self;
        round.next_peer == self.peers.len()
            && attempt.to_ask.is_empty()
            && (round.unanswered == 0 || now - round.last_request >= ANSWER_TIME)
            && attempt.lists.values().all(|list| round.ungreeted(list).next().is_none())
    }

    fn log_failed_round(&self) {
        for peer in self.attempt.asked.iter().map(|&number| self.peers[number].address()) {
            let cause = match self.attempt.lists.get(peer.ip()) {
                Some(_) => "none of its contacts answered",
                None if self.attempt.answered_peers.contains(peer.ip()) => "it lists nobody",
                None => "no answer",
            };
            debug!(%peer, "bootstrap peer given up for this round: {cause}");
        }
        debug!("not joined: {}", self.progress());
    }
}

impl Round {
    fn note_request(&mut self, now: Time) {
        self.unanswered += 1;
        self.last_request = now;
    }

    fn ungreeted(&self, list: &[Contact]) -> impl Iterator<Item = Contact> {
        list.iter().copied().filter(|contact| !self.greeted.contains(&contact.ip))
    }
}

fn greet(now: Time, contact: &Contact, node: &mut Node) -> bool {
    let hello = hello(node.id, contact.version, node.is_firewalled, false);
    let key = node
        .table
        .get(contact.id)
        .filter(|entry| entry.contact().ip == contact.ip)
        .map_or(0, |entry| entry.key());
    node.outbox.request(now, contact, key, Message::HelloReq(hello))
}
