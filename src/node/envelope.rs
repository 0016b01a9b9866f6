//! A message together with how it is obfuscated, and its way to and from a datagram.

use std::net::Ipv4Addr;

use rand::Rng;

use crate::id::Id;
use crate::wire::obfuscation::{self, Key, VerifyKeys};
use crate::wire::{self, DecodeError, Message};

/// The first KAD version that can read obfuscated datagrams.
pub const OBFUSCATING_VERSION: u8 = 6;

/// What obfuscation adds to a message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Seal {
    pub key: Key,
    pub keys: VerifyKeys,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Envelope {
    pub message: Message,
    /// `None` if it travels plain.
    pub seal: Option<Seal>,
}

impl Envelope {
    /// Reads a datagram as the node with this ID and secret would.
    pub fn open(datagram: &[u8], from: Ipv4Addr, id: Id, secret: u32) -> Result<Self, DecodeError> {
        if !obfuscation::may_be_obfuscated(datagram) {
            return Ok(Self { message: wire::decode(datagram)?, seal: None });
        }
        let open = |key| obfuscation::open(datagram, key).map(|opened| (key, opened));
        let (key, opened) = match open(Key::NodeId(id)) {
            Err(DecodeError::WrongKey) => open(Key::Verify(obfuscation::verify_key(secret, from))),
            by_id => by_id,
        }?;
        Ok(Self {
            message: wire::decode(&opened.datagram)?,
            seal: Some(Seal { key, keys: opened.keys }),
        })
    }

    /// Writes the datagram into an empty buffer.
    pub fn write(&self, datagram: &mut Vec<u8>, random: &mut impl Rng) {
        wire::encode(&self.message, datagram);
        // Contacts are random bits, which do not shrink.
        if !matches!(self.message, Message::Res { .. }) {
            wire::pack(datagram);
        }
        if let Some(Seal { key, keys }) = self.seal {
            obfuscation::seal(datagram, key, keys, random.random());
        }
    }

    /// The verify key that the sender issues to us, if it sent one.
    pub fn sender_key(&self) -> Option<u32> {
        self.seal.map(|seal| seal.keys.sender).filter(|&key| key != 0)
    }

    /// How to obfuscate a reply to this message; `own_key` gives our verify key for its sender.
    pub fn reply_seal(&self, own_key: impl FnOnce() -> u32) -> Option<Seal> {
        let key = match &self.message {
            Message::HelloReq(hello) if hello.version >= OBFUSCATING_VERSION => {
                Key::NodeId(hello.id)
            }
            _ => Key::Verify(self.sender_key()?),
        };
        let receiver = self.sender_key().unwrap_or(0);
        Some(Seal { key, keys: VerifyKeys { receiver, sender: own_key() } })
    }
}
