//! A message together with how it is obfuscated, and its way to and from a datagram.

use std::net::Ipv4Addr;

use rand::Rng;

use crate::id::Id;
use crate::wire::obfuscation::{self, Key, VerifyKeys};
use crate::wire::{self, DecodeError, Hello, Message};

/// The first KAD version that can read obfuscated datagrams.
pub const OBFUSCATING_VERSION: u8 = 6; // Opcodes.h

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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::Contact;

    const ID: Id = Id::new(7);
    const IP: Ipv4Addr = Ipv4Addr::new(100, 64, 0, 1);

    fn seal(key: Key, receiver: u32, sender: u32) -> Option<Seal> {
        Some(Seal { key, keys: VerifyKeys { receiver, sender } })
    }

    fn written(envelope: &Envelope) -> Vec<u8> {
        let mut datagram = Vec::new();
        envelope.write(&mut datagram, &mut crate::random::stream(1, &[]));
        datagram
    }

    #[test]
    fn a_reply_uses_the_askers_key_and_a_hello_reply_its_id_from_version_6() {
        let (keyed, keyless) = (seal(Key::NodeId(ID), 1, 2), seal(Key::NodeId(ID), 1, 0));
        assert_eq!(Seal::for_reply(keyed, || 3), seal(Key::Verify(2), 2, 3));
        assert_eq!([keyless, None].map(|request| Seal::for_reply(request, || 3)), [None; 2]);
        let hello = |version| Hello { id: ID, tcp_port: 1, version, tags: Default::default() };
        assert_eq!(Seal::for_hello_reply(keyed, &hello(6), || 3), seal(Key::NodeId(ID), 2, 3));
        assert_eq!(Seal::for_hello_reply(None, &hello(8), || 3), seal(Key::NodeId(ID), 0, 3));
        assert_eq!(Seal::for_hello_reply(keyed, &hello(5), || 3), None);
    }

    #[test]
    fn a_datagram_opens_with_our_id_or_the_key_that_we_issued() {
        let issued = Key::Verify(obfuscation::verify_key(5, IP));
        for seal in [None, seal(Key::NodeId(ID), 1, 2), seal(issued, 1, 2)] {
            let envelope = Envelope { message: Message::Ping, seal };
            let datagram = written(&envelope);
            assert_eq!(Envelope::open(&datagram, IP, ID, 5).unwrap(), envelope);
            assert_eq!(Envelope::open(&datagram, IP, Id::new(8), 6).is_ok(), seal.is_none());
        }
    }

    #[test]
    fn long_messages_are_packed_except_routing_replies() {
        let contacts = vec![Contact { id: ID, ip: IP, udp_port: 1, tcp_port: 1, version: 8 }; 10];
        let routing = Message::Res { target: ID, contacts: contacts.clone() };
        let bootstrap = Message::BootstrapRes { id: ID, tcp_port: 1, version: 8, contacts };
        let protocol = |message| written(&Envelope { message, seal: None })[0];
        assert_eq!([routing, bootstrap].map(protocol), [0xE4, 0xE5]);
    }
}
