//! The crawl as a state machine.
//!
//! It sends only routing and bootstrap requests. Neither carries a sender ID, so no peer can
//! put the crawler in its table.

mod ending;
mod replies;
mod requests;
mod silence;
mod start;

use std::net::{Ipv4Addr, SocketAddrV4};

use foldhash::HashMap;

use super::bootstrap::Bootstrap;
use super::config::{Config, Counts, Stop};
use super::directory::Directory;
use super::frontier::Frontier;
use super::late::LateReplies;
use super::link::{LinkWatch, Outages};
use super::pacing::{RetryPolicy, Window};
use super::record::{Event, Outcome, PeerIndex, Subnet, Visit};
use super::schedule::{Schedule, Slot};
use crate::kad::flood::RateLimiter;
use crate::machine::{DropReason, Drops, Machine};
use crate::random::Random;
use crate::time::Time;
use crate::wire::{self, Message};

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
    /// How many peers each /24 was the first to list.
    introduced: HashMap<Subnet, u32>,
    frontier: Frontier,
    listed_all: bool,
    bootstrap: Bootstrap,
    schedule: Schedule,
    late: LateReplies,
    allowances: HashMap<Ipv4Addr, RateLimiter>,
    /// The allowance that the last request was booked against, as it stood before.
    last_booking: Option<(Ipv4Addr, RateLimiter)>,
    /// What a peer may remember of a run before this one.
    initial_allowance: RateLimiter,
    window: Window,
    retry_policy: RetryPolicy,
    /// When the verdicts were last reviewed, and how many attempts one took then.
    last_review: (Time, u8),
    link: LinkWatch,
    /// When our socket or link was last seen to have lost replies.
    last_own_fault: Option<Time>,
    /// Interviews that ran out of attempts before anybody at all had answered.
    unjudged: Vec<Slot>,
    events: Vec<Event>,
    counts: Counts,
    drops: Drops,
    stop: Option<Stop>,
}

impl Crawler {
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

    /// False if a sample was drawn before the whole network had been listed.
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
        let is_fenced = outcome == Outcome::Fenced;
        tracing::debug!(
            id = %contact.id,
            address = %contact.address(),
            "not asked: {}",
            if is_fenced { "its address is forbidden" } else { "too many peers claim its IP or /24" }
        );
        self.counts.fenced += u64::from(is_fenced);
        self.events.push(Event::Visited(Visit::unasked(peer, outcome, contact.version)));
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
            self.allowances.insert(ip, before);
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
