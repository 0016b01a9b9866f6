//! eMule's bootstrap list: peers that a node asks one by one while it hears from nobody.
//! Simulated nodes join this way. A client on a real network uses `bootstrap` instead.

use std::net::SocketAddrV4;
use std::time::Duration;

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

    /// If the traffic is recorded, the peer is asked without obfuscation. A capture that is
    /// obfuscated from its first datagram reveals no key to read it with.
    pub fn of(contact: Contact, is_recorded: bool) -> Self {
        if is_recorded { Self::Address(contact.address()) } else { Self::Contact(contact) }
    }
}

#[derive(Debug, Default)]
pub struct BootstrapList {
    peers: Vec<BootstrapPeer>,
    next: usize,
    last_attempt: Option<Time>,
}

impl BootstrapList {
    pub fn new(peers: Vec<BootstrapPeer>) -> Self {
        Self { peers, ..Self::default() }
    }

    /// Asks the next peer, if it is time. After the last it starts over.
    pub fn ask_next(&mut self, now: Time, out: &mut Outbox) {
        if self.peers.is_empty() || self.last_attempt.is_some_and(|last| now - last < PAUSE) {
            return;
        }
        self.peers[self.next].ask(now, out);
        self.last_attempt = Some(now);
        self.next = (self.next + 1) % self.peers.len();
    }
}
