//! A message together with how it is obfuscated, and its way to and from a datagram.

use std::net::Ipv4Addr;

use rand::Rng;

use crate::id::Id;
use crate::wire::obfuscation::{self, Key, VerifyKeys};
use crate::wire::{self, DecodeError, Hello, Message};

/// The first KAD version that can read obfuscated datagrams.
pub const OBFUSCATING_VERSION: u8 = 6;

/// What obfuscation adds to a message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Seal {
    pub key: Key,
    pub keys: VerifyKeys,
}

impl Seal {
    /// A reply is encrypted with the verify key that came with the request, and is plain if none
    /// came. `own_key` gives the key that we issue to the asker.
    pub fn for_reply(request: Option<Self>, own_key: impl FnOnce() -> u32) -> Option<Self> {
        let receiver = request.map(|seal| seal.keys.sender).filter(|&key| key != 0)?;
        Some(Self { key: Key::Verify(receiver), keys: VerifyKeys { receiver, sender: own_key() } })
    }

    /// The answer to a hello is encrypted with the ID in it, even if the hello was plain.
    pub fn for_hello_reply(
        request: Option<Self>,
        hello: &Hello,
        own_key: impl FnOnce() -> u32,
    ) -> Option<Self> {
        let receiver = request.map_or(0, |seal| seal.keys.sender);
        (hello.version >= OBFUSCATING_VERSION).then(|| Self {
            key: Key::NodeId(hello.id),
            keys: VerifyKeys { receiver, sender: own_key() },
        })
    }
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
}
