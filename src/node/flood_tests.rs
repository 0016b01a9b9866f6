//! A client under a flood of every kind of request, behind the default rate cap.

use std::net::{Ipv4Addr, SocketAddrV4};
use std::sync::Arc;
use std::time::Duration;

use super::*;
use crate::id::Id;
use crate::kad::STANDARD;
use crate::kad::envelope::{Envelope, Seal};
use crate::time::Time;
use crate::wire::obfuscation::{Key, VerifyKeys, verify_key};
use crate::wire::{Contact, Entry, Hello, Message, Tag, TagName};

const OWN: Id = Id::new(0);
const SECRET: u32 = 5;
const STEP: Duration = Duration::from_millis(10);
/// 300 datagrams go out a second, and 10,000 come in.
const SENT_PER_STEP: usize = 3;
const FLOOD_PER_STEP: u32 = 100;
const SECONDS: u32 = 20;

fn address(network: u8, number: u32) -> SocketAddrV4 {
    SocketAddrV4::new(Ipv4Addr::from_bits((u32::from(network) << 24) + (number << 8 | 1)), 4672)
}

fn request(number: u32) -> Message {
    let id = Id::new(u128::from(number).reverse_bits() >> (number % 97));
    let tags = || {
        let integers = [(0x02, 500), (0xFD, 4662), (0xFF, 1)];
        let integers = integers.map(|(name, value)| Tag::integer(TagName::new(name), value));
        integers.into_iter().chain([Tag::text(TagName::FILE_NAME, "x".repeat(1000).as_str())])
    };
    let target = OWN;
    let hello = |version| Hello { id, tcp_port: 4662, version, tags: Default::default() };
    match number % 13 {
        0 => Message::BootstrapReq,
        1 => Message::HelloReq(hello(8)),
        2 => Message::HelloReq(hello(5)),
        3 => Message::Req { count: 31, target: id, receiver: OWN },
        4 => Message::Ping,
        5 => Message::PublishKeyReq { target, entries: vec![Entry { id, tags: tags().collect() }] },
        6 => Message::PublishSourceReq { target, source: id, tags: tags().collect() },
        7 => Message::PublishNotesReq { target, source: id, tags: tags().collect() },
        8 => Message::SearchKeyReq { target, start: 0, expression: None },
        9 => Message::SearchSourceReq { target, start: 0, size: 0 },
        10 => Message::SearchNotesReq { target, size: 0 },
        11 => Message::FirewalledReq { tcp_port: 4662 },
        _ => Message::FindBuddyReq { target, user_hash: id, tcp_port: 4662 },
    }
}

#[derive(Debug, Default)]
struct Outcome {
    /// Of one ping a second from each kind of bystander.
    strangers_answered: u32,
    acquaintances_answered: u32,
    /// Of one lookup a second, those whose first request left at once.
    lookups_on_time: u32,
    sent_to_the_flood: u32,
    left_waiting: usize,
}

fn under_flood(sender: impl Fn(u32) -> SocketAddrV4) -> Outcome {
    let mut now = Time::ZERO + Duration::from_secs(1000);
    let config = Arc::new(Config::kad(crate::selection::named(STANDARD), Arc::new(|_| true)));
    let mut node = <Node>::new(now, config, Identity { id: OWN, secret: SECRET }, 1);
    let mut outcome = Outcome::default();
    let mut tally = |to: SocketAddrV4, is_on_time: bool| match to.ip().octets()[0] {
        1 => outcome.strangers_answered += 1,
        2 => outcome.acquaintances_answered += 1,
        3 => outcome.lookups_on_time += u32::from(is_on_time),
        _ => outcome.sent_to_the_flood += 1,
    };
    // Each lookup starts from other contacts, so that their flood limits delay none.
    let target = |second: u32| Id::new(u128::from(second + 10) << 123);
    let contacts = (0..SECONDS).map(|second| {
        let ip = *address(3, second).ip();
        (Contact { id: target(second), ip, udp_port: 4672, tcp_port: 4662, version: 8 }, true)
    });
    node.load_contacts(now, &contacts.collect::<Vec<_>>());

    for step in 0..100 * SECONDS {
        now = now + STEP;
        for number in step * FLOOD_PER_STEP..(step + 1) * FLOOD_PER_STEP {
            let _ =
                node.handle(now, sender(number), Envelope { message: request(number), seal: None });
        }
        let second = step / 100;
        if step % 100 == 50 {
            let acquaintance = address(2, second);
            let keys = VerifyKeys { receiver: verify_key(SECRET, *acquaintance.ip()), sender: 1 };
            let seal = Some(Seal { key: Key::NodeId(OWN), keys });
            for (from, seal) in [(address(1, second), None), (acquaintance, seal)] {
                let _ = node.handle(now, from, Envelope { message: Message::Ping, seal });
            }
            node.look_up(now, target(second), LookupKind::Route);
        }
        for (to, _) in std::iter::from_fn(|| node.poll_outgoing()).take(SENT_PER_STEP) {
            tally(to, step % 100 == 50 && to == address(3, second));
        }
    }
    let left_waiting =
        std::iter::from_fn(|| node.poll_outgoing()).map(|(to, _)| tally(to, false)).count();
    Outcome { left_waiting, ..outcome }
}

#[test]
fn a_flood_from_one_address_is_cut_off_and_disturbs_nobody() {
    let outcome = under_flood(|_| address(100, 0));
    let Outcome { strangers_answered, acquaintances_answered, lookups_on_time, .. } = outcome;
    assert_eq!([strangers_answered, acquaintances_answered, lookups_on_time], [SECONDS; 3]);
    assert!(outcome.sent_to_the_flood < 50 && outcome.left_waiting == 0, "{outcome:?}");
}

#[test]
fn a_flood_from_many_addresses_delays_no_lookup_and_shuts_out_no_acquaintance() {
    let outcome = under_flood(|number| address(100, number));
    assert_eq!([outcome.acquaintances_answered, outcome.lookups_on_time], [SECONDS; 2]);
    // Those who cannot be told from the flood share the rest of the rate.
    assert!(outcome.sent_to_the_flood > 250 * SECONDS, "{outcome:?}");
    assert!(outcome.left_waiting <= 600, "{outcome:?}");
}
