//! Every peer that the crawl has heard of, held once and named by a small index.

use std::hash::BuildHasher;
use std::ops::Index;

use foldhash::fast::RandomState;
use hashbrown::HashTable;

use super::record::PeerIndex;
use crate::wire::Contact;

/// Several times KAD's peak with its stale entries; about 600 MB.
pub const MOST_PEERS: usize = 16_000_000;

#[derive(Debug, Default)]
pub struct Directory {
    peers: Vec<Contact>,
    by_identity: HashTable<PeerIndex>,
    hasher: RandomState,
}

impl Directory {
    /// The index of this ID at this address, new if need be; `None` if the directory is full.
    pub fn enter(&mut self, contact: &Contact) -> Option<PeerIndex> {
        let Self { peers, by_identity, hasher } = self;
        let identity =
            |contact: &Contact| (contact.id.get(), contact.ip.to_bits(), contact.udp_port);
        let hash = hasher.hash_one(identity(contact));
        let same = |&index: &PeerIndex| identity(&peers[index as usize]) == identity(contact);
        if let Some(&index) = by_identity.find(hash, same) {
            let known = &mut peers[index as usize];
            if known.version < contact.version {
                (known.version, known.tcp_port) = (contact.version, contact.tcp_port);
            }
            return Some(index);
        }
        if peers.len() == MOST_PEERS {
            return None;
        }
        let index = peers.len() as PeerIndex;
        peers.push(*contact);
        let rehash = |&index: &PeerIndex| hasher.hash_one(identity(&peers[index as usize]));
        by_identity.insert_unique(hash, index, rehash);
        Some(index)
    }

    pub fn len(&self) -> PeerIndex {
        self.peers.len() as PeerIndex
    }
}

impl Index<PeerIndex> for Directory {
    type Output = Contact;

    fn index(&self, index: PeerIndex) -> &Contact {
        &self.peers[index as usize]
    }
}
