//! What to make of a reply.

use std::net::SocketAddrV4;

use super::Crawler;
use crate::crawl::hosts::Status;
use crate::crawl::peer_crawl::{Outstanding, PeerCrawl};
use crate::crawl::record::{Anomaly, Subnet};
use crate::crawl::reply::REPLY_SIZE;
use crate::crawl::schedule::Slot;
use crate::id::Id;
use crate::machine::DropReason;
use crate::time::Time;
use crate::wire::{Contact, Message};

/// The most peers that one /24 may be the first to list. That is five whole tables of the real
/// network, where every peer is in hundreds of tables.
const MAX_INTRODUCTIONS: u32 = 4096;

impl Crawler {
    pub(super) fn handle_message(&mut self, now: Time, from: SocketAddrV4, message: Message) {
        match message {
            Message::Res { target, contacts } => match self.awaiting(from, target) {
                Some(slot) => {
                    if let Some(request) = self.schedule.take_request(slot) {
                        self.handle_answer(now, slot, request, &contacts);
                    }
                }
                None => match self.late.take(from, target) {
                    Some((interview, request)) => self.reopen(now, interview, request, &contacts),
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

    /// The interview that has asked this address about this target.
    pub(super) fn awaiting(&self, address: SocketAddrV4, target: Id) -> Option<Slot> {
        let is_there = |&slot: &Slot| self.peers[self.schedule[slot].peer].address() == address;
        self.schedule.awaiting(target).find(is_there)
    }

    /// Goes on with a peer that was given up. Its next visit replaces the verdict.
    fn reopen(&mut self, now: Time, interview: PeerCrawl, request: Outstanding, reply: &[Contact]) {
        let address = self.peers[interview.peer].address();
        tracing::debug!(%address, after = ?(now - request.first_sent), "a late reply: asking on");
        let slot = self.reinsert(interview);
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

        let interview = &mut self.schedule[slot];
        if !interview.has_ever_answered() {
            self.counts.responded += 1;
            self.link.add_witness(interview.peer);
            self.frontier.note_tried(interview.peer, Status::Answered, &self.peers);
        }
        interview.note_reply(now, request);
        let owner = self.peers[interview.peer];
        interview.download.absorb(&owner, request.target, reply, &mut self.peers);
        if self.peers.len() > self.announced {
            let introduced = self.introduced.entry(Subnet::of(owner.ip)).or_default();
            *introduced += self.peers.len() - self.announced;
            if *introduced > MAX_INTRODUCTIONS {
                interview.download.abandon(Anomaly::Inventive);
            }
        }
        let has_more = interview.download.question().is_some();
        self.announce_new_peers(false);
        if has_more { self.schedule.enqueue(slot) } else { self.close(slot) }
    }

    /// A reply that no interview awaits from that address.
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
}
