//! Hellos, and how a node makes sure that a contact really is at the address it claims.

use std::net::{Ipv4Addr, SocketAddrV4};
use std::time::Duration;

use rand::Rng;

use super::answering::{Handled, Incoming};
use super::core::Node;
use crate::id::Id;
use crate::kad::envelope::{Envelope, Seal};
use crate::machine::DropReason;
use crate::time::Time;
use crate::wire::{Contact, Hello, Message, Tag, TagName, Tags};

/// aMule's: everything but the AICH tags of version 9.
pub const VERSION: u8 = 8;
/// eMule's default. Nothing listens there, and every hello says so.
pub const TCP_PORT: u16 = 4662;

const UDP_FIREWALLED: u64 = 1;
const TCP_FIREWALLED: u64 = 2;
const PLEASE_ACKNOWLEDGE: u64 = 4;
const CHALLENGE_LIFETIME: Duration = Duration::from_secs(180);
const MAX_CHALLENGES: usize = 256;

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
    let options = TCP_FIREWALLED
        | if is_firewalled { UDP_FIREWALLED } else { 0 }
        | if wants_acknowledgement { PLEASE_ACKNOWLEDGE } else { 0 };
    let tags = (peer_version >= 8).then(|| Tag::integer(TagName::HELLO_OPTIONS, options));
    Hello { id, tcp_port: TCP_PORT, version: VERSION, tags: tags.into_iter().collect() }
}

fn has_option(hello: &Hello, option: u64) -> bool {
    hello.tags.integer(TagName::HELLO_OPTIONS).is_some_and(|options| options & option != 0)
}

impl Node {
    /// Enters the sender in the table. Returns it, and whether it is stored but unverified.
    fn meet(&mut self, incoming: Incoming, hello: &Hello) -> (Contact, bool) {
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

    pub(super) fn handle_hello_request(&mut self, incoming: Incoming, theirs: &Hello) -> Handled {
        if theirs.version < 2 {
            return Err(DropReason::Kad1);
        }
        let (contact, is_unverified) = self.meet(incoming, theirs);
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

    pub(super) fn handle_hello_reply(&mut self, incoming: Incoming, theirs: &Hello) -> Handled {
        let (contact, is_unverified) = self.meet(incoming, theirs);
        if theirs.version >= 8 && has_option(theirs, PLEASE_ACKNOWLEDGE) && incoming.seal.is_some()
        {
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

    pub(super) fn handle_acknowledgement(&mut self, incoming: Incoming, id: Id) -> Handled {
        if !self.sighting(incoming, false).verified {
            return Err(DropReason::WrongVerifyKey);
        }
        self.table.verify(id, *incoming.from.ip());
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
    pub(super) fn pass_challenge(&mut self, now: Time, ip: Ipv4Addr, target: Option<Id>) -> bool {
        let is_met = |challenge: &Challenge| {
            challenge.contact.ip == ip
                && challenge.target == target
                && now - challenge.sent < CHALLENGE_LIFETIME
        };
        let Some(position) = self.challenges.iter().position(is_met) else { return false };
        self.table.verify(self.challenges.swap_remove(position).contact.id, ip);
        true
    }
}
