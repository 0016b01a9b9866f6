//! The keys that the user supplies, those learnt from messages, and which to try on a datagram.

use std::collections::VecDeque;
use std::fs::File;
use std::io::Read;
use std::net::{Ipv4Addr, SocketAddrV4};
use std::path::Path;

use anyhow::{Context, Result, ensure};
use hashbrown::HashMap;
use serde::Deserialize;

use super::recent::{RecentList, RecentMap, values};
use crate::files::nodes_dat::{MAX_SIZE, NodesFile, Record};
use crate::files::state::StateDir;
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

/// Each host without an address is tried on every datagram that nothing else opens.
const MAX_UNPLACED: usize = 64;

/// What is known before a capture is read. Unlike what is learnt from it, it is never forgotten.
#[derive(Clone, Debug, Default)]
pub struct Keys {
    by_address: HashMap<SocketAddrV4, RecentList<Id>>,
    by_ip: HashMap<Ipv4Addr, RecentList<Id>>,
    unplaced: Vec<Id>,
    secrets: HashMap<Id, u32>,
    /// The verify keys that a node issued to the owners of the files.
    issued: HashMap<Ipv4Addr, RecentList<u32>>,
}

#[derive(Deserialize)]
struct HostsFile {
    hosts: Vec<Host>,
}

#[derive(Deserialize)]
struct Host {
    id: Id,
    ip: Option<Ipv4Addr>,
    udp_port: Option<u16>,
    udp_secret: Option<u32>,
}

impl Keys {
    /// Adds the keys in a nodes.dat, a hosts.json or a client's state folder.
    pub fn read(&mut self, path: &Path) -> Result<()> {
        let added = if path.is_dir() { self.add_folder(path) } else { self.add_file(path) };
        added.with_context(|| format!("cannot take keys from {}", path.display()))
    }

    fn add_folder(&mut self, dir: &Path) -> Result<()> {
        let state = StateDir::peek(dir)?
            .context("the folder holds no preferencesKad.dat, secret.json or nodes.dat")?;
        self.add_records(&state.contacts)?;
        self.add(Host { id: state.id, ip: None, udp_port: None, udp_secret: Some(state.secret) })
    }

    fn add_file(&mut self, path: &Path) -> Result<()> {
        let mut bytes = Vec::new();
        let size = File::open(path)?.take(MAX_SIZE + 1).read_to_end(&mut bytes)?;
        ensure!(size as u64 <= MAX_SIZE, "larger than the limit of {} MiB", MAX_SIZE >> 20);
        let not_nodes = match NodesFile::parse(&bytes) {
            Ok(file) => return self.add_records(&file.records),
            Err(error) => error,
        };
        let (text, ..) = encoding_rs::UTF_8.decode(&bytes);
        ensure!(text.trim_start().starts_with('{'), "not a hosts.json, and {not_nodes}");
        let file: HostsFile = serde_json::from_str(&text)?;
        file.hosts.into_iter().try_for_each(|host| self.add(host))
    }

    fn add_records(&mut self, records: &[Record]) -> Result<()> {
        for &Record { contact, udp_key, .. } in records {
            let (ip, udp_port) = (Some(contact.ip), Some(contact.udp_port));
            self.add(Host { id: contact.id, ip, udp_port, udp_secret: None })?;
            if udp_key != 0 {
                self.issued.entry(contact.ip).or_default().note(udp_key);
            }
        }
        Ok(())
    }

    fn add(&mut self, Host { id, ip, udp_port, udp_secret }: Host) -> Result<()> {
        self.secrets.extend(udp_secret.map(|secret| (id, secret)));
        let Some(ip) = ip else {
            ensure!(self.unplaced.len() < MAX_UNPLACED, "over {MAX_UNPLACED} hosts have no `ip`");
            self.unplaced.push(id);
            return Ok(());
        };
        self.by_ip.entry(ip).or_default().note(id);
        if let Some(port) = udp_port {
            self.by_address.entry(SocketAddrV4::new(ip, port)).or_default().note(id);
        }
        Ok(())
    }

    fn lists(&self, address: SocketAddrV4) -> bool {
        self.by_address.contains_key(&address)
    }

    /// The IDs that the node at this address may have, the likeliest first.
    fn ids(&self, address: SocketAddrV4) -> impl Iterator<Item = Id> {
        values(self.by_address.get(&address))
            .chain(values(self.by_ip.get(address.ip())))
            .chain(self.unplaced.iter().copied())
    }

    /// The IDs that came with a secret: the user's own nodes, as a rule.
    fn own_ids(&self) -> impl Iterator<Item = Id> {
        self.secrets.keys().copied()
    }

    fn secret(&self, id: Id) -> Option<u32> {
        self.secrets.get(&id).copied()
    }

    fn issued_by(&self, ip: Ipv4Addr) -> impl Iterator<Item = u32> {
        values(self.issued.get(&ip))
    }
}
