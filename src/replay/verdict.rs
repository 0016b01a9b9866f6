//! Deciding what each datagram is, and counting the results.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::net::SocketAddrV4;

use super::keyring::Keyring;
use crate::kad::envelope::Seal;
use crate::pcap::ReadSummary;
use crate::wire::obfuscation::{Key, may_be_obfuscated};
use crate::wire::{self, DecodeError, Message, Opcode};

/// The obfuscation header, and a message without a payload.
const MIN_OBFUSCATED_LEN: usize = 18;

#[derive(Debug)]
pub enum Verdict<'a> {
    Kad {
        message: Message,
        seal: Option<Seal>,
        bytes: Cow<'a, [u8]>,
    },
    Malformed(DecodeError),
    /// No key fits, and one of the two ends is a KAD node.
    Undecrypted,
    /// No key fits, and neither end is known as a KAD node.
    Opaque,
    /// It only starts like KAD, and neither end is known as a KAD node.
    Lookalike,
    NotKad,
}

impl Verdict<'_> {
    /// Whether the rest of the capture might change it.
    pub fn is_provisional(&self) -> bool {
        matches!(self, Self::Undecrypted | Self::Opaque | Self::Lookalike)
    }
}

/// Reads a datagram with the keys known so far, and adds those that it reveals.
pub fn judge<'a>(
    keyring: &mut Keyring,
    src: SocketAddrV4,
    dst: SocketAddrV4,
    payload: &'a [u8],
) -> Verdict<'a> {
    let verdict = if is_dns(payload) {
        Verdict::NotKad
    } else if may_be_obfuscated(payload) {
        judge_obfuscated(keyring, src, dst, payload)
    } else {
        judge_plain(payload, keyring.knows_either(src, dst))
    };
    if let Verdict::Kad { message, .. } = &verdict {
        keyring.learn_message(src, dst, message);
    }
    verdict
}

fn judge_obfuscated(
    keyring: &mut Keyring,
    src: SocketAddrV4,
    dst: SocketAddrV4,
    payload: &[u8],
) -> Verdict<'static> {
    let (key, opened) = match keyring.open(src, dst, payload) {
        Some((key, Ok(opened))) => (key, opened),
        Some((_, Err(error))) => return Verdict::Malformed(error),
        None if payload.len() < MIN_OBFUSCATED_LEN => return Verdict::NotKad,
        None if keyring.knows_either(src, dst) => return Verdict::Undecrypted,
        None => return Verdict::Opaque,
    };
    let seal = Seal { key, keys: opened.keys };
    keyring.learn_seal(src, dst, seal);
    match wire::decode(&opened.datagram) {
        Ok(message) => Verdict::Kad { message, seal: Some(seal), bytes: opened.datagram.into() },
        // Clients wrap some ed2k messages in the same way.
        Err(DecodeError::NotKad | DecodeError::Obfuscated) => Verdict::NotKad,
        Err(error) => Verdict::Malformed(error),
    }
}

fn judge_plain(payload: &[u8], between_nodes: bool) -> Verdict<'_> {
    match wire::decode(payload) {
        Ok(message) if between_nodes || is_unmistakable(&message, payload) => {
            Verdict::Kad { message, seal: None, bytes: payload.into() }
        }
        Err(error) if error == DecodeError::NotKad || payload.is_empty() => Verdict::NotKad,
        Err(error) if between_nodes => Verdict::Malformed(error),
        _ => Verdict::Lookalike,
    }
}

/// Clients ignore bytes after most messages, so anything that starts with `E4 60` reads as a ping.
/// Without other evidence it takes a message of exactly the right length, or zlib's checksum.
fn is_unmistakable(message: &Message, payload: &[u8]) -> bool {
    let mut encoded = Vec::new();
    wire::encode(message, &mut encoded);
    is_packed(payload) || encoded.len() == payload.len()
}

pub fn is_packed(datagram: &[u8]) -> bool {
    datagram.first() == Some(&0xE5)
}

const DNS_HEADER_LEN: usize = 12;
const DNS_MAX_LABEL: u8 = 63;
/// Internet, Chaos and "any".
const DNS_CLASSES: [u8; 3] = [1, 3, 255];

/// Whether this is a DNS message with one question (RFC 1035, section 4.1), on whatever port.
/// Its random first bytes now and then spell a valid KAD header.
fn is_dns(datagram: &[u8]) -> bool {
    let Some((&[_, _, _, _, 0, 1, 0, _, 0, _, 0, _], mut question)) =
        datagram.split_first_chunk::<DNS_HEADER_LEN>()
    else {
        return false;
    };
    loop {
        match *question {
            // Multicast DNS uses the top bit of the class as a flag.
            [0, _, _, 0 | 0x80, class, ..] => return DNS_CLASSES.contains(&class),
            [length @ 1..=DNS_MAX_LABEL, ref rest @ ..] if rest.len() > length.into() => {
                question = &rest[length.into()..];
            }
            _ => return false,
        }
    }
}

/// How a message travelled.
#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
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
        self.into()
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
