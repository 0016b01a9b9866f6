//! Datagrams, through the codec and then through a node that is in the middle of a search.
//!
//! An input is a series of steps: a byte for the sender and the pause before, a byte for the
//! layers to add, a 16-bit length and a datagram. A fuzzer could not guess a checksum or a key.

use std::collections::BTreeMap;
use std::io::Read;
use std::net::Ipv4Addr;
use std::sync::Arc;
use std::time::Duration;

use flate2::Compression;
use flate2::read::ZlibEncoder;

use super::recorded;
use crate::id::Id;
use crate::kad::{BALANCED, DIVERSE, PROXIMITY, STANDARD, SchemeName};
use crate::machine::Machine;
use crate::node::results::Results;
use crate::node::{BootstrapPeer, Client, Config, Event, Identity};
use crate::replay::{self, Keys};
use crate::time::Time;
use crate::wire::keyword::Query;
use crate::wire::obfuscation::{self, Key, VerifyKeys};
use crate::wire::{self, Contact, Message};

/// The node's ID and the target of its search: the value that a fuzzer finds most easily.
const HERE: Id = Id::new(0);
const SECRET: u32 = 1;
const PEERS: u8 = 16;
const SCHEMES: [SchemeName; 4] = [STANDARD, DIVERSE, BALANCED, PROXIMITY];
const PAUSES: [u64; 16] = [0, 0, 0, 0, 1, 1, 2, 3, 4, 10, 30, 200, 1000, 3600, 20_000, 90_000];

const PACKED: u8 = 1;
const SEALED_BY_ID: u8 = 2;
const SEALED_BY_KEY: u8 = 4;
/// Encrypts the keys and the padding too, so that the input decides them.
const RAW_SEAL: u8 = 8;

/// Returns how many datagrams the node took rather than dropped.
pub fn check(mut input: &[u8]) -> u64 {
    let mut now = Time::ZERO + Duration::from_secs(1000);
    let mut client = searching_node(now, SCHEMES[input.len() % SCHEMES.len()]);
    let mut results = Results::new(Query::parse("ogg").unwrap());
    let mut steps = 0;
    while let Some((&[sender, layers, low, high], rest)) = input.split_first_chunk() {
        let bytes;
        (bytes, input) = rest.split_at(rest.len().min(u16::from_le_bytes([low, high]).into()));
        check_codec(bytes);
        let from = peer(sender % PEERS).address();
        now = now + Duration::from_secs(PAUSES[usize::from(sender / PEERS)]);
        client.handle_timeout(now);
        client.handle_datagram(now, from, &wrap(bytes, layers, *from.ip()));
        steps += 1;
        while let Some((_, envelope)) = client.node.poll_outgoing() {
            let plain = encoded(&envelope.message);
            assert!(plain.len() <= 1420, "the node sends {} bytes", plain.len());
            wire::decode(&plain).expect("the node sends what can be read");
        }
        for event in client.node.take_events() {
            match event {
                Event::Results { from, entries } => results.add(*from.ip(), entries),
                Event::Ended { trace, .. } => drop(trace.route()),
                Event::Searched(outcome) => drop(outcome.trace.route()),
            }
        }
    }
    results.files();
    steps - client.drops.iter().map(|(_, count)| count).sum::<u64>()
}

/// Whatever decodes can be shown, and encodes to something that decodes to the same.
fn check_codec(datagram: &[u8]) {
    let Ok(message) = wire::decode(datagram) else { return };
    serde_json::to_writer(std::io::sink(), &message).unwrap();
    // Bytes are compared, because a tag may hold a NaN.
    let plain = encoded(&message);
    assert_eq!(encoded(&wire::decode(&plain).unwrap()), plain);
}

fn encoded(message: &Message) -> Vec<u8> {
    let mut datagram = Vec::new();
    wire::encode(message, &mut datagram);
    datagram
}

fn peer(number: u8) -> Contact {
    let id = Id::new((u128::from(number) + 1) << (7 * number));
    let (ip, version) = (Ipv4Addr::new(100, 64, number, 1), 9 - number % 6);
    Contact { id, ip, udp_port: 4672, tcp_port: 4662, version }
}

/// It knows half of the peers, and awaits contacts, a hello and a bootstrap reply from some.
fn searching_node(now: Time, scheme: SchemeName) -> Client {
    let config = Arc::new(Config::kad(
        crate::selection::named(scheme),
        Arc::new(|address| address.port() != 0),
    ));
    let mut client = Client::new(now, config, Identity { id: HERE, secret: SECRET }, 1);
    let known: Vec<_> = (0..PEERS / 2).map(|number| (peer(number), true)).collect();
    client.node.load_contacts(now, &known);
    client.bootstrap(now, vec![BootstrapPeer::Address(peer(0).address())]);
    client.node.search(now, HERE, None);
    client
}

fn wrap(bytes: &[u8], layers: u8, from: Ipv4Addr) -> Vec<u8> {
    let mut datagram = bytes.to_vec();
    if let (PACKED, &[_, opcode, ref payload @ ..]) = (layers & PACKED, bytes) {
        datagram = vec![0xE5, opcode];
        ZlibEncoder::new(payload, Compression::fast()).read_to_end(&mut datagram).unwrap();
    }
    let issued = obfuscation::verify_key(SECRET, from);
    let (key, receiver) = match (layers & SEALED_BY_ID != 0, layers & SEALED_BY_KEY != 0) {
        (false, false) => return datagram,
        (true, false) => (Key::NodeId(HERE), 0),
        (true, true) => (Key::NodeId(HERE), issued),
        (false, true) => (Key::Verify(issued), issued),
    };
    if layers & RAW_SEAL == 0 {
        obfuscation::seal(&mut datagram, key, VerifyKeys { receiver, sender: 7 }, [0; 3]);
        return datagram;
    }
    // Sealed zeros are the key stream. It follows the marker, the salt and the magic.
    let mut sealed = vec![0; datagram.len()];
    obfuscation::seal(&mut sealed, key, VerifyKeys::default(), [0; 3]);
    sealed.truncate(7 + datagram.len());
    sealed[7..].iter_mut().zip(datagram).for_each(|(stream, byte)| *stream ^= byte);
    sealed
}

/// A real message of each kind, aimed at the node: alone in each wrapping, and all in a row.
pub fn seeds() -> Vec<Vec<u8>> {
    let mut messages = BTreeMap::new();
    let mut keep = |seen: &crate::replay::Decoded<'_>| {
        messages.entry((seen.message.opcode(), seen.packed)).or_insert(aimed(seen.message.clone()));
        Ok(())
    };
    replay::replay(&[recorded("ethernet.pcap")], Keys::default(), &mut keep).unwrap();
    let step = |sender: u8, layers: u8, datagram: &[u8]| {
        [&[sender, layers], &(datagram.len() as u16).to_le_bytes(), datagram].concat()
    };
    let plain: Vec<_> = messages.values().map(encoded).collect();
    let mut seeds = Vec::new();
    for datagram in &plain {
        let wrappings = [0, PACKED, SEALED_BY_ID, PACKED | SEALED_BY_KEY];
        seeds.extend(wrappings.map(|layers| step(0, layers, datagram)));
        let mut packed = datagram.clone();
        wire::pack(&mut packed);
        seeds.push(step(0, SEALED_BY_ID | RAW_SEAL, &[&[0; 9], &packed[..]].concat()));
    }
    // The second round comes after the search has asked for results, and finds what was published.
    let round = |pause: u8| plain.iter().flat_map(move |datagram| step(pause * PEERS, 0, datagram));
    let no_contacts = encoded(&Message::Res { target: HERE, contacts: Vec::new() });
    seeds.push(step(0, 0, &no_contacts).into_iter().chain(round(0)).chain(round(4)).collect());
    seeds
}

fn aimed(mut message: Message) -> Message {
    use Message::*;
    if let Req { receiver: id, .. }
    | Res { target: id, .. }
    | SearchKeyReq { target: id, .. }
    | SearchSourceReq { target: id, .. }
    | SearchRes { target: id, .. }
    | PublishKeyReq { target: id, .. }
    | PublishSourceReq { target: id, .. } = &mut message
    {
        *id = HERE;
    }
    message
}

#[test]
fn the_seeds_pass_and_get_through_every_wrapping() {
    let taken: Vec<_> = seeds().iter().map(|seed| check(seed)).collect();
    let (kinds, [all]) = taken.as_chunks::<5>() else { panic!() };
    assert!(kinds.iter().all(|kind| *kind == [kind[0]; 5]), "{kinds:?}");
    assert!(kinds.iter().filter(|kind| kind[0] == 1).count() >= 8 && *all >= 16, "{taken:?}");
}
