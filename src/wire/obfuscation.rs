//! The RC4 wrapping of KAD version 6 and later. It hides traffic from filters, not from anyone
//! who knows the receiver's ID, and carries the verify keys by which nodes prove their addresses.

use std::net::Ipv4Addr;

use md5::{Digest, Md5};

use super::rc4::Rc4;
use super::reader::Reader;
use super::{DecodeError, PACKED, PLAIN};
use crate::id::Id;

/// From eMule's `EncryptedDatagramSocket.cpp`.
const MAGIC: [u8; 4] = 0x395F_2EC1_u32.to_le_bytes();
/// First bytes that name a protocol (eMule's `opcodes.h`). No obfuscated datagram starts with one.
const PROTOCOLS: [u8; 6] = [0xA3, 0xB2, 0xC5, 0xD4, PLAIN, PACKED];
/// The marker and the salt, which are not encrypted.
const CLEAR_LEN: usize = 3;
/// The clear bytes, the magic and the length of the padding.
const PREFIX_LEN: usize = CLEAR_LEN + MAGIC.len() + 1;

/// What a datagram is encrypted with.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Key {
    /// The receiver's ID: used for requests and for `KADEMLIA2_HELLO_RES`.
    NodeId(Id),
    /// The verify key that the receiver issued to the sender: used for other replies.
    Verify(u32),
}

/// The two verify keys that every obfuscated datagram carries.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct VerifyKeys {
    /// The key that the receiver issued to the sender earlier, or 0 if the sender has none.
    pub receiver: u32,
    /// The key that the sender issues to the receiver.
    pub sender: u32,
}

/// The contents of an obfuscated datagram.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Opened {
    /// The verify keys.
    pub keys: VerifyKeys,
    /// The plain or packed datagram inside.
    pub datagram: Vec<u8>,
}

impl Key {
    fn cipher(self, salt: [u8; 2]) -> Rc4 {
        let hash = match self {
            Self::NodeId(id) => Md5::new_with_prefix(id.to_wire()),
            Self::Verify(key) => Md5::new_with_prefix(key.to_le_bytes()),
        };
        Rc4::new(hash.chain_update(salt).finalize().into())
    }

    /// A first byte that hints at the kind of key and is otherwise random.
    fn marker(self, random: u8) -> u8 {
        let hint = match self {
            Self::NodeId(_) => 0b00,
            Self::Verify(_) => 0b10,
        };
        let marker = random & !0b11 | hint;
        if PROTOCOLS.contains(&marker) { marker ^ 0x80 } else { marker }
    }
}

/// The verify key that a node with this secret issues to a peer. It is never 0.
pub fn verify_key(secret: u32, peer: Ipv4Addr) -> u32 {
    let digest = Md5::new_with_prefix(peer.octets()).chain_update(secret.to_le_bytes()).finalize();
    let folded = digest.as_chunks().0.iter().fold(0, |sum, &word| sum ^ u32::from_le_bytes(word));
    folded % 0xFFFF_FFFE + 1
}

/// Whether a client would try its keys on this datagram, rather than take it as it is.
pub fn may_be_obfuscated(datagram: &[u8]) -> bool {
    datagram.len() > PREFIX_LEN && !PROTOCOLS.contains(&datagram[0])
}

/// Obfuscates one plain or packed datagram in place, making it 16 bytes longer.
///
/// `random` becomes the marker and the salt; draw it anew for each datagram.
pub fn seal(datagram: &mut Vec<u8>, key: Key, keys: VerifyKeys, random: [u8; 3]) {
    let [marker, salt @ ..] = random;
    let no_padding = [0];
    let header = [key.marker(marker)]
        .into_iter()
        .chain(salt)
        .chain(MAGIC)
        .chain(no_padding)
        .chain(keys.receiver.to_le_bytes())
        .chain(keys.sender.to_le_bytes());
    datagram.splice(..0, header);
    key.cipher(salt).apply_keystream(&mut datagram[CLEAR_LEN..]);
}

/// Decrypts a datagram with one candidate key.
///
/// A wrong key gives [`DecodeError::WrongKey`] after four bytes, without allocating. The marker's
/// hint at the kind of key is ignored, since old clients set it at random.
pub fn open(datagram: &[u8], key: Key) -> Result<Opened, DecodeError> {
    if !may_be_obfuscated(datagram) {
        return Err(DecodeError::WrongKey);
    }
    let mut outer = Reader::new(datagram);
    let [_marker, salt @ ..] = outer.array::<CLEAR_LEN>()?;
    let mut cipher = key.cipher(salt);
    let mut magic: [u8; 4] = outer.array()?;
    cipher.apply_keystream(&mut magic);
    if magic != MAGIC {
        return Err(DecodeError::WrongKey);
    }

    let mut body = outer.bytes(outer.remaining())?.to_vec();
    cipher.apply_keystream(&mut body);
    let mut inner = Reader::new(&body);
    let padding = inner.u8()?;
    inner.bytes(padding.into())?;
    let keys = VerifyKeys { receiver: inner.u32()?, sender: inner.u32()? };
    let start = body.len() - inner.remaining();
    body.drain(..start);
    Ok(Opened { keys, datagram: body })
}
