//! What became of every datagram.

use std::collections::BTreeMap;

use super::verdict::{Verdict, is_packed};
use crate::kad::envelope::Seal;
use crate::pcap::ReadSummary;
use crate::wire::Opcode;
use crate::wire::obfuscation::Key;

/// How a message travelled.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Obfuscation {
    None,
    NodeId,
    ReceiverKey,
}

impl Obfuscation {
    pub const ALL: [Self; 3] = [Self::None, Self::NodeId, Self::ReceiverKey];

    pub fn of(seal: Option<Seal>) -> Self {
        match seal.map(|seal| seal.key) {
            None => Self::None,
            Some(Key::NodeId(_)) => Self::NodeId,
            Some(Key::Verify(_)) => Self::ReceiverKey,
        }
    }

    /// The name in JSON and in listings.
    pub fn name(self) -> &'static str {
        match self {
            Self::None => "none",
            Self::NodeId => "node_id",
            Self::ReceiverKey => "receiver_key",
        }
    }
}

/// A number of decoded messages.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct MessageCounts {
    by_obfuscation: [u64; Obfuscation::ALL.len()],
    pub packed: u64,
}

impl MessageCounts {
    pub fn with(&self, obfuscation: Obfuscation) -> u64 {
        self.by_obfuscation[obfuscation as usize]
    }

    pub fn total(&self) -> u64 {
        self.by_obfuscation.iter().sum()
    }
}

/// Each UDP datagram is decoded, undecrypted, malformed, not KAD or incomplete.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ReplaySummary {
    /// Of all inputs together. A warning about one input names it.
    pub read: ReadSummary,
    pub decoded: MessageCounts,
    pub opcodes: BTreeMap<Opcode, MessageCounts>,
    pub undecrypted: u64,
    pub malformed: BTreeMap<&'static str, u64>,
    pub not_kad: u64,
    /// Those of `not_kad` that obfuscated KAD between unknown nodes would look like.
    pub opaque: u64,
}

impl ReplaySummary {
    pub(super) fn add(&mut self, verdict: &Verdict<'_>) {
        match verdict {
            Verdict::Kad { message, seal, bytes } => {
                let of_opcode = self.opcodes.entry(message.opcode()).or_default();
                for counts in [&mut self.decoded, of_opcode] {
                    counts.by_obfuscation[Obfuscation::of(*seal) as usize] += 1;
                    counts.packed += u64::from(is_packed(bytes));
                }
            }
            Verdict::Malformed(error) => *self.malformed.entry(error.reason()).or_default() += 1,
            Verdict::Undecrypted => self.undecrypted += 1,
            Verdict::Opaque | Verdict::Lookalike | Verdict::NotKad => {
                self.not_kad += 1;
                self.opaque += u64::from(matches!(verdict, Verdict::Opaque));
            }
        }
    }
}
