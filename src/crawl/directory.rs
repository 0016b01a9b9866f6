//! Every peer that the crawl has heard of, held once and named by a small index.

use std::hash::BuildHasher;
use std::ops::Index;

use arrayvec::ArrayVec;
use foldhash::fast::RandomState;
use hashbrown::HashTable;

use super::config::Config;
use super::record::PeerIndex;
use super::reply::REPLY_SIZE;
use crate::wire::Contact;

#[derive(Debug)]
pub struct Directory {
    peers: Vec<Contact>,
    /// How many replies have listed each peer.
    listings: Vec<u16>,
    by_identity: HashTable<PeerIndex>,
    hasher: RandomState,
    max_peers: u32,
}

impl Default for Directory {
    fn default() -> Self {
        Self::with_room_for(Config::MAX_PEERS)
    }
}

impl Directory {
    pub fn with_room_for(max_peers: u32) -> Self {
        let (peers, listings, by_identity, hasher) = Default::default();
        Self { peers, listings, by_identity, hasher, max_peers }
    }

    pub fn is_full(&self) -> bool {
        self.len() == self.max_peers
    }

    /// Enters a reply's contacts, as far as it may be long and there is room.
    ///
    /// A large crawl spends its time waiting for memory here. So each step is taken for all
    /// contacts before the next, which lets the processor fetch for many at once.
    pub fn enter_reply(&mut self, reply: &[Contact]) -> ArrayVec<PeerIndex, REPLY_SIZE> {
        let reply = &reply[..reply.len().min(REPLY_SIZE)];
        let mut hashes = [0; REPLY_SIZE];
        for (hash, contact) in hashes.iter_mut().zip(reply) {
            *hash = self.hasher.hash_one(identity(contact));
        }
        let mut guesses = [PeerIndex::MAX; REPLY_SIZE];
        for (guess, &hash) in guesses.iter_mut().zip(&hashes[..reply.len()]) {
            *guess = self.by_identity.find(hash, |_| true).copied().unwrap_or(PeerIndex::MAX);
        }
        let version = |&guess: &_| self.peers.get(guess as usize).map_or(0, |it| it.version);
        let versions = guesses.each_ref().map(version);
        let mut listed = ArrayVec::new();
        for ((contact, guess), version) in reply.iter().zip(guesses).zip(versions) {
            let is_same = |known: &Contact| identity(known) == identity(contact);
            if version >= contact.version && self.peers.get(guess as usize).is_some_and(is_same) {
                listed.push(guess);
            } else {
                listed.extend(self.enter(contact));
            }
        }
        listed.iter().for_each(|&peer| self.add_listings(peer, 1));
        listed
    }

    pub fn add_listings(&mut self, peer: PeerIndex, count: u16) {
        if let Some(listings) = self.listings.get_mut(peer as usize) {
            *listings = listings.saturating_add(count);
        }
    }

    pub fn listings(&self, peer: PeerIndex) -> u16 {
        self.listings[peer as usize]
    }

    /// The index of this ID at this address, new if need be; `None` if the directory is full.
    pub fn enter(&mut self, contact: &Contact) -> Option<PeerIndex> {
        let Self { peers, listings, by_identity, hasher, max_peers } = self;
        let hash = hasher.hash_one(identity(contact));
        let same = |&index: &PeerIndex| identity(&peers[index as usize]) == identity(contact);
        if let Some(&index) = by_identity.find(hash, same) {
            let known = &mut peers[index as usize];
            if known.version < contact.version {
                (known.version, known.tcp_port) = (contact.version, contact.tcp_port);
            }
            return Some(index);
        }
        if peers.len() == *max_peers as usize {
            return None;
        }
        let index = peers.len() as PeerIndex;
        peers.push(*contact);
        listings.push(0);
        let rehash = |&index: &PeerIndex| hasher.hash_one(identity(&peers[index as usize]));
        by_identity.insert_unique(hash, index, rehash);
        Some(index)
    }

    pub fn len(&self) -> PeerIndex {
        self.peers.len() as PeerIndex
    }
}

fn identity(contact: &Contact) -> (u128, u32, u16) {
    (contact.id.get(), contact.ip.to_bits(), contact.udp_port)
}

impl Index<PeerIndex> for Directory {
    type Output = Contact;

    fn index(&self, index: PeerIndex) -> &Contact {
        &self.peers[index as usize]
    }
}
