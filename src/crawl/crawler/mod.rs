//! The crawl as a state machine: how it starts and ends. Single requests are in `exchanges`.
//!
//! It sends only routing and bootstrap requests. Neither carries a sender ID, so no peer can
//! put the crawler in its table.

mod exchanges;

use std::net::{Ipv4Addr, SocketAddrV4};
use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;

use super::bootstrap::Bootstrap;
use super::budgets::FloodBudgets;
use super::config::{Config, Counts, Stop};
use super::directory::Directory;
use super::frontier::Frontier;
use super::late::LateReplies;
use super::link::{LinkMonitor, Outages};
use super::pacing::{RetryPolicy, Window};
use super::peer_crawl::PeerCrawl;
use super::record::{Event, Outcome, PeerIndex, Purpose, Subnet, Visit};
use super::schedule::{Schedule, Slot};
use crate::kad::flood::RateLimiter;
use crate::machine::{DropReason, Drops, Machine};
use crate::random::{self, Random};
use crate::time::Time;
use crate::wire::{self, Contact, Message};

/// A plain request to this port would reach a name server, and look like an attack on it.
const DNS_PORT: u16 = 53;
/// A run that nobody has answered this long after its first request gives up.
const FIRST_REPLY_TIMEOUT: Duration = Duration::from_secs(25);

pub struct Crawler {
    config: Config,
    started: Time,
    /// When the driver last called, to notice a suspend.
    last_call: Option<Time>,
    /// Since when a first reply has been awaited.
    asking_since: Option<Time>,
    random: Random,
    peers: Directory,
    /// Peers below this index have been reported and offered to the frontier.
    announced: PeerIndex,
    /// Peers below this index answered the crawl before this one.
    expected: PeerIndex,
    /// How many peers each /24 was the first to list.
    introduced: HashMap<Subnet, u32>,
    frontier: Frontier,
    listed_all: bool,
    bootstrap: Bootstrap,
    schedule: Schedule,
    late: LateReplies,
    budgets: FloodBudgets,
    /// The rate limiter that the last request was booked against, as it stood before.
    last_booking: Option<(Ipv4Addr, RateLimiter)>,
    window: Window,
    retry_policy: RetryPolicy,
    /// When the verdicts were last reviewed, and how many attempts one took then.
    last_review: (Time, u8),
    link: LinkMonitor,
    /// When our socket or link was last seen to have lost replies.
    last_own_fault: Option<Time>,
    /// Peer crawls that ran out of attempts before anybody at all had answered.
    unjudged: Vec<Slot>,
    events: Vec<Event>,
    counts: Counts,
    drops: Drops,
    stop: Option<Stop>,
}

impl Crawler {
    pub fn new(mut config: Config, now: Time) -> Self {
        let is_admitted = config.reachable;
        config.reachable = Arc::new(move |to| to.port() != DNS_PORT && is_admitted(to));
        let Config { scope, zone, max_nodes, ref reachable, .. } = config;
        Self {
            started: now,
            last_call: None,
            asking_since: None,
            random: random::stream(config.seed, &[]),
            peers: Directory::with_room_for(config.max_peers),
            announced: 0,
            expected: 0,
            introduced: HashMap::default(),
            frontier: Frontier::new(scope, zone, max_nodes, reachable.clone()),
            listed_all: true,
            bootstrap: Bootstrap::default(),
            schedule: Schedule::default(),
            late: LateReplies::default(),
            budgets: FloodBudgets::default(),
            last_booking: None,
            window: Window::new(config.window),
            retry_policy: RetryPolicy::default(),
            last_review: (now, 0),
            link: LinkMonitor::default(),
            last_own_fault: None,
            unjudged: Vec::new(),
            events: Vec::new(),
            counts: Counts::default(),
            drops: Drops::default(),
            stop: None,
            config,
        }
    }

    /// Takes over from an earlier run, before any seed is added. `peers` is in index order.
    /// Only unfinished peers are asked again, so the tables of the others need not be given.
    /// That run sent nothing after `ended`, and may have used up any peer's flood limit by then.
    pub fn resume(&mut self, peers: &[Contact], visits: Vec<Visit>, ended: Time) {
        self.budgets = FloodBudgets::spent(ended.min(self.started));
        let mut visits: HashMap<_, _> = visits.into_iter().map(|v| (v.peer, v)).collect();
        for contact in peers {
            let Some(peer) = self.peers.enter(contact) else { break };
            self.announced = peer + 1;
            match visits.remove(&peer) {
                Some(visit) => self.take_over(contact, visit),
                None => self.offer(peer, false),
            }
        }
    }

    /// After [`Crawler::resume`]: how many of the stored tables list each peer, in index order.
    pub fn add_listings(&mut self, listings: &[u16]) {
        (0..).zip(listings).for_each(|(peer, &count)| self.peers.add_listings(peer, count));
    }

    fn take_over(&mut self, contact: &Contact, visit: Visit) {
        let Visit { peer, outcome, .. } = visit;
        self.counts.complete += u64::from(outcome == Outcome::Complete);
        self.counts.filtered += u64::from(outcome == Outcome::Filtered);
        if outcome.answered() {
            self.counts.responded += 1;
            self.link.add_witness(peer);
        }
        let is_listing = self.frontier.is_listing();
        if outcome == Outcome::Partial && visit.anomaly.is_none() && !is_listing {
            self.frontier.remember(visit);
            return self.offer(peer, false);
        }
        self.frontier.note_settled(peer, contact, outcome);
        let was_eligible = outcome != Outcome::Unsampled || visit.anomaly.is_none();
        if is_listing && outcome.answered() && outcome != Outcome::Guide && was_eligible {
            self.frontier.remember(visit);
        }
    }

    /// Follows another crawl from this address, before any seed is added. The peers that
    /// `answered` that one go first at their IPs, and get more attempts before they are silent.
    pub(super) fn follow(&mut self, budgets: FloodBudgets, answered: &[Contact]) {
        self.budgets = budgets;
        for contact in answered {
            let Some(peer) = self.peers.enter(contact) else { break };
            self.peers.add_listings(peer, u16::MAX);
        }
        self.expected = self.peers.len();
    }

    pub(super) fn into_budgets(self) -> FloodBudgets {
        self.budgets
    }

    /// Gives the crawl somewhere to start: known contacts, bare addresses, or both.
    pub fn add_seeds(&mut self, contacts: &[Contact], addresses: &[SocketAddrV4]) {
        for contact in contacts {
            self.peers.enter(contact);
        }
        self.announce_new_peers(true);
        let (reachable, filtered): (Vec<_>, Vec<_>) =
            addresses.iter().partition(|&&address| (self.config.reachable)(address));
        self.counts.filtered += filtered.len() as u64;
        self.bootstrap = Bootstrap::new(self.started, &reachable);
    }

    pub fn take_events(&mut self) -> Vec<Event> {
        std::mem::take(&mut self.events)
    }

    pub fn counts(&self) -> Counts {
        let open = (self.frontier.len() + self.schedule.len()) as u64;
        Counts { discovered: self.peers.len().into(), open, ..self.counts }
    }

    pub fn drops(&self) -> &Drops {
        &self.drops
    }

    /// False if a sample was drawn before all of the network had been listed.
    pub fn listed_all(&self) -> bool {
        self.listed_all
    }

    /// Whether it has as many peers as it may hold, and so leaves others out.
    pub fn is_full(&self) -> bool {
        self.peers.is_full()
    }

    /// Whether the crawl stands still because not even peers that have answered do so now.
    pub fn is_link_down(&self) -> bool {
        self.link.is_down()
    }

    pub fn outages(&self) -> Outages {
        self.link.outages
    }

    fn announce_new_peers(&mut self, are_seeds: bool) {
        for peer in self.announced..self.peers.len() {
            self.events.push(Event::Found(peer, self.peers[peer]));
            self.offer(peer, are_seeds);
        }
        self.announced = self.peers.len();
    }

    fn offer(&mut self, peer: PeerIndex, is_seed: bool) {
        if let Some(outcome) = self.frontier.offer(peer, is_seed, &self.peers) {
            self.leave_unasked(peer, outcome);
        }
    }

    fn leave_unasked(&mut self, peer: PeerIndex, outcome: Outcome) {
        let contact = &self.peers[peer];
        let is_fenced = outcome == Outcome::Filtered;
        tracing::debug!(
            id = %contact.id,
            address = %contact.address(),
            "not asked: {}",
            if is_fenced { "its address is forbidden" } else { "too many peers claim its IP or /24" }
        );
        self.counts.filtered += u64::from(is_fenced);
        self.events.push(Event::Visited(Visit::unasked(peer, outcome, contact.version)));
    }

    pub fn stopped(&self) -> Option<Stop> {
        self.stop
    }

    /// Ends the crawl. A peer that has not had all its chances is not called silent.
    pub fn stop(&mut self, reason: Stop) {
        let answered = self.schedule.iter().filter(|(_, peer_crawl)| peer_crawl.seen.is_some());
        for slot in answered.map(|(slot, _)| slot).collect::<Vec<_>>() {
            self.close(slot);
        }
        let reason = if self.counts.responded == 0 { Stop::NobodyAnswered } else { reason };
        self.stop.get_or_insert(reason);
    }

    fn close(&mut self, slot: Slot) {
        let peer_crawl = self.remove(slot);
        self.report(peer_crawl);
    }

    fn remove(&mut self, slot: Slot) -> PeerCrawl {
        let peer_crawl = self.schedule.remove(slot);
        self.counts.closed += 1;
        self.counts.requests_of_closed += u64::from(peer_crawl.requests);
        peer_crawl
    }

    /// Undoes [`Crawler::remove`].
    fn reinsert(&mut self, peer_crawl: PeerCrawl) -> Slot {
        self.counts.closed -= 1;
        self.counts.requests_of_closed -= u64::from(peer_crawl.requests);
        self.schedule.insert(peer_crawl)
    }

    fn report(&mut self, peer_crawl: PeerCrawl) {
        let (purpose, contact) = (peer_crawl.purpose, &self.peers[peer_crawl.peer]);
        let has_ended_early =
            peer_crawl.download.question().is_none() && !peer_crawl.download.is_complete();
        let visit = peer_crawl.into_visit(contact.version);
        let (id, address) = (contact.id, contact.address());
        if let Some(anomaly) = visit.anomaly {
            tracing::debug!(%id, %address, ?anomaly, "set apart: no eMule answers like that");
        } else if has_ended_early {
            tracing::debug!(%id, %address, "given up: its replies do not prove its table");
        }
        self.counts.complete += u64::from(visit.outcome == Outcome::Complete);
        if purpose == Purpose::List && visit.outcome.answered() && visit.anomaly.is_none() {
            self.frontier.remember(visit.clone());
        }
        self.events.push(Event::Visited(visit));
    }

    fn deadline(&self) -> Option<(Time, Stop)> {
        let unanswered_since = self.asking_since.filter(|_| self.has_no_reply());
        let deadlines = [
            self.config.time_limit.map(|limit| (self.started + limit, Stop::TimeLimit)),
            unanswered_since.map(|since| (since + FIRST_REPLY_TIMEOUT, Stop::NobodyAnswered)),
            self.link.give_up_time().map(|time| (time, Stop::LinkDown)),
        ];
        deadlines.into_iter().flatten().min_by_key(|&(time, _)| time)
    }

    fn has_no_reply(&self) -> bool {
        self.counts.responded == 0 || self.counts.replies == 0
    }

    /// Listing may take half of a time limit, so that the sample gets the other half.
    fn listing_deadline(&self) -> Option<Time> {
        let limit =
            self.config.time_limit.filter(|_| self.frontier.is_listing() && self.listed_all);
        limit.map(|limit| self.started + limit / 2)
    }

    fn advance_phase(&mut self, now: Time) {
        if self.listing_deadline().is_some_and(|deadline| deadline <= now) {
            self.listed_all = false;
            self.frontier.close();
        }
        let due = self.deadline().filter(|&(time, _)| time <= now).map(|(_, reason)| reason);
        // A time limit that only cuts the wait for late replies short leaves nothing undone.
        let waits = due != Some(Stop::TimeLimit) && self.expects_late_replies(now);
        if self.is_idle() && !waits {
            for peer in self.frontier.review_waiting(&self.peers) {
                self.leave_unasked(peer, Outcome::Crowded);
            }
        }
        if self.is_idle() && !waits && self.frontier.is_listing() {
            self.late.forget_those_that_answered();
            self.frontier.draw_sample(self.config.seed, &self.peers);
        }
        if self.is_idle() && !waits {
            self.stop(Stop::Finished);
        } else if let Some(reason) = due {
            self.stop(reason);
        }
    }

    fn expects_late_replies(&self, now: Time) -> bool {
        let was_anything_asked = self.counts.requests > 0;
        let is_listing_over = self.frontier.is_listing() && !self.listed_all;
        was_anything_asked && self.counts.replies == 0
            || !is_listing_over && self.late.expected_until().is_some_and(|time| now < time)
    }

    fn is_idle(&self) -> bool {
        self.counts().open == self.unjudged.len() as u64 && self.bootstrap.poll_timeout().is_none()
    }
}

impl Machine for Crawler {
    fn handle_datagram(&mut self, now: Time, from: SocketAddrV4, datagram: &[u8]) {
        if self.stop.is_none() {
            self.notice_suspend(now);
            match wire::decode(datagram) {
                Ok(message) => self.handle_message(now, from, message),
                Err(error) => self.drops.count(DropReason::Malformed(error.reason())),
            }
        }
    }

    fn handle_timeout(&mut self, now: Time) {
        if self.stop.is_none() {
            self.notice_suspend(now);
            self.bootstrap.handle_timeout(now);
            self.expire_requests(now);
            self.review_verdicts(now);
            self.schedule.wake_paused(now);
            self.advance_phase(now);
        }
    }

    fn handle_overflow(&mut self, now: Time) {
        self.last_own_fault = Some(now);
        self.window.shrink(now);
    }

    fn handle_unsent(&mut self, to: SocketAddrV4, datagram: &[u8]) {
        if let Some((ip, before)) = self.last_booking.take_if(|(ip, _)| ip == to.ip()) {
            *self.budgets.of(ip) = before;
        }
        match wire::decode(datagram) {
            Ok(Message::Req { target, .. }) => {
                if let Some(slot) = self.awaiting(to, target)
                    && let Some(request) = &mut self.schedule[slot].outstanding
                {
                    request.is_unsent = true;
                }
            }
            Ok(Message::BootstrapReq) => {
                self.bootstrap.excuse(self.last_call.unwrap_or(self.started), to);
            }
            _ => {}
        }
    }

    fn poll_transmit(&mut self, now: Time, datagram: &mut Vec<u8>) -> Option<SocketAddrV4> {
        if self.stop.is_some() {
            return None;
        }
        self.notice_suspend(now);
        let (address, message) = self.next_request(now)?;
        self.asking_since.get_or_insert(now);
        self.counts.requests += 1;
        wire::encode(&message, datagram);
        Some(address)
    }

    fn poll_timeout(&self) -> Option<Time> {
        // While the link is in doubt, nothing is sent but probes, and no request times out.
        let work = self.link.next_probe().or_else(|| {
            earliest([
                self.schedule.next_overdue(),
                self.schedule.next_wake(),
                self.window.blocked_until(),
                self.bootstrap.poll_timeout(),
                self.late.expected_until().filter(|&time| Some(time) > self.last_call),
            ])
        });
        earliest([work, self.deadline().map(|(time, _)| time), self.listing_deadline()])
    }
}

fn earliest<const N: usize>(times: [Option<Time>; N]) -> Option<Time> {
    times.into_iter().flatten().min()
}
