//! What a node does with each message that it receives.

use std::net::SocketAddrV4;

use super::core::{Event, Node};
use super::greeting::{TCP_PORT, VERSION};
use super::lookup::MANY_CONTACTS;
use super::table::{RoundTrip, Sighting};
use crate::id::Id;
use crate::kad::envelope::{Envelope, Seal};
use crate::kad::flood::Limit;
use crate::machine::DropReason;
use crate::time::Time;
use crate::wire::{Contact, Message, Opcode};

pub(super) const BOOTSTRAP_CONTACTS: usize = 20;

/// The error is the reason why the message was dropped.
pub type Handled = Result<(), DropReason>;

/// A message's circumstances.
#[derive(Clone, Copy)]
pub(super) struct Incoming {
    pub now: Time,
    pub from: SocketAddrV4,
    pub seal: Option<Seal>,
    pub round_trip: RoundTrip,
}

impl Node {
    pub fn handle(&mut self, now: Time, from: SocketAddrV4, envelope: Envelope) -> Handled {
        let Envelope { message, seal } = envelope;
        if seal.is_none() && from.port() == 53 {
            return Err(DropReason::DnsPort);
        }
        self.flood.admit(now, *from.ip(), message.opcode())?;
        let is_request = Limit::of(message.opcode()).is_some();
        if is_request && !self.outbox.may_reply(now, *from.ip(), seal) {
            return Err(DropReason::OverRate);
        }
        let answers = match message.opcode() {
            Opcode::BootstrapRes => Some(Opcode::BootstrapReq),
            Opcode::HelloRes => Some(Opcode::HelloReq),
            Opcode::HelloResAck => Some(Opcode::HelloRes),
            Opcode::Res => Some(Opcode::Req),
            Opcode::Pong => Some(Opcode::Ping),
            _ => None,
        };
        let settled = answers.map(|request| self.outbox.settle(now, *from.ip(), request));
        let round_trip =
            settled.unwrap_or(Some(RoundTrip::UNKNOWN)).ok_or(DropReason::Unsolicited)?;
        self.dispatch(Incoming { now, from, seal, round_trip }, message)?;
        self.last_heard = Some(now);
        Ok(())
    }

    fn dispatch(&mut self, incoming: Incoming, message: Message) -> Handled {
        let Incoming { now, from, .. } = incoming;
        match message {
            Message::Req { receiver, .. } if receiver != self.id => Err(DropReason::WrongReceiver),
            Message::Req { count, target, .. } => {
                let visible = |entry: &crate::node::table::Entry| {
                    entry.is_handed_out().then_some(entry.contact)
                };
                let contacts =
                    self.table.nearest(target, count.into(), visible, |contact| contact.id);
                self.reply(incoming, Message::Res { target, contacts })
            }
            Message::Res { target, contacts } => self.handle_contacts(now, from, target, &contacts),
            Message::HelloReq(hello) => self.handle_hello_request(incoming, &hello),
            Message::HelloRes(hello) => self.handle_hello_reply(incoming, &hello),
            Message::HelloResAck { id, .. } => self.handle_acknowledgement(incoming, id),
            Message::BootstrapReq => {
                let sample = self.table.sample(BOOTSTRAP_CONTACTS, &mut self.samples);
                let contacts = sample.iter().map(|entry| entry.contact).collect();
                self.reply(
                    incoming,
                    Message::BootstrapRes {
                        id: self.id,
                        tcp_port: TCP_PORT,
                        version: VERSION,
                        contacts,
                    },
                )
            }
            Message::BootstrapRes { id, tcp_port, version, contacts } => {
                // With an empty table, a lookup could otherwise start from nobody for minutes.
                let trust = self.table.len() == 0;
                let sender =
                    Contact { id, ip: *from.ip(), udp_port: from.port(), tcp_port, version };
                if self.is_acceptable(&sender) {
                    let sighting = self.sighting(incoming, false);
                    let verified = sighting.verified || trust && contacts.is_empty();
                    self.table.hear_from(now.second(), sender, Sighting { verified, ..sighting });
                }
                for contact in contacts.into_iter().take(BOOTSTRAP_CONTACTS) {
                    self.offer(now, contact, trust);
                }
                Ok(())
            }
            Message::Ping => self.reply(incoming, Message::Pong { udp_port: from.port() }),
            Message::Pong { .. } => {
                self.pass_challenge(now, *from.ip(), None);
                Ok(())
            }
            Message::SearchRes { target, entries, .. } => {
                let lookup = self.lookups.iter_mut().find(|lookup| lookup.target == target);
                if !lookup.is_some_and(|lookup| lookup.accept_results(from, entries.len())) {
                    return Err(DropReason::Unsolicited);
                }
                self.events.push(Event::Results { from, entries });
                Ok(())
            }
            // Searchers could not reach what was stored here.
            Message::PublishKeyReq { .. }
            | Message::PublishSourceReq { .. }
            | Message::PublishNotesReq { .. }
                if self.is_firewalled =>
            {
                Err(DropReason::Firewalled)
            }
            Message::SearchKeyReq { .. }
            | Message::SearchSourceReq { .. }
            | Message::SearchNotesReq { .. }
            | Message::PublishKeyReq { .. }
            | Message::PublishSourceReq { .. }
            | Message::PublishNotesReq { .. } => {
                let replies =
                    self.index.get_or_insert_default().handle(now, self.id, from, message)?;
                replies.into_iter().try_for_each(|reply| self.reply(incoming, reply))
            }
            // Firewall checks, buddies and callbacks all end in a TCP connection. Answering
            // without making it would waste one of the asker's few checks.
            _ => Err(DropReason::NotServed),
        }
    }

    /// What the obfuscation of a message proves about its sender.
    pub(super) fn sighting(&self, incoming: Incoming, is_hello: bool) -> Sighting {
        let Incoming { from, seal, round_trip, .. } = incoming;
        let key = seal.map_or(0, |seal| seal.keys.sender);
        Sighting { key, verified: self.outbox.is_proved(*from.ip(), seal), is_hello, round_trip }
    }

    /// Wraps a message as an answer to the incoming one.
    pub(super) fn in_reply(&self, incoming: Incoming, message: Message) -> Envelope {
        Envelope {
            message,
            seal: Seal::for_reply(incoming.seal, || self.outbox.key_for(*incoming.from.ip())),
        }
    }

    pub(super) fn reply(&mut self, incoming: Incoming, message: Message) -> Handled {
        let envelope = self.in_reply(incoming, message);
        self.outbox.reply(incoming.now, incoming.from, envelope);
        Ok(())
    }

    fn handle_contacts(
        &mut self,
        now: Time,
        from: SocketAddrV4,
        target: Id,
        contacts: &[Contact],
    ) -> Handled {
        if self.pass_challenge(now, *from.ip(), Some(target)) {
            return Ok(());
        }
        let lookup = self.lookups.iter().position(|lookup| lookup.target == target);
        let longest =
            lookup.map_or(MANY_CONTACTS.into(), |at| self.lookups[at].longest_reply(from));
        if contacts.len() > longest {
            return Err(DropReason::Oversized);
        }
        let mut trusted = 0_u32;
        for (number, &contact) in contacts.iter().enumerate() {
            trusted |= u32::from(self.offer(now, contact, false)) << number;
        }
        if let Some(at) = lookup {
            let is_trusted = |number| trusted >> number & 1 == 1;
            self.lookups[at].handle_reply(now, from, contacts, is_trusted, &mut self.outbox);
        }
        Ok(())
    }
}
