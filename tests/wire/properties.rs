//! Seeded property tests.

use std::net::Ipv4Addr;

use kadscope::files::nodes_dat::NodesFile;
use kadscope::id::Id;
use kadscope::wire::obfuscation::{self, Key, VerifyKeys};
use kadscope::wire::{
    self, Contact, Entry, Expression, Hello, Message, Opcode, Relation, Tag, TagName, TagValue,
    Tags, Text,
};
use proptest::collection::vec;
use proptest::option;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;

use crate::encoded;

fn bytes(longest: usize) -> impl Strategy<Value = Vec<u8>> + Clone {
    vec(any::<u8>(), 0..=longest)
}

fn id() -> impl Strategy<Value = Id> + Clone {
    any::<u128>().prop_map(Id::new)
}

fn contacts() -> impl Strategy<Value = Vec<Contact>> {
    let contact = (id(), any::<(u32, u16, u16, u8)>()).prop_map(|(id, (ip, udp, tcp, version))| {
        Contact { id, ip: ip.into(), udp_port: udp, tcp_port: tcp, version }
    });
    vec(contact, 0..40)
}

fn text() -> impl Strategy<Value = Text> {
    bytes(20).prop_map(|bytes| bytes[..].into())
}

fn name() -> impl Strategy<Value = TagName> {
    bytes(2).prop_map(|bytes| bytes[..].into())
}

fn tags() -> impl Strategy<Value = Tags> {
    let value = prop_oneof![
        any::<[u8; 16]>().prop_map(TagValue::Hash),
        text().prop_map(TagValue::String),
        any::<f32>().prop_map(TagValue::Float),
        bytes(20).prop_map(|bytes| TagValue::Blob(bytes.into())),
        any::<u8>().prop_map(TagValue::U8),
        any::<u16>().prop_map(TagValue::U16),
        any::<u32>().prop_map(TagValue::U32),
        any::<u64>().prop_map(TagValue::U64),
    ];
    vec((name(), value).prop_map(|(name, value)| Tag { name, value }), 0..5)
        .prop_map(Tags::from_iter)
}

fn expression() -> impl Strategy<Value = Box<Expression>> {
    use Relation::{AtLeast, AtMost, Equal, Greater, Less, NotEqual};
    let relation = || select(&[Equal, Greater, Less, AtLeast, AtMost, NotEqual][..]);
    let term = prop_oneof![
        text().prop_map(Expression::String),
        (name(), text()).prop_map(|(name, value)| Expression::TagEquals { name, value }),
        (name(), relation(), any::<u32>())
            .prop_map(|(name, relation, value)| Expression::Compare32 { name, relation, value }),
        (name(), relation(), any::<u64>())
            .prop_map(|(name, relation, value)| Expression::Compare64 { name, relation, value }),
    ];
    term.prop_map(Box::new).prop_recursive(5, 12, 2, |operand| {
        (0..3_usize, operand.clone(), operand).prop_map(|(operator, left, right)| {
            Box::new([Expression::And, Expression::Or, Expression::AndNot][operator](left, right))
        })
    })
}

prop_compose! {
    /// One message of every kind.
    fn messages()(
        (id, target, hash) in (id(), id(), id()),
        (tcp_port, udp_port, version, byte, size) in any::<(u16, u16, u8, u8, u64)>(),
        (ip, options) in any::<(u32, Option<u8>)>(),
        (count, start) in (1..=31_u8, 0..0x8000_u16),
        contacts in contacts(),
        tags in tags(),
        entries in vec((id(), tags()).prop_map(|(id, tags)| Entry { id, tags }), 0..6),
        expression in option::of(expression()),
    ) -> Vec<Message> {
        let hello = Hello { id, tcp_port, version, tags: tags.clone() };
        vec![
            Message::BootstrapReq,
            Message::BootstrapRes { id, tcp_port, version, contacts: contacts.clone() },
            Message::HelloReq(hello.clone()),
            Message::HelloRes(hello),
            Message::Req { count, target, receiver: id },
            Message::HelloResAck { id, tags: tags.clone() },
            Message::Res { target, contacts },
            Message::SearchKeyReq { target, start, expression },
            Message::SearchSourceReq { target, start, size },
            Message::SearchNotesReq { target, size },
            Message::SearchRes { id, target, entries: entries.clone() },
            Message::PublishKeyReq { target, entries },
            Message::PublishSourceReq { target, source: id, tags: tags.clone() },
            Message::PublishNotesReq { target, source: id, tags },
            Message::PublishRes { target, load: byte, options },
            Message::PublishResAck,
            Message::FirewalledReq { tcp_port },
            Message::FindBuddyReq { target, user_hash: hash, tcp_port },
            Message::CallbackReq { target, file: hash, tcp_port },
            Message::Firewalled2Req { tcp_port, user_hash: hash, options: byte },
            Message::FirewalledRes { ip: Ipv4Addr::from_bits(ip) },
            Message::FirewalledAckRes,
            Message::FindBuddyRes { target, user_hash: hash, tcp_port, options },
            Message::Ping,
            Message::Pong { udp_port },
            Message::FirewallUdp { error: byte, udp_port },
        ]
    }
}

fn key() -> impl Strategy<Value = Key> {
    prop_oneof![id().prop_map(Key::NodeId), any::<u32>().prop_map(Key::Verify)]
}

/// Whatever decodes must keep its meaning when encoded again. Bytes are compared, for NaN's sake.
fn check_stable(datagram: &[u8]) {
    if let Ok(message) = wire::decode(datagram) {
        let again = encoded(&message);
        assert_eq!(encoded(&wire::decode(&again).unwrap()), again);
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn every_message_survives_every_layer(
        messages in messages(),
        key in key(),
        (receiver, sender, random) in any::<(u32, u32, [u8; 3])>(),
    ) {
        let opcodes = (0..=u8::MAX).filter_map(|byte| Opcode::try_from(byte).ok());
        prop_assert!(messages.iter().map(Message::opcode).eq(opcodes));

        let keys = VerifyKeys { receiver, sender };
        for message in messages {
            let mut datagram = encoded(&message);
            prop_assert_eq!(&wire::decode(&datagram)?, &message);
            wire::pack(&mut datagram);
            obfuscation::seal(&mut datagram, key, keys, random);
            let opened = obfuscation::open(&datagram, key)?;
            prop_assert_eq!((opened.keys, wire::decode(&opened.datagram)?), (keys, message));
        }
    }

    #[test]
    fn damaged_messages_never_panic(messages in messages(), (at, byte) in any::<(Index, u8)>()) {
        for message in messages {
            let plain = encoded(&message);
            let mut packed = plain.clone();
            wire::pack(&mut packed);
            for mut datagram in [plain, packed] {
                let at = at.index(datagram.len());
                check_stable(&datagram[..at]);
                datagram[at] = byte;
                check_stable(&datagram);
            }
        }
    }

    #[test]
    fn arbitrary_bytes_never_panic(noise in bytes(300), key in key()) {
        check_stable(&noise);
        for opcode in 0..=0x62 {
            check_stable(&[&[0xE4, opcode], &noise[..]].concat());
        }
        check_stable(&[&[0xE5, 0x29, 0x78, 0x9C], &noise[..]].concat());
        prop_assert!(obfuscation::open(&noise, key).is_err());
        prop_assert!(NodesFile::parse(&noise).is_err());
    }

    #[test]
    fn nodes_files_survive_whole_and_are_refused_when_cut(contacts in contacts(), cut: Index) {
        let file = NodesFile::from_contacts(contacts);
        let bytes = file.to_bytes();
        prop_assert_eq!(NodesFile::parse(&bytes)?, file);
        prop_assert!(NodesFile::parse(&bytes[..cut.index(bytes.len())]).is_err());
    }
}
