//! Deciding what one datagram is.

use std::borrow::Cow;
use std::net::SocketAddrV4;

use super::keyring::Keyring;
use crate::kad::envelope::Seal;
use crate::wire::obfuscation::may_be_obfuscated;
use crate::wire::{self, DecodeError, Message};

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
