//! One node, spoken to message by message.

use std::net::{Ipv4Addr, SocketAddrV4};
use std::sync::Arc;
use std::time::Duration;

use super::core::Node;
use super::*;
use crate::id::Id;
use crate::kad::STANDARD;
use crate::kad::envelope::{Envelope, Seal};
use crate::machine::DropReason;
use crate::time::Time;
use crate::wire::obfuscation::{Key, VerifyKeys};
use crate::wire::{Contact, Hello, Message, Tag, TagName, Tags};

const OWN: Id = Id::new(1 << 127);
const TARGET: Id = Id::new(0);

fn at(seconds: u64) -> Time {
    Time::ZERO + Duration::from_secs(1000 + seconds)
}

/// A peer at this distance from [`TARGET`].
fn peer(distance: u16) -> Contact {
    let ip = Ipv4Addr::from_bits(100 << 24 | u32::from(distance) << 8 | 1);
    Contact { id: Id::new(distance.into()), ip, udp_port: 4672, tcp_port: 4662, version: 8 }
}

fn node(contacts: &[u16]) -> Node {
    let config = Config::kad(crate::selection::named(STANDARD), Arc::new(|_| true));
    let mut node = <Node>::new(at(0), Arc::new(config), Identity { id: OWN, secret: 5 }, 1);
    node.load_contacts(
        at(0),
        &contacts.iter().map(|&distance| (peer(distance), true)).collect::<Vec<_>>(),
    );
    node
}

fn sent(node: &mut Node) -> Vec<(SocketAddrV4, Envelope)> {
    std::iter::from_fn(|| node.poll_outgoing()).collect()
}

/// Who was asked about the target, and for how many contacts; 0 stands for a keyword search.
fn asked(node: &mut Node) -> Vec<(u16, u8)> {
    let question = |(to, envelope): (SocketAddrV4, Envelope)| {
        let peer = (to.ip().to_bits() >> 8) as u16;
        match envelope.message {
            Message::Req { count, target: TARGET, .. } => Some((peer, count)),
            Message::SearchKeyReq { .. } => Some((peer, 0)),
            _ => None,
        }
    };
    sent(node).into_iter().filter_map(question).collect()
}

fn plain(message: Message) -> Envelope {
    Envelope { message, seal: None }
}

fn answer(node: &mut Node, now: Time, from: u16, listed: &[u16]) -> Result<(), DropReason> {
    let contacts = listed.iter().copied().map(peer).collect();
    node.handle(now, peer(from).address(), plain(Message::Res { target: TARGET, contacts }))
}

fn hello(from: Contact, options: u64) -> Message {
    let tags = [Tag::integer(TagName::HELLO_OPTIONS, options)].into_iter().collect();
    Message::HelloReq(Hello { id: from.id, tcp_port: 4662, version: from.version, tags })
}

fn is_verified(node: &Node) -> bool {
    node.table().entries().next().unwrap().is_verified()
}

#[test]
fn a_lookup_asks_three_and_follows_only_the_three_best_leads() {
    let mut node = node(&[900, 901, 902, 903]);
    node.look_up(at(0), TARGET, LookupKind::Route);
    assert_eq!(asked(&mut node), [(900, 2), (901, 2), (902, 2)]);
    answer(&mut node, at(0), 900, &[10, 20]).unwrap();
    answer(&mut node, at(0), 901, &[30, 40]).unwrap();
    answer(&mut node, at(0), 902, &[5, 950]).unwrap();
    assert_eq!(asked(&mut node), [(10, 2), (20, 2), (30, 2), (5, 2)]);
}

#[test]
fn a_keyword_is_searched_only_after_three_quiet_seconds_and_inside_the_tolerance_zone() {
    let mut node = node(&[1, 2, 3, 4]);
    let far = Contact { id: Id::new(1 << 125), ..peer(999) };
    node.load_contacts(at(0), &[(far, true)]);
    node.look_up(at(0), TARGET, LookupKind::Keyword(None));
    sent(&mut node);
    answer(&mut node, at(1), 2, &[]).unwrap();
    node.tick(at(3));
    assert_eq!(asked(&mut node), []);
    node.tick(at(4));
    assert_eq!(asked(&mut node), [(2, 0), (4, 2)]);
    node.tick(at(5));
    assert_eq!(asked(&mut node), [(999, 2)]);
    answer(&mut node, at(5), 999, &[]).unwrap();
    node.tick(at(9));
    assert_eq!(asked(&mut node), []);
}

#[test]
fn two_silent_nodes_next_to_the_target_prompt_one_request_for_more() {
    let mut node = node(&[900, 901, 902]);
    node.look_up(at(0), TARGET, LookupKind::Route);
    answer(&mut node, at(0), 900, &[50, 60]).unwrap();
    answer(&mut node, at(0), 50, &[1, 2]).unwrap();
    sent(&mut node);
    node.tick(at(3));
    assert_eq!(asked(&mut node), [(50, 11)]);
    assert_eq!(answer(&mut node, at(3), 60, &[3, 4, 5]), Err(DropReason::Oversized));
    assert_eq!(answer(&mut node, at(3), 50, &[1, 2, 7]), Ok(()));
    assert_eq!(answer(&mut node, at(3), 50, &[]), Err(DropReason::Unsolicited));
    assert_eq!(answer(&mut node, at(181), 901, &[]), Err(DropReason::Unsolicited));
}

#[test]
fn a_newcomer_is_verified_by_returning_our_key() {
    let mut node = node(&[]);
    let from = peer(7);
    node.handle(at(0), from.address(), plain(hello(from, 0))).unwrap();
    let [(_, Envelope { message: Message::HelloRes(ours), seal: Some(seal) })] =
        &sent(&mut node)[..]
    else {
        panic!()
    };
    assert_eq!(
        (seal.key, ours.tags.integer(TagName::HELLO_OPTIONS)),
        (Key::NodeId(from.id), Some(6))
    );

    let acknowledge = |node: &mut Node, receiver| {
        let seal = Some(Seal { key: Key::NodeId(OWN), keys: VerifyKeys { receiver, sender: 0 } });
        let message = Message::HelloResAck { id: from.id, tags: Tags::default() };
        node.handle(at(1), from.address(), Envelope { message, seal })
    };
    assert_eq!(acknowledge(&mut node, 12345), Err(DropReason::WrongVerifyKey));
    assert!(!is_verified(&node));
    node.handle(at(1), from.address(), plain(hello(from, 0))).unwrap();
    assert_eq!(acknowledge(&mut node, seal.keys.sender), Ok(()));
    assert!(is_verified(&node));
}

#[test]
fn old_clients_are_verified_by_a_challenge() {
    for version in [5, 7] {
        let mut node = node(&[]);
        let from = Contact { version, ..peer(7) };
        node.handle(at(0), from.address(), plain(hello(from, 0))).unwrap();
        assert!(!is_verified(&node));
        let reply = match (version, sent(&mut node).remove(1).1.message) {
            (5, Message::Req { target, count: 2, .. }) => Message::Res { target, contacts: vec![] },
            (7, Message::Ping) => Message::Pong { udp_port: 1 },
            other => panic!("{other:?}"),
        };
        node.handle(at(1), from.address(), plain(reply)).unwrap();
        assert!(is_verified(&node));
    }
}

#[test]
fn a_firewalled_sender_is_answered_and_not_stored() {
    let mut node = node(&[]);
    node.handle(at(0), peer(7).address(), plain(hello(peer(7), 1))).unwrap();
    assert_eq!((sent(&mut node).len(), node.table().len()), (1, 0));
}

#[test]
fn the_own_id_is_looked_up_after_three_minutes_and_then_every_four_hours() {
    let mut node = node(&[]);
    let mut times = Vec::new();
    for second in 0..30_000 {
        let was_running = node.is_looking_up(OWN);
        node.tick(at(second));
        times.extend((!was_running && node.is_looking_up(OWN)).then_some(second));
    }
    assert_eq!(times, [180, 14_580, 28_980]);
}
