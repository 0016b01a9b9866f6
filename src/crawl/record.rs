//! What a crawl reports.

use std::net::Ipv4Addr;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::wire::Contact;

/// Numbers the peers of a crawl from 0, in order of discovery. A peer is one ID at one address.
pub type PeerIndex = u32;

/// A /24: what one operator can most easily fill with nodes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Subnet(u32);

impl Subnet {
    pub fn of(ip: Ipv4Addr) -> Self {
        Self(ip.to_bits() >> 8)
    }
}

/// How much to ask of each node.
#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    Serialize,
    Deserialize,
    strum::EnumMessage,
    strum::IntoStaticStr,
    strum::VariantArray,
)]
#[strum(serialize_all = "lowercase")]
#[serde(rename_all = "lowercase")]
pub enum Scope {
    /// Find the nodes and see who answers; keep no tables
    Peers,
    /// The eleven level-4 buckets of each node, which Fig. 3 needs
    Level4,
    /// Each node's full table
    Full,
}

/// A fact for the store.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Event {
    /// Comes in index order, and before any visit that mentions the index.
    Found(PeerIndex, Contact),
    /// Replaces any earlier visit of that peer. A peer without one was never asked.
    Visited(Visit),
}

/// The result of asking one peer.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Visit {
    pub peer: PeerIndex,
    pub outcome: Outcome,
    /// The highest KAD version that any table listed for it so far.
    pub version: u8,
    /// The shortest round trip of a request that was sent only once.
    pub round_trip: Option<Duration>,
    /// When it last answered, since the Unix epoch.
    pub seen: Option<Duration>,
    /// Requests sent to it, retries included.
    pub requests: u32,
    /// Set if no eMule could have sent its replies; such a table stays out of every statistic.
    pub anomaly: Option<Anomaly>,
    pub whole: WholeBuckets,
    /// The contacts that it listed, ascending and distinct. Empty where no table is kept.
    pub table: Vec<PeerIndex>,
}

impl Visit {
    /// The record of a peer that may not be asked.
    pub fn unasked(peer: PeerIndex, outcome: Outcome, version: u8) -> Self {
        Self {
            peer,
            outcome,
            version,
            round_trip: None,
            seen: None,
            requests: 0,
            anomaly: None,
            whole: WholeBuckets::default(),
            table: Vec::new(),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    /// Its replies prove that everything in the crawl's scope was seen.
    Complete,
    /// It answered, but not to the end.
    Partial,
    /// It answered while the network was being listed, and was not drawn for `--max-nodes`.
    Unsampled,
    /// It lies outside `--zone`, and answered a request for the way there. It has no table.
    Guide,
    /// It was asked and never answered.
    Silent,
    /// Not asked: the address filter forbids its address.
    Filtered,
    /// Not asked: too many peers claim its IP or its /24.
    Crowded,
}

impl Outcome {
    pub fn answered(self) -> bool {
        matches!(self, Self::Complete | Self::Partial | Self::Unsampled | Self::Guide)
    }
}

/// Why a peer is asked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    /// For the way to the zone.
    Guide,
    /// To list the network before a sample is drawn.
    List,
    /// For what the scope wants.
    Measure,
}

impl Purpose {
    pub fn outcome_if_answered(self, complete: bool) -> Outcome {
        match self {
            Self::Guide => Outcome::Guide,
            Self::List => Outcome::Unsampled,
            Self::Measure if complete => Outcome::Complete,
            Self::Measure => Outcome::Partial,
        }
    }
}

/// Why a peer's replies are not taken for the routing table of one eMule.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Anomaly {
    /// A reply was not in strictly ascending order of distance, or was longer than asked.
    Disordered,
    /// A bucket held more than ten contacts.
    Overfull,
    /// The table went deeper than any real network makes it.
    Endless,
    /// It listed an address that no client stores, such as 0.0.0.0, multicast or port 0.
    BogusAddress,
    /// One reply listed an address twice.
    RepeatedAddress,
    /// Its /24 listed more peers that nobody had listed before than real tables hold.
    Inventive,
    /// Its only replies came from an address that was not asked.
    OtherAddress,
    /// Its address answered under several IDs, or its IP under many.
    SharedAddress,
    /// Its ID answered at many addresses.
    SharedId,
    /// Nobody in its table answered.
    Phantom,
}

/// The level-4 buckets that a reply proved to be seen whole: bit `i` stands for index `i`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct WholeBuckets(pub u16);

impl WholeBuckets {
    pub fn contains(self, index: u8) -> bool {
        self.0 >> index & 1 == 1
    }
}
