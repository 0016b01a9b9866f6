//! The crawl as a state machine.
//!
//! It sends only routing and bootstrap requests. Neither carries a sender ID, so no peer can
//! put the crawler in its table.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};
use std::net::{Ipv4Addr, SocketAddrV4};
use std::time::Duration;

use foldhash::HashMap;
use rand::Rng;
use slab::Slab;

use super::bootstrap::Bootstrap;
use super::directory::Directory;
use super::download::{Question, REPLY_SIZE};
use super::frontier::{Frontier, Purpose};
use super::interview::{Interview, Outstanding};
use super::pacing::{Patience, Window};
use super::record::{Event, Outcome, PeerIndex, Scope, Visit};
use super::zone::Zone;
use crate::id::{Distance, Id};
use crate::machine::{Drops, Machine, Reachable};
use crate::node::flood::{Allowance, Limit};
use crate::random::{self, Random};
use crate::time::Time;
use crate::wire::{self, Contact, Message};

/// An idle aMule takes up to a second to notice a datagram.
const REPLY_TIMEOUT: Duration = Duration::from_secs(3);
/// A crawl that nobody has answered by then gives up.
const FIRST_REPLY_TIMEOUT: Duration = Duration::from_secs(25);
/// Bounds memory, at about 3 kB each.
const MOST_INTERVIEWS: usize = 400_000;
const MOST_EXCUSES: u8 = 8;

#[derive(Clone)]
pub struct Config {
    pub scope: Scope,
    pub zone: Zone,
    pub max_nodes: Option<u32>,
    pub time_limit: Option<Duration>,
    pub seed: u64,
    /// How many replies the socket can hold unread.
    pub window: usize,
    pub reachable: Reachable,
}

/// Running totals. Peers are counted across a resumed crawl, datagrams for this run only.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Counts {
    pub discovered: u64,
    pub responded: u64,
    pub complete: u64,
    pub fenced: u64,
    pub requests: u64,
    pub retries: u64,
    pub replies: u64,
    /// Interviews that ended, and the requests that they took.
    pub closed: u64,
    pub requests_of_closed: u64,
    /// Peers that wait to be asked or are being asked.
    pub open: u64,
}

/// Why a crawl ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stop {
    Finished,
    TimeLimit,
    Interrupted,
    NobodyAnswered,
}

pub struct Crawler {
    config: Config,
    started: Time,
    random: Random,
    peers: Directory,
    /// Peers below this index have been reported and offered to the frontier.
    announced: PeerIndex,
    frontier: Frontier,
    listed_all: bool,
    bootstrap: Bootstrap,
    interviews: Slab<Interview>,
    by_request: HashMap<(SocketAddrV4, Id), usize>,
    /// Interviews that can send now; those that wait for a flood limit; those that have sent.
    /// The first two name the peer too, since a slot may have passed to another by then.
    ready: VecDeque<(usize, PeerIndex)>,
    paused: BinaryHeap<Reverse<(Time, usize, PeerIndex)>>,
    sent: VecDeque<(Time, usize, u64)>,
    allowances: HashMap<Ipv4Addr, Allowance>,
    /// What a peer may remember of a run before this one.
    initial_allowance: Allowance,
    window: Window,
    patience: Patience,
    last_overflow: Option<Time>,
    events: Vec<Event>,
    counts: Counts,
    drops: Drops,
    stop: Option<Stop>,
}

impl Crawler {
    pub fn new(config: Config, now: Time) -> Self {
        let Config { scope, zone, max_nodes, ref reachable, .. } = config;
        Self {
            started: now,
            random: random::stream(config.seed, &[]),
            peers: Directory::default(),
            announced: 0,
            frontier: Frontier::new(scope, zone, max_nodes, reachable.clone()),
            listed_all: true,
            bootstrap: Bootstrap::default(),
            interviews: Slab::new(),
            by_request: HashMap::default(),
            ready: VecDeque::new(),
            paused: BinaryHeap::new(),
            sent: VecDeque::new(),
            allowances: HashMap::default(),
            initial_allowance: Allowance::default(),
            window: Window::new(config.window),
            patience: Patience::default(),
            last_overflow: None,
            events: Vec::new(),
            counts: Counts::default(),
            drops: Drops::default(),
            stop: None,
            config,
        }
    }

    /// Takes over from an earlier run, before any seed is added. `peers` is in index order.
    /// Only unfinished peers are asked again, so the tables of the others need not be given.
    pub fn resume(&mut self, peers: &[Contact], visits: Vec<Visit>) {
        // That run may have used up any peer's allowance a moment ago.
        self.initial_allowance = Allowance::spent(self.started, Limit::ROUTING);
        let mut visits: HashMap<_, _> = visits.into_iter().map(|v| (v.peer, v)).collect();
        for contact in peers {
            let Some(peer) = self.peers.enter(contact) else { break };
            self.announced = peer + 1;
            let Some(visit) = visits.remove(&peer) else {
                self.offer(peer, false);
                continue;
            };
            self.counts.responded += u64::from(visit.outcome.answered());
            self.counts.complete += u64::from(visit.outcome == Outcome::Complete);
            self.counts.fenced += u64::from(visit.outcome == Outcome::Fenced);
            if visit.outcome == Outcome::Partial && !self.frontier.is_listing() {
                self.frontier.remember(visit);
                self.offer(peer, false);
                continue;
            }
            self.frontier.note_settled(contact);
            if self.frontier.is_listing()
                && visit.outcome.answered()
                && visit.outcome != Outcome::Guide
            {
                self.frontier.remember(visit);
            }
        }
    }

    /// Gives the crawl somewhere to start: known contacts, bare addresses, or both.
    pub fn add_seeds(&mut self, contacts: &[Contact], addresses: &[SocketAddrV4]) {
        for contact in contacts {
            self.peers.enter(contact);
        }
        self.announce_new_peers(true);
        let (reachable, fenced): (Vec<_>, Vec<_>) =
            addresses.iter().partition(|&&address| (self.config.reachable)(address));
        self.counts.fenced += fenced.len() as u64;
        self.bootstrap = Bootstrap::new(self.started, &reachable);
    }

    pub fn take_events(&mut self) -> Vec<Event> {
        std::mem::take(&mut self.events)
    }

    pub fn counts(&self) -> Counts {
        let open = (self.frontier.len() + self.interviews.len()) as u64;
        Counts { discovered: self.peers.len().into(), open, ..self.counts }
    }

    pub fn drops(&self) -> &Drops {
        &self.drops
    }

    /// False if a sample was drawn before the whole network had been listed.
    pub fn listed_all(&self) -> bool {
        self.listed_all
    }

    pub fn stopped(&self) -> Option<Stop> {
        self.stop
    }

    /// Ends the crawl. A peer that has not had all its chances is not called silent.
    pub fn stop(&mut self, reason: Stop) {
        let answered = self.interviews.iter().filter(|(_, interview)| interview.seen.is_some());
        for slot in answered.map(|(slot, _)| slot).collect::<Vec<_>>() {
            self.close(slot);
        }
        self.stop.get_or_insert(if self.counts.responded == 0 {
            Stop::NobodyAnswered
        } else {
            reason
        });
    }

    fn announce_new_peers(&mut self, are_seeds: bool) {
        for peer in self.announced..self.peers.len() {
            self.events.push(Event::Found(peer, self.peers[peer]));
            self.offer(peer, are_seeds);
        }
        self.announced = self.peers.len();
    }

    fn offer(&mut self, peer: PeerIndex, is_seed: bool) {
        if let Some(outcome) = self.frontier.offer(peer, &self.peers[peer], is_seed) {
            self.counts.fenced += u64::from(outcome == Outcome::Fenced);
            self.events.push(Event::Visited(Visit::unasked(
                peer,
                outcome,
                self.peers[peer].version,
            )));
        }
    }

    /// The next interview with something to send. Running ones go first, to bound memory.
    fn next_slot(&mut self) -> Option<usize> {
        while let Some((slot, peer)) = self.ready.pop_front() {
            if self.interviews.get(slot).is_some_and(|it| it.peer == peer && it.queued) {
                return Some(slot);
            }
        }
        if self.interviews.len() == MOST_INTERVIEWS {
            return None;
        }
        let (peer, purpose, earlier) = self.frontier.pop()?;
        let plan = self.frontier.plan(purpose);
        Some(self.interviews.insert(Interview::new(peer, purpose, plan, earlier)))
    }

    fn enqueue(&mut self, slot: usize) {
        let interview = &mut self.interviews[slot];
        if !std::mem::replace(&mut interview.queued, true) {
            self.ready.push_back((slot, interview.peer));
        }
    }

    /// The interview's next request, or the one to repeat; `None` if it has to wait.
    fn request(&mut self, now: Time, slot: usize) -> Option<(SocketAddrV4, Message)> {
        let interview = &mut self.interviews[slot];
        let contact = self.peers[interview.peer];
        let allowance = self.allowances.entry(contact.ip).or_insert(self.initial_allowance);
        if let Err(free_at) = allowance.take(now, Limit::ROUTING) {
            self.paused.push(Reverse((free_at, slot, interview.peer)));
            return None;
        }
        let (target, attempts, excused) = match interview.outstanding {
            Some(request) => (request.target, request.attempts, request.excused),
            None => {
                let target = match interview.download.question()? {
                    Question::Explore => self.config.zone.random_id(&mut self.random),
                    Question::Near { aim, free } => {
                        contact.id ^ Distance::new(aim.get() ^ self.random.random::<u128>() & free)
                    }
                };
                // Two IDs at one address could be made to collide; the later one takes over
                // the reply, and the earlier one times out.
                self.by_request.insert((contact.address(), target), slot);
                (target, 0, 0)
            }
        };
        let ticket = self.window.sent(now);
        interview.outstanding =
            Some(Outstanding { target, last_sent: now, ticket, attempts: attempts + 1, excused });
        interview.queued = false;
        interview.requests += 1;
        self.sent.push_back((now + REPLY_TIMEOUT, slot, ticket));
        self.counts.retries += u64::from(attempts > 0);
        Some((
            contact.address(),
            Message::Req { count: REPLY_SIZE as u8, target, receiver: contact.id },
        ))
    }

    fn handle_contacts(&mut self, now: Time, from: SocketAddrV4, target: Id, reply: &[Contact]) {
        let Some(slot) = self.by_request.remove(&(from, target)) else {
            return self.drops.count("unsolicited");
        };
        let interview = &mut self.interviews[slot];
        let Some(request) = interview.outstanding.take() else { return };
        self.counts.replies += 1;
        self.counts.responded += u64::from(!interview.has_ever_answered());
        self.window.answered(request.ticket);
        self.patience.answered_after(request.attempts - request.excused);
        interview.note_reply(now, request);
        let owner = self.peers[interview.peer];
        interview.download.absorb(&owner, target, reply, &mut self.peers);
        let has_more = interview.download.question().is_some();
        self.announce_new_peers(false);
        if has_more { self.enqueue(slot) } else { self.close(slot) }
    }

    fn handle_silence(&mut self, slot: usize, ticket: u64) {
        let Some(interview) = self.interviews.get_mut(slot) else { return };
        let patience = self.patience.attempts(interview.has_ever_answered());
        let Some(request) = interview.outstanding.as_mut().filter(|it| it.ticket == ticket) else {
            return;
        };
        if self.last_overflow >= Some(request.last_sent) && request.excused < MOST_EXCUSES {
            request.excused += 1;
        }
        if request.attempts - request.excused < patience {
            self.enqueue(slot)
        } else {
            self.close(slot)
        }
    }

    fn close(&mut self, slot: usize) {
        let interview = self.interviews.remove(slot);
        let contact = &self.peers[interview.peer];
        if let Some(request) = interview.outstanding {
            self.by_request.remove(&(contact.address(), request.target));
        }
        self.counts.closed += 1;
        self.counts.requests_of_closed += u64::from(interview.requests);
        let purpose = interview.purpose;
        let visit = interview.into_visit(contact.version);
        self.counts.complete += u64::from(visit.outcome == Outcome::Complete);
        if purpose == Purpose::List && visit.outcome.answered() && visit.anomaly.is_none() {
            self.frontier.remember(visit.clone());
        }
        self.events.push(Event::Visited(visit));
    }

    fn deadline(&self) -> Option<(Time, Stop)> {
        let limit = self.config.time_limit.map(|limit| (self.started + limit, Stop::TimeLimit));
        let first_reply = (self.counts.responded == 0)
            .then_some((self.started + FIRST_REPLY_TIMEOUT, Stop::NobodyAnswered));
        limit.into_iter().chain(first_reply).min_by_key(|&(time, _)| time)
    }

    /// Listing may take half of a time limit, so that the sample gets the other half.
    fn listing_deadline(&self) -> Option<Time> {
        let limit =
            self.config.time_limit.filter(|_| self.frontier.is_listing() && self.listed_all);
        limit.map(|limit| self.started + limit / 2)
    }

    fn advance_phase(&mut self, now: Time) {
        let is_idle = |crawler: &Self| {
            crawler.counts().open == 0 && crawler.bootstrap.poll_timeout().is_none()
        };
        if self.listing_deadline().is_some_and(|deadline| deadline <= now) {
            self.listed_all = false;
            self.frontier.close();
        }
        if is_idle(self) {
            self.frontier.draw_sample(self.config.seed, &self.peers);
        }
        if is_idle(self) {
            self.stop(Stop::Finished);
        } else if let Some((_, reason)) = self.deadline().filter(|&(time, _)| time <= now) {
            self.stop(reason);
        }
    }
}

impl Machine for Crawler {
    fn handle_datagram(&mut self, now: Time, from: SocketAddrV4, datagram: &[u8]) {
        if self.stop.is_some() {
            return;
        }
        match wire::decode(datagram) {
            Ok(Message::Res { target, contacts }) => {
                self.handle_contacts(now, from, target, &contacts)
            }
            Ok(Message::BootstrapRes { id, tcp_port, version, mut contacts })
                if self.bootstrap.accept(from) =>
            {
                self.counts.replies += 1;
                contacts.truncate(REPLY_SIZE);
                let sender =
                    Contact { id, ip: *from.ip(), udp_port: from.port(), tcp_port, version };
                for contact in [sender].iter().chain(&contacts) {
                    self.peers.enter(contact);
                }
                self.announce_new_peers(true);
            }
            Ok(_) => self.drops.count("unsolicited"),
            Err(error) => self.drops.count(error.reason()),
        }
    }

    fn handle_timeout(&mut self, now: Time) {
        if self.stop.is_some() {
            return;
        }
        self.bootstrap.handle_timeout(now);
        while let Some((_, slot, ticket)) = self.sent.pop_front_if(|(due, ..)| *due <= now) {
            self.handle_silence(slot, ticket);
        }
        while let Some(&Reverse((_, slot, peer))) =
            self.paused.peek().filter(|next| next.0.0 <= now)
        {
            self.paused.pop();
            self.ready.push_back((slot, peer));
        }
        self.advance_phase(now);
    }

    fn handle_overflow(&mut self, now: Time) {
        self.last_overflow = Some(now);
        self.window.shrink(now);
    }

    fn poll_transmit(&mut self, now: Time, datagram: &mut Vec<u8>) -> Option<SocketAddrV4> {
        self.window.advance(now);
        if self.stop.is_some() || self.window.blocked_until().is_some() {
            return None;
        }
        let (address, message) = match self.bootstrap.poll_request(now) {
            Some(address) => (address, Message::BootstrapReq),
            None => loop {
                let slot = self.next_slot()?;
                if let Some(request) = self.request(now, slot) {
                    break request;
                }
            },
        };
        self.counts.requests += 1;
        wire::encode(&message, datagram);
        Some(address)
    }

    fn poll_timeout(&self) -> Option<Time> {
        [
            self.sent.front().map(|&(due, ..)| due),
            self.paused.peek().map(|next| next.0.0),
            self.window.blocked_until(),
            self.bootstrap.poll_timeout(),
            self.deadline().map(|(time, _)| time),
            self.listing_deadline(),
        ]
        .into_iter()
        .flatten()
        .min()
    }
}
