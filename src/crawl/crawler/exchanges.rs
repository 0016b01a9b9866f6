//! One exchange with a peer: what to send next, what to make of a reply, and whose fault a
//! missing reply may be.

use std::net::{Ipv4Addr, SocketAddrV4};
use std::time::Duration;

use rand::Rng;

use super::Crawler;
use crate::crawl::download::Question;
use crate::crawl::hosts::Status;
use crate::crawl::late::MAX_WAIT;
use crate::crawl::peer_crawl::{Outstanding, PeerCrawl};
use crate::crawl::record::{Anomaly, Subnet};
use crate::crawl::reply::REPLY_SIZE;
use crate::crawl::schedule::{REPLY_TIMEOUT, Slot};
use crate::id::{Distance, Id};
use crate::kad::flood::Limit;
use crate::machine::DropReason;
use crate::time::Time;
use crate::wire::{Contact, Message};

/// The fewest contacts that a client asks for. It also tells a probe from the crawl in a capture.
const PROBE_SIZE: u8 = 2; // Opcodes.h
/// Peers to try for one probe, since their flood limits may be used up.
const WITNESSES_TRIED: usize = 16;
/// A bootstrap request counts as so many routing requests. eMule 0.70 charges both to one budget,
/// at 30 s and 6 s (PacketTracking.cpp).
const BOOTSTRAP_COST: u32 = 5;
/// How long a download pauses while the other peers of its IP are tried.
const SUSPICION_PAUSE: Duration = Duration::from_millis(500);
/// The most peers that one /24 may be the first to list. That is five full tables of the real
/// network, where every peer is in hundreds of tables.
const MAX_INTRODUCTIONS: u32 = 4096;
/// Past this many faults of our own, a request is dropped without a verdict on its peer.
const MAX_EXCUSES: u8 = 8;
/// A driver calls at least once a second. After a gap this long, the computer was suspended or
/// the process stopped. A shorter one costs a peer one attempt at most.
const MIN_SUSPEND: Duration = Duration::from_secs(5);
const REVIEW_INTERVAL: Duration = Duration::from_secs(1);

impl Crawler {
    pub(super) fn next_request(&mut self, now: Time) -> Option<(SocketAddrV4, Message)> {
        if self.link.is_in_doubt() {
            return self.probe(now);
        }
        self.window.advance(now);
        if self.window.blocked_until().is_some() {
            return None;
        }
        while let Some(address) = self.bootstrap.pop_due(now) {
            match self.book(now, *address.ip(), BOOTSTRAP_COST) {
                Ok(()) => {
                    self.bootstrap.note_sent(now, address);
                    return Some((address, Message::BootstrapReq));
                }
                Err(free_at) => self.bootstrap.postpone(address, free_at),
            }
        }
        loop {
            let slot = self.next_slot()?;
            if let Some(request) = self.request(now, slot) {
                return Some(request);
            }
        }
    }

    /// The next peer crawl with something to send. Running ones go first, to bound memory.
    fn next_slot(&mut self) -> Option<Slot> {
        if let Some(slot) = self.schedule.pop_ready() {
            return Some(slot);
        }
        if self.schedule.is_full() {
            return None;
        }
        let (peer, purpose, earlier) = self.frontier.pop(&self.peers)?;
        let plan = self.frontier.plan(purpose);
        Some(self.schedule.insert(PeerCrawl::new(peer, purpose, plan, earlier)))
    }

    /// The peer crawl's next request, or the one to repeat; `None` if it has to wait.
    fn request(&mut self, now: Time, slot: Slot) -> Option<(SocketAddrV4, Message)> {
        let peer = self.schedule[slot].peer;
        let contact = self.peers[peer];
        if self.schedule[slot].has_ever_answered() {
            if self.frontier.hosts().is_discredited(peer, &self.peers) {
                self.schedule[slot].download.abandon(Anomaly::SharedAddress);
                self.close(slot);
                return None;
            }
            if self.frontier.hosts().is_under_suspicion(contact.ip) {
                self.schedule.pause(slot, now + SUSPICION_PAUSE);
                return None;
            }
        }
        if let Err(free_at) = self.book(now, contact.ip, 1) {
            self.schedule.pause(slot, free_at);
            return None;
        }
        let peer_crawl = &self.schedule[slot];
        let request = match peer_crawl.outstanding {
            Some(request) => request,
            None => Outstanding::new(self.target(contact.id, peer_crawl.download.question()?), now),
        };
        self.counts.retries += u64::from(request.attempts > 0);
        self.schedule.note_sent(slot, request.sent(now, self.window.sent(now)));
        let (count, target) = (REPLY_SIZE as u8, request.target);
        Some((contact.address(), Message::Req { count, target, receiver: contact.id }))
    }

    fn target(&mut self, owner: Id, question: Question) -> Id {
        match question {
            Question::Explore => self.config.zone.random_id(&mut self.random),
            Question::Near { distance, free } => {
                owner ^ Distance::new(distance.get() ^ self.random.random::<u128>() & free)
            }
        }
    }

    fn probe(&mut self, now: Time) -> Option<(SocketAddrV4, Message)> {
        if !self.link.poll_probe(now) {
            return None;
        }
        let witness = (0..WITNESSES_TRIED).find_map(|_| {
            let witness = self.peers[self.link.pick_witness(&mut self.random)?];
            let is_free =
                (self.config.reachable)(witness.address()) && self.book(now, witness.ip, 1).is_ok();
            is_free.then_some(witness)
        })?;
        let target = Id::new(self.random.random());
        self.link.probe_sent(now, witness.address(), target);
        Some((witness.address(), Message::Req { count: PROBE_SIZE, target, receiver: witness.id }))
    }

    /// Counts `cost` routing requests against the flood limit of an IP, or says when to try again.
    fn book(&mut self, now: Time, ip: Ipv4Addr, cost: u32) -> Result<(), Time> {
        let limiter = self.budgets.of(ip);
        let mut after = *limiter;
        (0..cost).try_for_each(|_| after.take(now, Limit::ROUTING))?;
        self.last_booking = Some((ip, std::mem::replace(limiter, after)));
        Ok(())
    }

    pub(super) fn handle_message(&mut self, now: Time, from: SocketAddrV4, message: Message) {
        match message {
            Message::Res { target, contacts } => match self.awaiting(from, target) {
                Some(slot) => {
                    if let Some(request) = self.schedule.take_request(slot) {
                        self.handle_answer(now, slot, request, &contacts);
                    }
                }
                None => match self.late.take(from, target) {
                    Some((peer_crawl, request)) => self.reopen(now, peer_crawl, request, &contacts),
                    None => self.handle_stray(now, from, target),
                },
            },
            Message::BootstrapRes { id, tcp_port, version, contacts }
                if self.bootstrap.accept(from) =>
            {
                self.counts.replies += 1;
                self.late.note_reply(now - self.asking_since.unwrap_or(now));
                let sender =
                    Contact { id, ip: *from.ip(), udp_port: from.port(), tcp_port, version };
                for contact in [sender].iter().chain(contacts.iter().take(REPLY_SIZE)) {
                    self.peers.enter(contact);
                }
                self.announce_new_peers(true);
            }
            _ => self.drops.count(DropReason::Unsolicited),
        }
    }

    /// The peer crawl that has asked this address about this target.
    pub(super) fn awaiting(&self, address: SocketAddrV4, target: Id) -> Option<Slot> {
        let is_there = |&slot: &Slot| self.peers[self.schedule[slot].peer].address() == address;
        self.schedule.awaiting(target).find(is_there)
    }

    /// Goes on with a peer that was given up. Its next visit replaces the verdict.
    fn reopen(
        &mut self,
        now: Time,
        peer_crawl: PeerCrawl,
        request: Outstanding,
        reply: &[Contact],
    ) {
        let address = self.peers[peer_crawl.peer].address();
        tracing::debug!(%address, after = ?(now - request.first_sent), "a late reply: asking on");
        let slot = self.reinsert(peer_crawl);
        self.handle_answer(now, slot, request, reply);
    }

    fn handle_answer(&mut self, now: Time, slot: Slot, request: Outstanding, reply: &[Contact]) {
        if !self.link.has_witnesses() {
            self.excuse_all_before(request.last_sent);
        }
        self.note_answered(now, request.last_sent);
        self.window.answered(request.ticket, request.round_trip(now));
        self.retry_policy.answered_after(request.counted_attempts());
        self.late.note_reply(now - request.first_sent);

        let peer_crawl = &mut self.schedule[slot];
        if !peer_crawl.has_ever_answered() {
            self.counts.responded += 1;
            self.link.add_witness(peer_crawl.peer);
            self.frontier.note_tried(peer_crawl.peer, Status::Answered, &self.peers);
        }
        peer_crawl.note_reply(now, request);
        let owner = self.peers[peer_crawl.peer];
        peer_crawl.download.absorb(&owner, request.target, reply, &mut self.peers);
        if self.peers.len() > self.announced {
            let introduced = self.introduced.entry(Subnet::of(owner.ip)).or_default();
            *introduced += self.peers.len() - self.announced;
            if *introduced > MAX_INTRODUCTIONS {
                peer_crawl.download.abandon(Anomaly::Inventive);
            }
        }
        let has_more = peer_crawl.download.question().is_some();
        self.announce_new_peers(false);
        if has_more { self.schedule.enqueue(slot) } else { self.close(slot) }
    }

    /// A reply that no peer crawl awaits from that address.
    fn handle_stray(&mut self, now: Time, from: SocketAddrV4, target: Id) {
        if let Some(sent) = self.link.take_probe(from, target) {
            return self.note_answered(now, sent);
        }
        let Some(slot) = self.schedule.awaiting(target).next() else {
            return self.drops.count(DropReason::Unsolicited);
        };
        self.schedule[slot].answered_elsewhere = true;
        self.drops.count(DropReason::OtherAddress);
    }

    fn note_answered(&mut self, now: Time, sent: Time) {
        self.counts.replies += 1;
        if self.link.answered(now, sent) {
            self.last_own_fault = Some(now);
        }
    }

    pub(super) fn expire_requests(&mut self, now: Time) {
        loop {
            self.retry_policy.count_answered(self.schedule.dismiss_answered(now));
            let Some((slot, request)) = self.schedule.overdue(now) else { break };
            if self.link.has_witnesses() && !self.link.vouches_for(now, request.last_sent) {
                break;
            }
            self.schedule.dismiss_overdue();
            self.handle_silence(now, slot, request);
        }
    }

    fn handle_silence(&mut self, now: Time, slot: Slot, mut request: Outstanding) {
        let is_own_fault = request.is_unsent || self.last_own_fault >= Some(request.last_sent);
        request.excused += u8::from(is_own_fault);
        let peer_crawl = &mut self.schedule[slot];
        peer_crawl.outstanding = Some(request);
        let (peer, has_answered) = (peer_crawl.peer, peer_crawl.has_ever_answered());
        let is_unknown = request.excused > MAX_EXCUSES;
        let attempts = self.retry_policy.attempts(has_answered || peer < self.expected);
        if !is_unknown && request.counted_attempts() < attempts {
            return self.retry(now, slot, request);
        }
        if !has_answered {
            let status = if is_unknown { Status::Unknown } else { Status::Silent };
            self.frontier.note_tried(peer, status, &self.peers);
        }
        if !is_unknown && !self.link.has_witnesses() {
            return self.unjudged.push(slot);
        }
        let contact = self.peers[peer];
        tracing::debug!(
            id = %contact.id,
            address = %contact.address(),
            attempts = request.attempts,
            excused = request.excused,
            "given up: {}",
            match (is_unknown, has_answered) {
                (true, _) => "our own socket or link kept failing",
                (false, true) => "it stopped answering",
                (false, false) => "it never answered",
            }
        );
        let peer_crawl = self.remove(slot);
        if has_answered || !is_unknown {
            self.report(peer_crawl.clone());
        }
        self.late.keep(now, contact.address(), peer_crawl, request);
    }

    /// Repeats a request after a random pause. It first waits longer than the peer's quickest
    /// reply.
    fn retry(&mut self, now: Time, slot: Slot, request: Outstanding) {
        let peer_crawl = &self.schedule[slot];
        let address = self.peers[peer_crawl.peer].address();
        tracing::trace!(%address, attempts = request.attempts, "no reply yet");
        let usual = peer_crawl.quickest_reply.unwrap_or_default();
        let wait = (usual + usual / 4).clamp(REPLY_TIMEOUT, MAX_WAIT);
        let pause = self.retry_policy.retry_spread(request.attempts).mul_f64(self.random.random());
        self.schedule.pause(slot, now.max(request.last_sent + wait) + pause);
    }

    /// The loss rate is learnt slowly. When it calls for more attempts, the peers that were given
    /// up after fewer are asked again.
    pub(super) fn review_verdicts(&mut self, now: Time) {
        let (reviewed_at, attempts_then) = self.last_review;
        if now < reviewed_at + REVIEW_INTERVAL {
            return;
        }
        self.last_review = (now, self.retry_policy.attempts(false));
        if self.last_review.1 <= attempts_then {
            return;
        }
        let needed = [false, true].map(|has_answered| self.retry_policy.attempts(has_answered));
        let deserve_more = self.late.take_all(|peer_crawl, request| {
            let has_answered = peer_crawl.has_ever_answered() || peer_crawl.peer < self.expected;
            request.excused <= MAX_EXCUSES
                && request.counted_attempts() < needed[usize::from(has_answered)]
        });
        for (peer_crawl, request) in deserve_more {
            let slot = self.reinsert(peer_crawl);
            self.schedule.await_reply(slot, request);
            self.retry(now, slot, request);
        }
    }

    /// If the time has jumped, no request that was under way counts against its peer.
    pub(super) fn notice_suspend(&mut self, now: Time) {
        let last_call = self.last_call.replace(now);
        let Some(began) = last_call.filter(|&time| time + MIN_SUSPEND <= now) else { return };
        tracing::debug!(length = ?(now - began), "suspended: no request under way counts");
        self.last_own_fault = Some(now);
        self.link.note_suspend(began, now);
        self.bootstrap.excuse_all(now);
        if self.has_no_reply() {
            self.asking_since = Some(now);
            self.excuse_all_before(now);
        }
    }

    /// The crawl's first answer proves the link only from `sent` on, so earlier silence is excused.
    fn excuse_all_before(&mut self, sent: Time) {
        self.last_own_fault = self.last_own_fault.max(Some(sent - Duration::from_millis(1)));
        for slot in std::mem::take(&mut self.unjudged) {
            if let Some(request) = &mut self.schedule[slot].outstanding {
                request.excused = request.attempts;
                self.schedule.enqueue(slot);
            }
        }
    }
}
