//! The addresses that a node turns to while it hears from nobody.

use std::net::SocketAddrV4;
use std::time::Duration;

use super::lookup::Requests;
use super::outbox::Outbox;
use crate::kad::envelope::Envelope;
use crate::time::Time;
use crate::wire::{Contact, Message};

const PAUSE: Duration = Duration::from_secs(2);

/// Somewhere to ask for first contacts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BootstrapPeer {
    Address(SocketAddrV4),
    /// With its ID known, the request can be obfuscated.
    Contact(Contact),
}

impl BootstrapPeer {
    pub fn address(&self) -> SocketAddrV4 {
        match self {
            Self::Address(address) => *address,
            Self::Contact(contact) => contact.address(),
        }
    }

    /// Sends a bootstrap request, unless a flood limit or the rate cap forbids it.
    pub(super) fn ask(&self, now: Time, out: &mut Outbox) -> bool {
        let message = Message::BootstrapReq;
        match self {
            Self::Address(address) => out.send(now, *address, Envelope { message, seal: None }),
            Self::Contact(contact) => out.request(now, contact, 0, message),
        }
    }

    /// Asked in plain if the traffic `is_recorded`: a capture that is obfuscated from its first
    /// datagram on reveals no key to read it with.
    pub fn of(contact: Contact, is_recorded: bool) -> Self {
        if is_recorded { Self::Address(contact.address()) } else { Self::Contact(contact) }
    }
}

#[derive(Debug, Default)]
pub struct Joining {
    bootstrap_peers: Vec<BootstrapPeer>,
    next: usize,
    last_attempt: Option<Time>,
}

impl Joining {
    pub fn new(bootstrap_peers: Vec<BootstrapPeer>) -> Self {
        Self { bootstrap_peers, ..Self::default() }
    }

    /// Tries the next door, if it is time. After the last it starts over.
    pub fn bootstrap(&mut self, now: Time, out: &mut Outbox) {
        if self.bootstrap_peers.is_empty()
            || self.last_attempt.is_some_and(|last| now - last < PAUSE)
        {
            return;
        }
        self.bootstrap_peers[self.next].ask(now, out);
        self.last_attempt = Some(now);
        self.next = (self.next + 1) % self.bootstrap_peers.len();
    }
}
