//! Real aMule traffic, against what an independent decoder made of it.

use std::collections::{BTreeMap, HashMap};
use std::fs;
use std::net::{Ipv4Addr, SocketAddrV4};

use kadscope::id::Id;
use kadscope::wire::obfuscation::{self, Key, VerifyKeys, verify_key};
use kadscope::wire::{self, Message};
use serde::Deserialize;
use serde_json::{Value, json};

use crate::{capture_json, capture_path, encoded, hex};

#[derive(Deserialize)]
struct Host {
    id: Id,
    ip: Ipv4Addr,
    udp_secret: u32,
}

struct Hosts(HashMap<Ipv4Addr, Host>);

struct Received {
    message: Message,
    obfuscation: &'static str,
    keys: Option<VerifyKeys>,
    packed: bool,
}

impl Hosts {
    fn load() -> Self {
        let hosts = Vec::<Host>::deserialize(&capture_json("hosts.json")["hosts"]).unwrap();
        Self(hosts.into_iter().map(|host| (host.ip, host)).collect())
    }

    /// Takes off each layer as the receiver would, and checks that it can be put back.
    fn receive(&self, from: Ipv4Addr, to: Ipv4Addr, datagram: &[u8]) -> Received {
        let candidates = [
            ("node_id", Key::NodeId(self.0[&to].id)),
            ("receiver_key", Key::Verify(verify_key(self.0[&to].udp_secret, from))),
        ];
        let opened = candidates
            .into_iter()
            .find_map(|(kind, key)| Some((kind, key, obfuscation::open(datagram, key).ok()?)));
        let (obfuscation, keys, inner) = match opened {
            None => ("none", None, datagram.to_vec()),
            Some((kind, key, opened)) => {
                let mut sealed = opened.datagram.clone();
                obfuscation::seal(&mut sealed, key, opened.keys, *datagram.first_chunk().unwrap());
                assert_eq!(sealed, datagram);
                assert_eq!(opened.keys.sender, verify_key(self.0[&from].udp_secret, to));
                (kind, Some(opened.keys), opened.datagram)
            }
        };
        let message = wire::decode(&inner).unwrap();
        assert_eq!(encoded(&message), *wire::unpack(&inner).unwrap());
        Received { message, obfuscation, keys, packed: inner[0] == 0xE5 }
    }
}

#[test]
fn every_sample_decodes_to_its_stated_fields() {
    let (hosts, expected) = (Hosts::load(), capture_json("expected.json"));
    for file in ["ethernet.pcap", "cooked.pcapng"] {
        let samples = expected[file]["samples"].as_array().unwrap();
        assert_eq!(samples.len(), 45);
        for sample in samples {
            let ip = |end: &str| *SocketAddrV4::deserialize(&sample[end]).unwrap().ip();
            let datagram = hex(sample["hex"].as_str().unwrap());
            let received = hosts.receive(ip("src"), ip("dst"), &datagram);

            let opcode = received.message.opcode();
            let mut body = json!(received.message);
            body.as_object_mut().unwrap().remove("type");
            for (field, value) in [
                ("opcode", json!(format!("{:#04x}", u8::from(opcode)))),
                ("name", json!(opcode.name())),
                ("body", body),
                ("packed", json!(received.packed)),
                ("obfuscation", json!(received.obfuscation)),
                ("receiver_key", json!(received.keys.map(|keys| keys.receiver))),
                ("sender_key", json!(received.keys.map(|keys| keys.sender))),
            ] {
                assert_eq!(value, sample[field], "{field} of frame {} in {file}", sample["frame"]);
            }
        }
    }
}

/// Source, destination and payload of each UDP datagram in a little-endian Ethernet pcap.
fn udp_datagrams(pcap: &[u8]) -> Vec<(Ipv4Addr, Ipv4Addr, &[u8])> {
    let word = |bytes: &[u8], at: usize| *bytes[at..].first_chunk::<4>().unwrap();
    let mut datagrams = Vec::new();
    let mut rest = &pcap[24..];
    while !rest.is_empty() {
        let frame;
        (frame, rest) = rest[16..].split_at(u32::from_le_bytes(word(rest, 8)) as usize);
        let packet = &frame[14..];
        if packet[0] == 0x45 && packet[9] == 17 {
            datagrams.push((word(packet, 12).into(), word(packet, 16).into(), &packet[28..]));
        }
    }
    datagrams
}

#[test]
fn every_captured_datagram_encodes_back_to_its_bytes() {
    let (hosts, pcap) = (Hosts::load(), fs::read(capture_path("ethernet.pcap")).unwrap());
    let mut counts = BTreeMap::<_, u64>::new();
    for (from, to, datagram) in udp_datagrams(&pcap) {
        let received = hosts.receive(from, to, datagram);
        let name = received.message.opcode().name();
        *counts.entry((name, "total")).or_default() += 1;
        *counts.entry((name, received.obfuscation)).or_default() += 1;
        *counts.entry((name, "packed")).or_default() += u64::from(received.packed);
    }

    let expected = &capture_json("expected.json")["ethernet.pcap"];
    for (&(name, column), &count) in &counts {
        assert_eq!(expected["opcodes"][name][column], count, "{column} of {name}");
    }
    let totals = counts.iter().filter(|((_, column), _)| *column == "total");
    assert_eq!(Value::from(totals.map(|(_, count)| count).sum::<u64>()), expected["udp_datagrams"]);
}
