//! `kad-lab replay` on real aMule traffic, and on captures made to mislead it.

mod support;

use std::collections::HashSet;
use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::net::SocketAddrV4;
use std::path::Path;
use std::process::{Command, Stdio};

use kadscope::id::Id;
use kadscope::wire::obfuscation::{self, Key, VerifyKeys, verify_key};
use kadscope::wire::{self, Contact, Expression, Hello, Message, Tags};
use serde_json::{Value, json};
use support::pcap::{self, recorded};
use support::{KAD_LAB, json, json_lines, stdout};
use tempfile::NamedTempFile;

const RECORDED: [&str; 2] = ["ethernet.pcap", "cooked.pcapng"];
const A: &str = "192.0.2.1:4672";
const B: &str = "192.0.2.2:53";
const C: &str = "192.0.2.3:61000";
const ID: Id = Id::new(0x0123_4567_89AB_CDEF_0011_2233_4455_6677);

fn replay(capture: impl AsRef<Path>) -> Command {
    let mut command = Command::new(KAD_LAB);
    command.arg("replay").arg(capture.as_ref());
    command
}

fn replay_with_keys(name: &str) -> Command {
    let mut command = replay(recorded(name));
    command.arg("--keys").arg(recorded("hosts.json"));
    command
}

fn expected(name: &str) -> Value {
    let all = fs::read(recorded("expected.json")).unwrap();
    serde_json::from_slice::<Value>(&all).unwrap()[name].take()
}

fn file(bytes: &[u8]) -> NamedTempFile {
    let mut file = NamedTempFile::new().unwrap();
    file.write_all(bytes).unwrap();
    file
}

/// Decoded, undecrypted, malformed and not KAD. The listing must agree with the summary.
fn outcomes(command: &mut Command) -> [u64; 4] {
    let summary: Value = json(command.arg("--json"));
    assert_eq!(summary["decoded"], stdout(command.arg("--messages")).lines().count());
    ["decoded", "undecrypted", "malformed", "not_kad"].map(|key| summary[key].as_u64().unwrap())
}

fn outcomes_of(datagrams: &[(&str, &str, Vec<u8>)]) -> [u64; 4] {
    let capture = file(&pcap::of(datagrams));
    outcomes(&mut replay(&capture))
}

fn plain(message: &Message) -> Vec<u8> {
    let mut datagram = Vec::new();
    wire::encode(message, &mut datagram);
    datagram
}

fn sealed(message: &Message, key: Key, sender: u32) -> Vec<u8> {
    let mut datagram = plain(message);
    obfuscation::seal(&mut datagram, key, VerifyKeys { receiver: 0, sender }, [0x40, 1, 2]);
    datagram
}

fn ping(id: Id) -> Vec<u8> {
    sealed(&Message::Ping, Key::NodeId(id), 7)
}

fn hello(id: Id) -> Vec<u8> {
    plain(&Message::HelloReq(Hello { id, tcp_port: 1, version: 8, tags: Tags::default() }))
}

fn listing(address: &str, ids: impl IntoIterator<Item = Id>) -> Vec<u8> {
    let address: SocketAddrV4 = address.parse().unwrap();
    let (ip, udp_port) = (*address.ip(), address.port());
    let contact = |id| Contact { id, ip, udp_port, tcp_port: 1, version: 8 };
    plain(&Message::Res { target: ID, contacts: ids.into_iter().map(contact).collect() })
}

#[test]
fn with_keys_every_count_is_the_independent_decoders() {
    for name in RECORDED {
        let (summary, expected): (Value, _) =
            (json(replay_with_keys(name).arg("--json")), expected(name));
        assert_eq!(outcomes(&mut replay_with_keys(name)), [5647, 0, 0, 0]);
        for key in ["frames", "udp_datagrams", "packed"] {
            assert_eq!(summary[key], expected[key], "{key}");
        }
        assert_eq!(summary["obfuscation"], expected["by_obfuscation"]);
        for counts in expected["opcodes"].as_object().unwrap().values() {
            let opcode = counts["opcode"].as_str().unwrap();
            assert_eq!(summary["opcodes"][opcode], counts["total"]);
            for kind in ["none", "node_id", "receiver_key"] {
                assert_eq!(summary["obfuscation_by_opcode"][opcode][kind], counts[kind]);
            }
        }
    }
}

#[test]
fn without_keys_only_what_needs_a_secret_stays_unread_and_nothing_is_read_wrongly() {
    for name in RECORDED {
        let needs_secret = expected(name)["by_needs"]["udp_secret"].as_u64().unwrap();
        let [decoded, undecrypted, malformed, not_kad] = outcomes(&mut replay(recorded(name)));
        assert!(undecrypted <= needs_secret, "{undecrypted}");
        assert_eq!([decoded + undecrypted, malformed, not_kad], [5647, 0, 0]);

        let truth = stdout(replay_with_keys(name).arg("--messages"));
        let mut truth = truth.lines();
        for line in stdout(replay(recorded(name)).arg("--messages")).lines() {
            assert!(truth.any(|true_line| true_line == line), "{line}");
        }
    }
}

#[test]
fn listed_messages_match_the_samples() {
    let name = "cooked.pcapng";
    let lines: Vec<Value> = json_lines(replay_with_keys(name).args(["--messages", "--json"]));
    assert!(lines.is_sorted_by(|a, b| a["frame"].as_u64() < b["frame"].as_u64()));
    for sample in expected(name)["samples"].as_array().unwrap() {
        let line = lines.iter().find(|line| line["frame"] == sample["frame"]).unwrap();
        for key in ["src", "dst", "opcode", "name", "obfuscation", "sender_key", "packed"] {
            assert_eq!(line[key], sample[key], "{key} of {line}");
        }
        assert_eq!(line["body"]["contacts"], sample["body"]["contacts"]);
    }
}

#[test]
fn a_capture_taken_at_one_client_is_read_with_its_nodes_dat() {
    let is_own = |frame: &[u8]| frame[26..34].chunks(4).any(|ip| ip == [100, 64, 1, 1]);
    let capture = file(&pcap::recorded_where(is_own));
    let mut command = replay(&capture);
    let [decoded, unread @ ..] =
        outcomes(command.arg("--keys").arg(recorded("nodes-100.64.1.1.dat")));
    assert!(decoded > 100);
    assert_eq!(unread, [0, 0, 0]);
}

#[test]
fn keys_are_found_ahead_however_much_else_is_unreadable() {
    let pong = sealed(&Message::Pong { udp_port: 1 }, Key::Verify(7), 9);
    let mut datagrams = vec![(B, A, pong), (A, B, ping(ID)), (C, A, listing(B, [ID]))];
    assert_eq!(outcomes_of(&datagrams), [3, 0, 0, 0]);

    let noise = ("198.51.100.1:443", "198.51.100.2:50000", vec![0x41; 1200]);
    datagrams.splice(2..2, vec![noise; 2000]);
    assert_eq!(outcomes_of(&datagrams), [3, 0, 0, 2000]);
}

#[test]
fn ids_may_share_an_address_or_be_listed_under_another() {
    let other = Id::new(5);
    let in_turn = [(A, B, hello(ID)), (A, B, hello(other)), (B, A, ping(ID)), (B, A, ping(other))];
    assert_eq!(outcomes_of(&in_turn), [4, 0, 0, 0]);
    for seen_as in ["192.0.2.3:4672", "10.0.0.2:4672", "0.0.0.0:4672"] {
        let behind_nat = [(A, seen_as, ping(ID)), (A, seen_as, listing(C, [ID]))];
        assert_eq!(outcomes_of(&behind_nat), [2, 0, 0, 0], "{seen_as}");
    }
}

#[test]
fn forged_lists_do_not_displace_an_id_that_has_worked() {
    let mut datagrams = vec![(A, B, hello(ID)), (B, A, ping(ID))];
    let forged = |list: u128| listing(A, (0..255).map(|n| Id::new(list << 8 | n)));
    datagrams.extend((0..20).map(|list| (C, B, forged(list))));
    datagrams.push((B, A, ping(ID)));
    assert_eq!(outcomes_of(&datagrams), [23, 0, 0, 0]);
}

#[test]
fn a_state_folder_opens_what_was_sent_to_its_owner() {
    let folder = tempfile::tempdir().unwrap();
    let identity = [&[0; 6][..], &ID.to_wire(), &[0]].concat();
    fs::write(folder.path().join("preferencesKad.dat"), identity).unwrap();
    fs::write(folder.path().join("secret.json"), r#"{"version":1,"secret":99}"#).unwrap();
    let key = Key::Verify(verify_key(99, [192, 0, 2, 3].into()));
    let capture = file(&pcap::of(&[(B, A, ping(ID)), (C, A, sealed(&Message::Ping, key, 1))]));
    assert_eq!(outcomes(replay(&capture).arg("--keys").arg(folder.path())), [2, 0, 0, 0]);
}

#[test]
fn other_traffic_is_neither_decoded_nor_malformed() {
    let (client, server) = ("198.51.100.1:40000", "198.51.100.2:5300");
    let mut datagrams = vec![(A, B, hello(ID))];
    for opcode in 0..=255 {
        // As long as a KADEMLIA2_REQ, and once between two addresses that speak KAD.
        let question = b"\x01\0\0\x01\0\0\0\0\0\0\x05abcde\x07example\x03org\0\0\x01\0\x01";
        let dns = [&[0xE4, opcode][..], question].concat();
        let noise = [&[0xE4, opcode][..], &[0x55; 100]].concat();
        datagrams.extend([(client, server, dns.clone()), (A, B, dns), (client, server, noise)]);
    }
    datagrams.push((client, server, ping(Id::new(1))));
    assert_eq!(outcomes_of(&datagrams), [1, 0, 0, 3 * 256 + 1]);
}

#[test]
fn between_nodes_damage_is_counted_by_reason() {
    let cut = hello(ID)[..9].to_vec();
    let payloads = [cut, vec![0xE4, 0xFF], vec![0xE4, 0x60, 0], ping(Id::new(1)), hello(ID)];
    let capture = file(&pcap::of(&payloads.map(|payload| (A, B, payload))));
    assert_eq!(outcomes(&mut replay(&capture)), [2, 1, 2, 0]);
    let summary: Value = json(replay(&capture).arg("--json"));
    assert_eq!(summary["malformed_by_reason"], json!({"truncated": 1, "unknown_opcode": 1}));
}

#[test]
fn a_capture_without_readable_kad_says_so() {
    let text = |payload| stdout(&mut replay(file(&pcap::of(&[(A, B, payload)])).path()));
    assert!(text(b"hello".to_vec()).contains("No KAD traffic was found."));
    assert!(text(ping(ID)).contains("may be obfuscated KAD"));
}

#[test]
fn strings_from_the_network_stay_on_their_line() {
    let expression = Some(Box::new(Expression::String("a\n\u{1b}[2J\u{9b}\u{202e}".into())));
    let search = plain(&Message::SearchKeyReq { target: ID, start: 0, expression });
    let text = stdout(replay(file(&pcap::of(&[(A, B, search)])).path()).arg("--messages"));
    assert!(text.trim_end().chars().all(|c| c == ' ' || c.is_ascii_graphic()), "{text}");
    assert!(text.contains(&format!("{A} > {B} KADEMLIA2_SEARCH_KEY_REQ [none] target={ID}")));
}

#[test]
#[cfg(unix)]
fn a_pipe_is_read_once() {
    let capture = pcap::of(&[(A, B, ping(ID)), (B, A, hello(ID)), (A, B, ping(ID))]);
    for name in ["-", "/dev/stdin"] {
        let piped = || {
            let (reader, mut writer) = std::io::pipe().unwrap();
            writer.write_all(&capture).unwrap();
            let mut command = replay(name);
            command.stdin(reader).arg("--json");
            command
        };
        assert_eq!(json::<Value>(&mut piped())["decoded"], 3);
        let lines: Vec<Value> = json_lines(piped().arg("--messages"));
        assert_eq!(lines.iter().map(|line| &line["frame"]).collect::<Vec<_>>(), [2, 3]);
    }
}

#[test]
fn a_reader_that_leaves_early_is_no_failure() {
    let mut command = replay(recorded("ethernet.pcap"));
    command.arg("--messages").stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = command.spawn().unwrap();
    BufReader::new(child.stdout.take().unwrap()).lines().next().unwrap().unwrap();
    let output = child.wait_with_output().unwrap();
    assert!(output.status.success() && output.stderr.is_empty(), "{output:?}");
}

#[test]
fn the_written_capture_holds_the_same_messages_in_plain() {
    let written = NamedTempFile::new().unwrap();
    stdout(replay_with_keys("cooked.pcapng").arg("--write").arg(written.path()));
    let messages = |mut command: Command| -> (Vec<_>, HashSet<_>) {
        let lines: Vec<Value> = json_lines(command.args(["--messages", "--json"]));
        let content = |line: &Value| ["time", "src", "dst", "body"].map(|key| line[key].clone());
        lines.iter().map(|line| (content(line), line["obfuscation"].clone())).unzip()
    };
    let (copy, obfuscation) = messages(replay(&written));
    assert!(copy == messages(replay_with_keys("cooked.pcapng")).0);
    assert_eq!(obfuscation, [json!("none")].into());
}

#[test]
#[cfg(unix)]
fn an_input_is_never_overwritten() {
    let bytes = pcap::of(&[(A, B, hello(ID))]);
    let (capture, folder) = (file(&bytes), tempfile::tempdir().unwrap());
    let link = folder.path().join("link");
    fs::hard_link(&capture, &link).unwrap();
    for (input, status) in [(capture.path(), 2), (Path::new("-"), 2), (Path::new("missing"), 1)] {
        let mut command = replay(input);
        command.arg("--write").arg(&link).stdin(capture.reopen().unwrap());
        assert_eq!(command.output().unwrap().status.code(), Some(status), "{input:?}");
        assert_eq!(fs::read(&capture).unwrap(), bytes);
    }
}

#[test]
fn a_bad_key_file_is_named_with_its_fault() {
    let cases = [("{\"hosts\":\n[{\"id\": \"12\"}]}", "line 2"), ("words", "not a hosts.json")];
    for (content, fault) in cases {
        let keys = file(content.as_bytes());
        let mut command = replay(recorded("ethernet.pcap"));
        let output = command.arg("--keys").arg(keys.path()).output().unwrap();
        let error = String::from_utf8(output.stderr).unwrap();
        assert_eq!(output.status.code(), Some(1));
        assert!(error.contains(keys.path().to_str().unwrap()) && error.contains(fault), "{error}");
    }
}
