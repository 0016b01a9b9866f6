//! Learning keys from messages, and choosing which to try on a datagram.

use std::collections::VecDeque;
use std::net::{Ipv4Addr, SocketAddrV4};

use super::Keys;
use super::recent::{RecentList, RecentMap, values};
use crate::id::Id;
use crate::kad::envelope::Seal;
use crate::wire::obfuscation::{self, Key, Opened, verify_key};
use crate::wire::{Contact, DecodeError, Hello, Message};

/// How many IDs from anywhere are tried for a receiver that none of its own keys fits.
const GUESSES: usize = 1024;
/// The most guesses that can be saved up. Each message read earns one.
const GUESS_BUDGET: usize = 200_000;

/// A key that fits, and what it revealed.
type Fit = (Key, Result<Opened, DecodeError>);

/// An address that speaks KAD, or is said to.
#[derive(Debug, Default)]
struct Endpoint {
    /// The ID that last opened a datagram to it, which no forged list can displace.
    proven: Option<Id>,
    heard: RecentList<Id>,
}

#[derive(Debug)]
pub struct Keyring {
    given: Keys,
    endpoints: RecentMap<SocketAddrV4, Endpoint>,
    /// For nodes whose port a NAT changes.
    ids_by_ip: RecentMap<Ipv4Addr, RecentList<Id>>,
    /// Verify keys by their issuer and their holder. Port 0 stands for any port of the issuer.
    issued: RecentMap<(SocketAddrV4, Ipv4Addr), RecentList<u32>>,
    guesses: Guesses,
    learnt: u64,
}

/// The latest IDs of any address. A host behind a NAT is listed under one address and captured
/// under another, so only trying them finds its ID.
#[derive(Debug)]
struct Guesses {
    latest: VecDeque<Id>,
    added: usize,
    /// What `added` was when a receiver was last guessed at: no ID is tried on it twice.
    tried_until: RecentMap<SocketAddrV4, usize>,
    budget: usize,
}

impl Keyring {
    pub fn new(given: Keys) -> Self {
        let mut own: Vec<_> = given.own_ids().collect();
        own.sort_unstable();
        own.truncate(GUESSES);
        let guesses = Guesses {
            added: own.len(),
            latest: own.into(),
            tried_until: RecentMap::default(),
            budget: GUESS_BUDGET,
        };
        Self {
            given,
            endpoints: RecentMap::default(),
            ids_by_ip: RecentMap::default(),
            issued: RecentMap::default(),
            guesses,
            learnt: 0,
        }
    }

    /// Grows with every new key or address, so while it stands still, reading again is futile.
    pub fn learnt(&self) -> u64 {
        self.learnt
    }

    /// Whether either address has sent or received KAD, or was listed as a node.
    pub fn knows_either(&self, src: SocketAddrV4, dst: SocketAddrV4) -> bool {
        [src, dst].into_iter().any(|end| self.endpoints.get(end).is_some() || self.given.lists(end))
    }

    /// Finds the key of an obfuscated datagram.
    pub fn open(&mut self, src: SocketAddrV4, dst: SocketAddrV4, datagram: &[u8]) -> Option<Fit> {
        let by_id = || first_fit(self.ids(dst).map(Key::NodeId), datagram);
        let by_verify_key = || first_fit(self.verify_keys(dst, *src.ip()), datagram);
        // The marker's low bits name the kind of key, except from old clients.
        match datagram.first()? & 0b11 {
            0b00 => by_id().or_else(by_verify_key).or_else(|| {
                let known = self.knows_either(src, dst);
                self.guesses.open(dst, known, datagram)
            }),
            _ => by_verify_key().or_else(by_id),
        }
    }

    fn ids(&self, address: SocketAddrV4) -> impl Iterator<Item = Id> {
        let endpoint = self.endpoints.get(address);
        (endpoint.and_then(|endpoint| endpoint.proven).into_iter())
            .chain(values(endpoint.map(|endpoint| &endpoint.heard)))
            .chain(self.given.ids(address))
            .chain(values(self.ids_by_ip.get(*address.ip())))
    }

    fn verify_keys(&self, issuer: SocketAddrV4, holder: Ipv4Addr) -> impl Iterator<Item = Key> {
        let secrets = self.ids(issuer).filter_map(|id| self.given.secret(id));
        values(self.issued.get((issuer, holder)))
            .chain(secrets.map(move |secret| verify_key(secret, holder)))
            .chain(values(self.issued.get((any_port(issuer), holder))))
            .chain(self.given.issued_by(*issuer.ip()))
            .map(Key::Verify)
    }

    /// Takes note of the keys that a datagram was obfuscated with and carried.
    pub fn learn_seal(&mut self, src: SocketAddrV4, dst: SocketAddrV4, seal: Seal) {
        match seal.key {
            Key::NodeId(id) => {
                self.endpoints.touch(dst).proven = Some(id);
                self.learn_id(dst, id);
                self.learn_verify_key(dst, src, seal.keys.receiver);
            }
            Key::Verify(key) => self.learn_verify_key(dst, src, key),
        }
        self.learn_verify_key(src, dst, seal.keys.sender);
    }

    /// Takes note of who speaks KAD, and of every ID that a message gives away.
    pub fn learn_message(&mut self, src: SocketAddrV4, dst: SocketAddrV4, message: &Message) {
        self.guesses.budget = GUESS_BUDGET.min(self.guesses.budget + 1);
        for end in [src, dst] {
            self.learnt += u64::from(self.endpoints.note(end));
        }
        match message {
            Message::HelloReq(Hello { id, .. })
            | Message::HelloRes(Hello { id, .. })
            | Message::HelloResAck { id, .. }
            | Message::SearchRes { id, .. }
            | Message::PublishNotesReq { source: id, .. } => self.learn_id(src, *id),
            Message::FindBuddyReq { target, .. } => self.learn_id(src, Id::new(!target.get())),
            Message::Req { receiver, .. } => self.learn_id(dst, *receiver),
            Message::Res { contacts, .. } => self.learn_contacts(contacts),
            Message::BootstrapRes { id, contacts, .. } => {
                self.learn_contacts(contacts);
                self.learn_id(src, *id);
            }
            _ => {}
        }
    }

    fn learn_contacts(&mut self, contacts: &[Contact]) {
        for contact in contacts {
            self.learn_id(contact.address(), contact.id);
        }
    }

    fn learn_id(&mut self, address: SocketAddrV4, id: Id) {
        if self.endpoints.touch(address).heard.note(id) {
            self.ids_by_ip.touch(*address.ip()).note(id);
            self.guesses.add(id);
            self.learnt += 1;
        }
    }

    fn learn_verify_key(&mut self, issuer: SocketAddrV4, holder: SocketAddrV4, key: u32) {
        if key != 0 && self.issued.touch((issuer, *holder.ip())).note(key) {
            self.issued.touch((any_port(issuer), *holder.ip())).note(key);
            self.learnt += 1;
        }
    }
}

impl Guesses {
    fn add(&mut self, id: Id) {
        self.latest.truncate(GUESSES - 1);
        self.latest.push_front(id);
        self.added += 1;
    }

    fn open(&mut self, dst: SocketAddrV4, known: bool, datagram: &[u8]) -> Option<Fit> {
        // Other traffic must not use up the guesses that KAD's needs.
        let reserve = if known { 0 } else { GUESS_BUDGET / 2 };
        if self.budget < reserve + GUESSES {
            return None;
        }
        let tried_until = self.tried_until.touch(dst);
        let untried = self.latest.len().min(self.added - *tried_until);
        *tried_until = self.added;
        self.budget -= untried;
        self.latest.iter().take(untried).find_map(|&id| fit(Key::NodeId(id), datagram))
    }
}

fn any_port(address: SocketAddrV4) -> SocketAddrV4 {
    SocketAddrV4::new(*address.ip(), 0)
}

/// The sources of candidates overlap, and a key costs a microsecond, so a repeat is passed over.
fn first_fit(mut candidates: impl Iterator<Item = Key>, datagram: &[u8]) -> Option<Fit> {
    let mut tried = Vec::new();
    candidates.find_map(|key| {
        if tried.contains(&key) {
            return None;
        }
        fit(key, datagram).or_else(|| {
            tried.push(key);
            None
        })
    })
}

fn fit(key: Key, datagram: &[u8]) -> Option<Fit> {
    match obfuscation::open(datagram, key) {
        Err(DecodeError::WrongKey) => None,
        opened => Some((key, opened)),
    }
}
