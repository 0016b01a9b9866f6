//! The level-4 buckets of stored tables.

use serde::Serialize;

use crate::crawl::{PeerIndex, Visit};
use crate::id::Distance;
use crate::kad::diversity::{self, LEVEL4_INDICES, Tally};
use crate::wire::Contact;

/// The most contacts that a KAD bucket holds: `K` in eMule's `Defines.h`.
pub const BUCKET_CAPACITY: u32 = 10;

/// One of a KAD table's eleven level-4 buckets, as far as it was seen.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Bucket {
    /// The first four bits of its contacts' distance from the owner: 5 to 15.
    pub index: u8,
    /// How many contacts were seen in it.
    pub size: u32,
    /// Its [diversity degree](crate::kad::diversity_degree): 0 to 8.
    pub degree: u32,
    /// Whether the replies prove that all of it was seen. Only such buckets enter a statistic.
    /// It is serialised only where it is false.
    #[serde(skip_serializing_if = "Clone::clone")]
    pub whole: bool,
}

impl Bucket {
    pub(crate) fn new(index: u8, tally: Tally, whole: bool) -> Self {
        Self { index, size: tally.size(), degree: tally.degree(), whole }
    }
}

/// The first byte of each peer's ID. Level-4 buckets need no more, and it fits a CPU's cache.
pub struct Prefixes(Vec<u8>);

impl Prefixes {
    pub fn of(peers: &[Contact]) -> Self {
        Self(peers.iter().map(|peer| peer.id.get().to_be_bytes()[0]).collect())
    }

    /// The eleven level-4 buckets of a visit. None is whole if the peer has an anomaly.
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
