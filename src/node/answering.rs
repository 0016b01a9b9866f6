//! What a node does with each message that it receives, and how it verifies that a contact is at
//! the address that it claims.

use std::net::{Ipv4Addr, SocketAddrV4};
use std::time::Duration;

use rand::Rng;

use super::core::Node;
use super::lookup::{Event, MANY_CONTACTS};
use super::table::{Entry, Handle, RoundTrip, Sighting};
use crate::id::Id;
use crate::kad::envelope::{Envelope, Seal};
use crate::kad::flood::Limit;
use crate::machine::DropReason;
use crate::time::Time;
use crate::wire::{Contact, Hello, Message, Opcode, Tag, TagName, TagValue, Tags};

pub(super) const BOOTSTRAP_CONTACTS: usize = 20; // KademliaUDPListener.cpp
/// aMule's version. It has everything but the AICH tags of version 9.
const VERSION: u8 = 8;
/// eMule's default. Nothing listens there, and every hello says so.
const TCP_PORT: u16 = 4662;

// The bits of a hello's options tag (KademliaUDPListener.cpp).
const UDP_FIREWALLED: u8 = 1;
const TCP_FIREWALLED: u8 = 2;
const PLEASE_ACKNOWLEDGE: u8 = 4;
const CHALLENGE_LIFETIME: Duration = Duration::from_secs(180); // PacketTracking.cpp
const MAX_CHALLENGES: usize = 256;

/// The error is the reason why the message was dropped.
pub type Handled = Result<(), DropReason>;

/// When, from where and how a message arrived.
#[derive(Clone, Copy)]
struct Incoming {
    now: Time,
    from: SocketAddrV4,
    seal: Option<Seal>,
    round_trip: RoundTrip,
}

/// A question to a client that is too old to acknowledge a hello. Its answer verifies it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Challenge {
    contact: Contact,
    /// The target of a routing request; `None` for a ping.
    target: Option<Id>,
    sent: Time,
}

/// Our own hello, as a peer of this version can read it.
pub(super) fn hello(
    id: Id,
    peer_version: u8,
    is_firewalled: bool,
    wants_acknowledgement: bool,
) -> Hello {
    const fn options(bits: u8) -> [Tag; 1] {
        [Tag { name: TagName::HELLO_OPTIONS, value: TagValue::U8(TCP_FIREWALLED | bits) }]
    }
    static OPTIONS: [[[Tag; 1]; 2]; 2] = [
        [options(0), options(PLEASE_ACKNOWLEDGE)],
        [options(UDP_FIREWALLED), options(UDP_FIREWALLED | PLEASE_ACKNOWLEDGE)],
    ];
    let options = &OPTIONS[usize::from(is_firewalled)][usize::from(wants_acknowledgement)];
    let tags = Tags::constant(if peer_version >= 8 { options } else { &[] });
    Hello { id, tcp_port: TCP_PORT, version: VERSION, tags }
}

fn has_option(hello: &Hello, option: u8) -> bool {
    hello.tags.integer(TagName::HELLO_OPTIONS).is_some_and(|options| options as u8 & option != 0)
}

pub fn wants_acknowledgement(hello: &Hello) -> bool {
    hello.version >= 8 && has_option(hello, PLEASE_ACKNOWLEDGE)
}

impl<H: Handle> Node<H> {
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
        let matched = answers.map(|request| self.outbox.match_reply(now, *from.ip(), request));
        let round_trip =
            matched.unwrap_or(Some(RoundTrip::UNKNOWN)).ok_or(DropReason::Unsolicited)?;
        self.dispatch(Incoming { now, from, seal, round_trip }, message)?;
        self.last_heard = Some(now);
        self.greet(now);
        Ok(())
    }

    fn dispatch(&mut self, incoming: Incoming, message: Message) -> Handled {
        let Incoming { now, from, .. } = incoming;
        match message {
            Message::Req { receiver, .. } if receiver != self.id => Err(DropReason::WrongReceiver),
            Message::Req { count, target, .. } => {
                let nearest = self.table.nearest(target, count.into(), Entry::is_handed_out);
                let contacts = nearest.iter().map(|handle| handle.contact()).collect();
                self.reply(incoming, Message::Res { target, contacts })
            }
            Message::Res { target, contacts } => self.handle_contacts(incoming, target, &contacts),
            Message::HelloReq(hello) => self.handle_hello_request(incoming, &hello),
            Message::HelloRes(hello) => self.handle_hello_reply(incoming, &hello),
            Message::HelloResAck { id, .. } => self.handle_acknowledgement(incoming, id),
            Message::BootstrapReq => {
                let sample = self.table.sample(BOOTSTRAP_CONTACTS, &mut self.samples);
                let contacts = sample.iter().map(|entry| entry.contact()).collect();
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
    fn sighting(&self, incoming: Incoming, is_hello: bool) -> Sighting {
        let Incoming { from, seal, round_trip, .. } = incoming;
        let key = seal.map_or(0, |seal| seal.keys.sender);
        Sighting { key, verified: self.outbox.is_proved(*from.ip(), seal), is_hello, round_trip }
    }

    /// Wraps a message as an answer to the incoming one.
    fn in_reply(&self, incoming: Incoming, message: Message) -> Envelope {
        Envelope {
            message,
            seal: Seal::for_reply(incoming.seal, || self.outbox.key_for(*incoming.from.ip())),
        }
    }

    fn reply(&mut self, incoming: Incoming, message: Message) -> Handled {
        let envelope = self.in_reply(incoming, message);
        self.outbox.reply(incoming.now, incoming.from, envelope);
        Ok(())
    }

    fn handle_contacts(&mut self, incoming: Incoming, target: Id, contacts: &[Contact]) -> Handled {
        let Incoming { now, from, .. } = incoming;
        if self.pass_challenge(now, *from.ip(), Some(target)) {
            return Ok(());
        }
        let lookup = self.lookups.iter().position(|lookup| lookup.target == target);
        let longest =
            lookup.map_or(MANY_CONTACTS.into(), |at| self.lookups[at].longest_reply(from));
        if contacts.len() > longest {
            return Err(DropReason::Oversized);
        }
        if self.table.learns_from_lookups()
            && let Some(responder) = lookup.and_then(|at| self.lookups[at].asked_at(from))
            && let sighting @ Sighting { verified: true, .. } = self.sighting(incoming, false)
        {
            self.table.note_answer(now.second(), responder, sighting);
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

    /// Enters the sender in the table. Returns it, and whether it is stored but unverified.
    fn add_sender(&mut self, incoming: Incoming, hello: &Hello) -> (Contact, bool) {
        let stated_port =
            hello.tags.integer(TagName::UDP_PORT).and_then(|port| u16::try_from(port).ok());
        let udp_port = stated_port.filter(|&port| port != 0).unwrap_or(incoming.from.port());
        let Hello { id, tcp_port, version, .. } = *hello;
        let contact = Contact { id, ip: *incoming.from.ip(), udp_port, tcp_port, version };
        if has_option(hello, UDP_FIREWALLED) || !self.is_acceptable(&contact) {
            return (contact, false);
        }
        let entry =
            self.table.hear_from(incoming.now.second(), contact, self.sighting(incoming, true));
        (contact, entry.is_some_and(|entry| !entry.is_verified()))
    }

    fn handle_hello_request(&mut self, incoming: Incoming, theirs: &Hello) -> Handled {
        if theirs.version < 2 {
            return Err(DropReason::Kad1);
        }
        let (contact, is_unverified) = self.add_sender(incoming, theirs);
        let wants_acknowledgement = is_unverified && contact.version >= 8;
        let ours = hello(self.id, contact.version, self.is_firewalled, wants_acknowledgement);
        let envelope = Envelope {
            message: Message::HelloRes(ours),
            seal: Seal::for_hello_reply(incoming.seal, theirs, || self.outbox.key_for(contact.ip)),
        };
        if !wants_acknowledgement {
            self.outbox.reply(incoming.now, contact.address(), envelope);
        } else if !self.outbox.ask_back(incoming.now, contact.address(), envelope) {
            return Err(DropReason::OverRate);
        }
        if is_unverified && contact.version < 8 {
            self.challenge(incoming, contact);
        }
        Ok(())
    }

    fn handle_hello_reply(&mut self, incoming: Incoming, theirs: &Hello) -> Handled {
        let (contact, is_unverified) = self.add_sender(incoming, theirs);
        if wants_acknowledgement(theirs) && incoming.seal.is_some() {
            let from = SocketAddrV4::new(contact.ip, contact.udp_port);
            return self.reply(
                Incoming { from, ..incoming },
                Message::HelloResAck { id: self.id, tags: Tags::default() },
            );
        }
        if is_unverified && contact.version < 7 {
            self.challenge(incoming, contact);
        }
        Ok(())
    }

    fn handle_acknowledgement(&mut self, incoming: Incoming, id: Id) -> Handled {
        if !self.sighting(incoming, false).verified {
            return Err(DropReason::WrongVerifyKey);
        }
        self.table.verify(incoming.now.second(), id, *incoming.from.ip());
        Ok(())
    }

    fn challenge(&mut self, incoming: Incoming, contact: Contact) {
        let now = incoming.now;
        self.challenges.retain(|challenge| now - challenge.sent < CHALLENGE_LIFETIME);
        if self.challenges.len() == MAX_CHALLENGES
            || self.challenges.iter().any(|other| other.contact.ip == contact.ip)
        {
            return;
        }
        let target = (contact.version < 7).then(|| Id::new(self.secrets.random()));
        let envelope = match target {
            Some(target) => Envelope {
                message: Message::Req { count: 2, target, receiver: contact.id },
                seal: None,
            },
            None => self.in_reply(incoming, Message::Ping),
        };
        if self.outbox.ask_back(now, contact.address(), envelope) {
            self.challenges.push(Challenge { contact, target, sent: now });
        }
    }

    /// Verifies the contact that was challenged in this way, if there is one.
    fn pass_challenge(&mut self, now: Time, ip: Ipv4Addr, target: Option<Id>) -> bool {
        let is_met = |challenge: &Challenge| {
            challenge.contact.ip == ip
                && challenge.target == target
                && now - challenge.sent < CHALLENGE_LIFETIME
        };
        let Some(position) = self.challenges.iter().position(is_met) else { return false };
        self.table.verify(now.second(), self.challenges.swap_remove(position).contact.id, ip);
        true
    }
}
