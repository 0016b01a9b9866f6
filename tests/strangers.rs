//! The programs against what strangers may send: floods, and file names that are meant to do harm.

#![cfg(target_os = "linux")]

mod support;

use std::fs;
use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::thread;
use std::time::Duration;

use kadscope::id::Id;
use kadscope::wire::keyword::Query;
use kadscope::wire::{self, Entry, Hello, Message, Tag, TagName, Tags};
use serde_json::Value;
use support::background::Background;
use support::{json_lines, pcap, program, stdout};
use tempfile::TempDir;

const NAMES: [&str; 5] = [
    "sea <script>alert(1)</script><img src=x onerror=\"alert(1)\">",
    "=HYPERLINK(\"file:x\",\"sea\")",
    "sea\t=1+1\r\n@SUM(A1)",
    "sea \u{1b}[2J\u{1b}]0;title\u{7}\u{8}\u{7f}\u{9b}31m",
    "sea \u{202e}gpj.exe\u{2028}",
];

/// A host on loopback that speaks plain KAD.
struct Peer(UdpSocket);

impl Peer {
    fn new(number: u32) -> Self {
        let ip = Ipv4Addr::from_bits(Ipv4Addr::new(127, 1, 0, 1).to_bits() + number);
        let socket = UdpSocket::bind((ip, 0)).unwrap();
        socket.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
        Self(socket)
    }

    fn send(&self, to: SocketAddr, message: &Message) {
        self.0.send_to(&plain(message), to).unwrap();
    }

    fn receive(&self) -> (SocketAddr, Message) {
        let mut buffer = [0; 2048];
        let (length, from) = self.0.recv_from(&mut buffer).expect("the client is silent");
        (from, wire::decode(&buffer[..length]).unwrap())
    }

    /// Once the answer is here, the client has dealt with all that was sent before.
    fn ping(&self, client: SocketAddr) {
        self.send(client, &Message::Ping);
        while !matches!(self.receive().1, Message::Pong { .. }) {}
    }

    /// Starts a client whose one contact is this peer, of a version from before obfuscation.
    fn admit(&self, command: &str, id: Id) -> (Background, SocketAddr) {
        let door = self.0.local_addr().unwrap();
        let line = format!("kad-client {command} --only 127.0.0.0/8 --bootstrap {door}");
        let client = Background::start(&mut program(&line, "."));
        let (address, request) = self.receive();
        assert_eq!(request, Message::BootstrapReq);
        let contacts = Vec::new();
        self.send(address, &Message::BootstrapRes { id, tcp_port: 4662, version: 5, contacts });
        (client, address)
    }
}

fn plain(message: &Message) -> Vec<u8> {
    let mut datagram = Vec::new();
    wire::encode(message, &mut datagram);
    datagram
}

fn file(hash: u128, name: &str) -> Entry {
    let tags = [Tag::text(TagName::FILE_NAME, name), Tag::integer(TagName::FILE_SIZE, 5)];
    Entry { id: Id::new(hash), tags: tags.into_iter().collect() }
}

fn harmful_results(target: Id) -> Message {
    let entries = (0..).zip(NAMES).map(|(hash, name)| file(hash, name)).collect();
    Message::SearchRes { id: target, target, entries }
}

fn assert_harmless(printed: &str) {
    assert!(printed.chars().all(|c| matches!(c, '\n' | ' '..='~')), "{printed:?}");
    let is_formula = |line: &str| line.trim_start().starts_with(['=', '@']) && line.contains('(');
    assert!(!printed.lines().any(is_formula), "{printed}");
}

fn search(peer: u32, options: &str) -> String {
    let (peer, keyword) = (Peer::new(peer), Query::parse("sea").unwrap().target());
    let (client, address) = peer.admit(&format!("search sea {options}"), keyword);
    loop {
        match peer.receive().1 {
            Message::Req { target, .. } => {
                peer.send(address, &Message::Res { target, contacts: Vec::new() });
            }
            Message::SearchKeyReq { .. } => break,
            _ => {}
        }
    }
    peer.send(address, &harmful_results(keyword));
    peer.ping(address);
    client.stop()
}

#[test]
fn harmful_names_in_search_results_stay_text() {
    // Side by side, because a search waits three seconds before it asks for files.
    let json = thread::spawn(|| search(1, "--json"));
    let (text, json) = (search(0, ""), json.join().unwrap());
    assert_harmless(&text);
    assert_eq!(text.lines().filter(|line| line.starts_with("  0000")).count(), NAMES.len());
    assert!(text.contains(r"sea \u{1b}[2J"), "{text}");

    assert_harmless(&json);
    let json: Value = serde_json::from_str(&json).unwrap();
    let results = json["results"].as_array().unwrap();
    assert!(NAMES.iter().all(|name| results.iter().any(|file| file["name"] == *name)), "{json}");
}

#[test]
fn harmful_names_in_a_capture_stay_text() {
    let folder = TempDir::new().unwrap();
    let datagram = ("192.0.2.1:4672", "192.0.2.2:4672", plain(&harmful_results(Id::new(1))));
    fs::write(folder.path().join("capture"), pcap::of(&[datagram])).unwrap();
    let list = |options| program(&format!("kad-lab replay capture --messages {options}"), &folder);
    for options in ["", "--json"] {
        let printed = stdout(&mut list(options));
        assert_harmless(&printed);
        assert_eq!((printed.lines().count(), printed.matches("sea").count() >= 5), (1, true));
    }
    let line: Value = json_lines(&mut list("--json")).remove(0);
    let entries = line["body"]["entries"].as_array().unwrap();
    assert_eq!(entries.iter().map(|entry| &entry["tags"][0]["value"]).collect::<Vec<_>>(), NAMES);
}

/// Every kind of request. Each publish is under a key of its own, which costs the most memory.
fn requests(client: Id, number: u32) -> [Message; 11] {
    let (id, target) = (Id::new(number.into()), Id::new(client.get() ^ u128::from(number)));
    let name = "x".repeat(1200);
    let ports = [(0xFD, 4662), (0xFF, 1)].map(|(name, n)| Tag::integer(TagName::new(name), n));
    let tags: Tags = [Tag::text(TagName::FILE_NAME, &*name)].into_iter().chain(ports).collect();
    let entries = (0..10).map(|hash| file(hash, &name)).collect();
    [
        Message::PublishKeyReq { target, entries },
        Message::PublishSourceReq { target, source: id, tags: tags.clone() },
        Message::PublishNotesReq { target, source: id, tags },
        Message::SearchKeyReq { target: client, start: 0, expression: None },
        Message::SearchSourceReq { target, start: 0, size: 0 },
        Message::SearchNotesReq { target: client, size: 0 },
        Message::HelloReq(Hello { id: target, tcp_port: 4662, version: 8, tags: Tags::default() }),
        Message::Req { count: 31, target, receiver: client },
        Message::BootstrapReq,
        Message::Ping,
        Message::FirewalledReq { tcp_port: 4662 },
    ]
}

#[test]
fn a_flood_leaves_the_client_small_and_answering() {
    // Together they publish 170 MB.
    const FLOODERS: u32 = 12_000;
    let door = Peer::new(0);
    let (client, address) = door.admit("run --time-limit 5m --json", Id::new(1));
    door.send(address, &Message::BootstrapReq);
    let id = loop {
        if let (_, Message::BootstrapRes { id, .. }) = door.receive() {
            break id;
        }
    };

    let persistent = Peer::new(1);
    for number in 1..=FLOODERS {
        let flooder = Peer::new(2 * number);
        for request in requests(id, number) {
            flooder.send(address, &request);
            persistent.send(address, &request);
        }
        Peer::new(2 * number + 1).ping(address);
    }
    let peak = client.peak_memory();
    assert!((50 << 20..120 << 20).contains(&peak), "{} MiB", peak >> 20);
    let summary: Value = client.stop_with_json();
    let dropped = |reason: &str| summary["dropped"][reason].as_u64().unwrap_or(0);
    assert!(dropped("banned") > 10 * u64::from(FLOODERS) && dropped("index full") > 0, "{summary}");
}
