//! What to send next.

use std::net::{Ipv4Addr, SocketAddrV4};
use std::time::Duration;

use rand::Rng;

use super::Crawler;
use crate::crawl::download::Question;
use crate::crawl::peer_crawl::{Outstanding, PeerCrawl};
use crate::crawl::record::Anomaly;
use crate::crawl::reply::REPLY_SIZE;
use crate::crawl::schedule::Slot;
use crate::id::{Distance, Id};
use crate::kad::flood::Limit;
use crate::time::Time;
use crate::wire::Message;

/// The fewest contacts that a client asks for. It also tells a probe from the crawl in a capture.
const PROBE_SIZE: u8 = 2;
/// Witnesses to try for one probe, since their flood limits may be used up.
const WITNESSES_TRIED: usize = 16;
/// In routing requests. eMule 0.70 charges both kinds to one budget, 30 s for a bootstrap request
/// and 6 s for a routing request (PacketTracking.cpp).
const BOOTSTRAP_COST: u32 = 5;
/// How long a download stands back while the other peers of its IP are tried.
const SUSPICION_PAUSE: Duration = Duration::from_millis(500);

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

    /// The next interview with something to send. Running ones go first, to bound memory.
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

    /// The interview's next request, or the one to repeat; `None` if it has to wait.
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
        let interview = &self.schedule[slot];
        let request = match interview.outstanding {
            Some(request) => request,
            None => Outstanding::new(self.target(contact.id, interview.download.question()?), now),
        };
        self.counts.retries += u64::from(request.attempts > 0);
        self.schedule.note_sent(slot, request.sent(now, self.window.sent(now)));
        let (count, target) = (REPLY_SIZE as u8, request.target);
        Some((contact.address(), Message::Req { count, target, receiver: contact.id }))
    }

    fn target(&mut self, owner: Id, question: Question) -> Id {
        match question {
            Question::Explore => self.config.zone.random_id(&mut self.random),
            Question::Near { aim, free } => {
                owner ^ Distance::new(aim.get() ^ self.random.random::<u128>() & free)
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
        let allowance = self.allowances.entry(ip).or_insert(self.initial_allowance);
        let mut after = *allowance;
        (0..cost).try_for_each(|_| after.take(now, Limit::ROUTING))?;
        self.last_booking = Some((ip, std::mem::replace(allowance, after)));
        Ok(())
    }
}
