//! Datagrams written out byte by byte, for what the captures lack, and the codec's limits.

use std::io::Write;

use flate2::Compression;
use flate2::write::ZlibEncoder;
use kadscope::id::Id;
use kadscope::wire::obfuscation::{self, Key, VerifyKeys};
use kadscope::wire::{self, DecodeError, Expression, Message, Tag, TagName, TagValue, Tags};
use serde_json::json;

use crate::{encoded, hex};

/// MD4("abc"), as shown and as sent.
const ABC: &str = "a448017aaf21d8525fc10ae87aa6729d";
const ABC_SENT: &str = "7a0148a4 52d821af e80ac15f 9d72a67a";
const ONE: &str = "00000000000000000000000000000001";
const ONE_SENT: &str = "00000000 00000000 00000000 01000000";

/// Hex in which `@` stands for [`ABC`] and `#` for [`ONE`].
fn datagram(text: &str) -> Vec<u8> {
    hex(&text.replace('@', ABC_SENT).replace('#', ONE_SENT))
}

fn zlib_packed(header: &str, payload: &[u8]) -> Vec<u8> {
    let mut encoder = ZlibEncoder::new(hex(header), Compression::default());
    encoder.write_all(payload).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn messages_absent_from_the_captures_have_their_layout() {
    let tags = json!([
        {"name": "0xf7", "type": "hash", "value": ABC_SENT.replace(' ', "")},
        {"name": "0x6162", "type": "float", "value": 1.5},
        {"name": "0x02", "type": "blob", "value": "beef"},
        {"name": "0x02", "type": "u64", "value": 258},
        {"name": "0x0b", "type": "string", "value": "caf\u{fffd}"},
    ]);
    let expression = json!({"and_not": [
        {"or": [{"string": "a"}, {"tag_equals": {"name": "0x03", "value": "Doc"}}]},
        {"and": [
            {"compare32": {"name": "0x15", "relation": "at_least", "value": 5}},
            {"compare64": {"name": "0x02", "relation": "less", "value": 1_u64 << 32}},
        ]},
    ]});
    for (bytes, expected) in [
        (
            "e435 @ 0201000000000000",
            json!({"type": "search_notes_req", "target": ABC, "size": 258}),
        ),
        (
            "e445 @ # 05 010100f7@ 04020061620000c03f 0a01000202beef 0b0100020201000000000000 \
             0201000b0400636166e9",
            json!({"type": "publish_notes_req", "target": ABC, "source": ONE, "tags": tags}),
        ),
        (
            "e433 @ 0780 0002 0001 01010061 020300446f63010003 0000 030500000003010015 \
             08000000000100000002010002",
            json!({"type": "search_key_req", "target": ABC, "start": 7, "expression": expression}),
        ),
        ("e44b @ 07 01", json!({"type": "publish_res", "target": ABC, "load": 7, "options": 1})),
        ("e44c", json!({"type": "publish_res_ack"})),
        ("e450 3612", json!({"type": "firewalled_req", "tcp_port": 4662})),
        ("e459", json!({"type": "firewalled_ack_res"})),
        (
            "e451 @ # 3612",
            json!({"type": "find_buddy_req", "target": ABC, "user_hash": ONE, "tcp_port": 4662}),
        ),
        (
            "e45a @ # 3612 03",
            json!({
                "type": "find_buddy_res",
                "target": ABC, "user_hash": ONE, "tcp_port": 4662, "options": 3,
            }),
        ),
        (
            "e452 @ # 3612",
            json!({"type": "callback_req", "target": ABC, "file": ONE, "tcp_port": 4662}),
        ),
    ] {
        let message = wire::decode(&datagram(bytes)).unwrap();
        assert_eq!(json!(message), expected);
        assert_eq!(encoded(&message), datagram(bytes));
    }
}

#[test]
fn each_fault_has_its_reason() {
    for (bytes, reason) in [
        ("", "truncated"),
        ("e4", "truncated"),
        ("c590 @", "not_kad"),
        ("4034", "not_kad"),
        ("40 @", "obfuscated"),
        ("e420 0b @ #", "kad1"),
        ("e4ff", "unknown_opcode"),
        ("e421 20 @ #", "zero_count"),
        ("e429 @ 01", "truncated"),
        ("e429 @ 00 00", "trailing_bytes"),
        ("e43b @ # ffff", "truncated"),
        ("e422 @ 01 050100f201", "unknown_tag_type"),
        ("e433 @ 0080 0003", "bad_expression"),
        ("e433 @ 0080 030500000006010015", "bad_expression"),
        ("e560 0102", "bad_packing"),
        ("e560 789c03", "bad_packing"),
    ] {
        assert_eq!(wire::decode(&datagram(bytes)).map_err(DecodeError::reason), Err(reason));
    }
    assert_eq!(wire::decode(&datagram("e460 @")), Ok(Message::Ping));
}

#[test]
fn obfuscation_matches_the_worked_examples() {
    for (key, receiver, sender, plain, sealed) in [
        (
            Key::NodeId(ABC.parse().unwrap()),
            0,
            0x1122_3344,
            "e460",
            "40 3412 0da80167384027d039b5d3d19e4b13",
        ),
        (
            Key::Verify(0x1122_3344),
            0x1122_3344,
            0x5566_7788,
            "e461 4012",
            "42 3412 4907d4afead3f790b245955cf968430f9b",
        ),
    ] {
        let (keys, sealed) = (VerifyKeys { receiver, sender }, hex(sealed));
        let mut datagram = hex(plain);
        obfuscation::seal(&mut datagram, key, keys, [0x41, 0x34, 0x12]);
        assert_eq!(datagram, sealed);

        let opened = obfuscation::open(&sealed, key).unwrap();
        assert_eq!((opened.keys, opened.datagram), (keys, hex(plain)));
        assert_eq!(obfuscation::open(&sealed, Key::Verify(7)), Err(DecodeError::WrongKey));
        assert_eq!(obfuscation::open(&sealed[..15], key), Err(DecodeError::Truncated));
    }
}

#[test]
fn padding_is_skipped() {
    let (key, mut sealed) = (Key::Verify(7), hex("08070605 e460"));
    obfuscation::seal(&mut sealed, key, VerifyKeys { receiver: 0, sender: 9 }, [0; 3]);
    // RC4 is an XOR, so this turns the receiver key into four bytes of padding.
    sealed[7] ^= 4;
    let opened = obfuscation::open(&sealed, key).unwrap();
    assert_eq!(opened.keys, VerifyKeys { receiver: 9, sender: 0x0506_0708 });
    assert_eq!(opened.datagram, hex("e460"));
}

#[test]
fn a_zip_bomb_is_refused() {
    let decode = |len| wire::decode(&zlib_packed("e560", &vec![0; len]));
    assert_eq!(decode(wire::MAX_UNPACKED), Ok(Message::Ping));
    assert_eq!(decode(wire::MAX_UNPACKED + 1), Err(DecodeError::TooLarge));
    assert_eq!(decode(16 << 20), Err(DecodeError::TooLarge));
}

#[test]
fn packing_is_left_to_payloads_that_gain_and_that_amule_can_inflate() {
    let gets_packed = |payload: &[u8]| {
        let plain = [&hex("e460"), payload].concat();
        let mut datagram = plain.clone();
        wire::pack(&mut datagram);
        assert_eq!(wire::unpack(&datagram).unwrap(), plain);
        datagram[0] == 0xE5
    };
    assert!(!gets_packed(&[0; 200]));
    assert!(gets_packed(&[0; 201]));
    assert!(!gets_packed(&Vec::from_iter(0..=255)));
    assert!(!gets_packed(&[0; 4000]));
}

#[test]
fn expressions_nest_24_levels_deep() {
    let search = |levels: usize| {
        datagram(&format!("e433 @ 0080 {} 010000", "0000 010000".repeat(levels - 1)))
    };
    assert_eq!(wire::decode(&search(25)), Err(DecodeError::TooDeep));
    assert_eq!(wire::decode(&search(10_000)), Err(DecodeError::TooDeep));

    let mut message = wire::decode(&search(24)).unwrap();
    assert_eq!(encoded(&message), search(24));
    let Message::SearchKeyReq { expression: Some(tree), .. } = &mut message else { panic!() };
    **tree = Expression::Or(tree.clone(), tree.clone());
    assert_eq!(encoded(&message), datagram("e433 @ 0000"));
}

#[test]
fn what_the_format_cannot_hold_is_cut_down() {
    let id = Id::new(1);
    let hello_ack = |text: usize, blob: usize, count: usize| {
        let name = Tag::text(TagName::FILE_NAME, "é".repeat(text).as_str());
        let blob = Tag { name: TagName::new(0x37), value: TagValue::Blob(vec![1; blob].into()) };
        let tags = std::iter::once(name).chain(vec![blob; count]).collect();
        Message::HelloResAck { id, tags }
    };
    let reply =
        |count| Message::Res { target: id, contacts: vec![crate::nodes_dat::CONTACT; count] };
    let request = |count| Message::Req { count, target: id, receiver: id };
    for (oversize, cut) in [
        (hello_ack(40_000, 300, 300), hello_ack(32_767, 255, 254)),
        (reply(256), reply(255)),
        (request(32), request(31)),
        (request(0), request(1)),
    ] {
        assert_eq!(wire::decode(&encoded(&oversize)), Ok(cut));
    }
}

#[test]
fn integers_are_written_narrow_and_read_in_any_width() {
    const SIZE: TagName = TagName::FILE_SIZE;
    for (number, value) in [
        (255, TagValue::U8(255)),
        (256, TagValue::U16(256)),
        (1 << 16, TagValue::U32(1 << 16)),
        (1 << 32, TagValue::U64(1 << 32)),
    ] {
        let tags =
            Tags::from_iter([Tag::text(TagName::FILE_NAME, "a"), Tag::integer(SIZE, number)]);
        assert_eq!((tags.get(SIZE), tags.integer(SIZE)), (Some(&value), Some(number)));
        assert_eq!(tags.text(TagName::FILE_NAME), Some(&"a".into()));
        assert_eq!(tags.integer(TagName::FILE_NAME), None);
    }
    assert_eq!(TagValue::Blob(hex("0000000001000000").into()).as_integer(), Some(1 << 32));
}
