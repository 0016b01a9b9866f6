//! Wireshark reads aMule's traffic once we have decrypted it.

mod support;

use std::collections::BTreeMap;
use std::fs;
use std::process::Command;

use serde_json::Value;
use support::pcap::recorded;
use support::{KAD_LAB, stdout};

#[test]
#[ignore = "needs tshark"]
fn tshark_dissects_every_decrypted_datagram_as_kad() {
    let folder = tempfile::tempdir().unwrap();
    let written = folder.path().join("plain.pcap");
    let mut replay = Command::new(KAD_LAB);
    replay.arg("replay").arg(recorded("cooked.pcapng")).arg("--keys").arg(recorded("hosts.json"));
    stdout(replay.arg("--write").arg(&written));

    let mut tshark = Command::new("tshark");
    tshark.arg("-r").arg(&written).args(["-d", "udp.port==1-65535,edonkey"]);
    tshark.args(["-Y", "!_ws.malformed", "-T", "fields", "-e", "edonkey.message.type"]);
    let mut dissected = BTreeMap::new();
    for opcode in stdout(&mut tshark).lines() {
        *dissected.entry(opcode.to_owned()).or_default() += 1;
    }

    let expected = fs::read(recorded("expected.json")).unwrap();
    let expected: Value = serde_json::from_slice(&expected).unwrap();
    let expected: BTreeMap<String, u64> = (expected["cooked.pcapng"]["opcodes"].as_object())
        .unwrap()
        .values()
        .map(|of| (of["opcode"].as_str().unwrap().into(), of["total"].as_u64().unwrap()))
        .collect();
    assert_eq!(dissected, expected);
}
