//! The level-4 buckets of stored tables.

use serde::Serialize;

use crate::crawl::{PeerIndex, Visit};
use crate::id::Distance;
use crate::kad::diversity;
use crate::kad::diversity::{LEVEL4_INDICES, Tally};
use crate::wire::Contact;

/// The most contacts that a KAD bucket holds.
pub const BUCKET_CAPACITY: u32 = 10;

/// One level-4 bucket, as far as it was seen.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct Bucket {
    pub index: u8,
    pub size: u32,
    pub degree: u32,
    /// Whether all of it is known to have been seen. Only such buckets enter a statistic.
    #[serde(skip)]
    pub whole: bool,
}

impl Bucket {
    pub fn new(index: u8, tally: Tally, whole: bool) -> Self {
        Self { index, size: tally.size(), degree: tally.degree(), whole }
    }
}

/// The first byte of each peer's ID. Level-4 buckets need no more, and it fits a CPU's cache.
pub struct Prefixes(Vec<u8>);

impl Prefixes {
    pub fn of(peers: &[Contact]) -> Self {
        Self(peers.iter().map(|peer| peer.id.get().to_be_bytes()[0]).collect())
    }

    /// The eleven level-4 buckets of a visit. An anomalous peer's replies prove none whole.
    pub fn buckets(&self, visit: &Visit) -> impl Iterator<Item = Bucket> {
        let distances = visit.table.iter().map(|&contact| self.distance(visit.peer, contact));
        diversity::level4(distances).map(|(index, tally)| {
            let credible = visit.anomaly.is_none() && tally.size() <= BUCKET_CAPACITY;
            Bucket::new(index, tally, credible && visit.whole.contains(index))
        })
    }

    /// The level-4 bucket of `owner` that `contact` belongs in, unless it lies deeper.
    pub fn bucket_index(&self, owner: PeerIndex, contact: PeerIndex) -> Option<u8> {
        let index = self.distance(owner, contact).bits(0, 4) as u8;
        LEVEL4_INDICES.contains(&index).then_some(index)
    }

    fn distance(&self, a: PeerIndex, b: PeerIndex) -> Distance {
        Distance::new(u128::from(self.0[a as usize] ^ self.0[b as usize]) << 120)
    }
}
