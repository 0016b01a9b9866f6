//! The requests that real daemons received, put to our node in their place.

use std::collections::BTreeMap;
use std::net::SocketAddrV4;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use serde_json::Value;

use super::{Keys, replay};
use crate::kad::STANDARD;
use crate::kad::envelope::{Envelope, Seal};
use crate::machine::Machine;
use crate::node::{Client, Config, Identity};
use crate::time::Time;
use crate::wire::Opcode;

const REPLY_TIMEOUT: Duration = Duration::from_secs(3);

fn answer_to(request: Opcode) -> Option<Opcode> {
    Some(match request {
        Opcode::BootstrapReq => Opcode::BootstrapRes,
        Opcode::HelloReq => Opcode::HelloRes,
        Opcode::Req => Opcode::Res,
        Opcode::Ping => Opcode::Pong,
        Opcode::SearchKeyReq | Opcode::SearchSourceReq => Opcode::SearchRes,
        Opcode::PublishKeyReq | Opcode::PublishSourceReq => Opcode::PublishRes,
        _ => return None,
    })
}

/// An answer's addressee, kind and obfuscation, with the exact keys.
type Answer = (SocketAddrV4, Opcode, Option<Seal>);

#[test]
fn our_answers_agree_with_the_daemons_in_kind_and_obfuscation() {
    let captures = Path::new(env!("CARGO_MANIFEST_DIR")).join("captures");
    let mut keys = Keys::default();
    keys.read(&captures.join("hosts.json")).unwrap();
    let mut traffic: Vec<(Time, SocketAddrV4, SocketAddrV4, Envelope)> = Vec::new();
    replay(&[captures.join("ethernet.pcap")], keys, |seen| {
        traffic.push((
            seen.time,
            seen.src,
            seen.dst,
            Envelope { message: seen.message.clone(), seal: seen.seal },
        ));
        Ok(())
    })
    .unwrap();

    let hosts: Value =
        serde_json::from_slice(&std::fs::read(captures.join("hosts.json")).unwrap()).unwrap();
    let last_answerable = traffic.last().unwrap().0 - REPLY_TIMEOUT;
    let mut agreed = BTreeMap::<Opcode, u32>::new();
    let mut disagreed = Vec::new();
    for host in hosts["hosts"].as_array().unwrap() {
        let address = SocketAddrV4::new(
            host["ip"].as_str().unwrap().parse().unwrap(),
            host["udp_port"].as_u64().unwrap() as u16,
        );
        let identity = Identity {
            id: host["id"].as_str().unwrap().parse().unwrap(),
            secret: host["udp_secret"].as_u64().unwrap() as u32,
        };
        let config = Arc::new(Config::kad(crate::selection::named(STANDARD), Arc::new(|_| true)));
        let mut client = Client::new(traffic[0].0, config, identity, 1);
        let mut theirs: Vec<(Time, Answer)> = traffic
            .iter()
            .filter(|(_, from, ..)| *from == address)
            .map(|(time, _, to, envelope)| (*time, (*to, envelope.message.opcode(), envelope.seal)))
            .collect();

        for (now, from, _, request) in
            traffic.iter().filter(|(time, _, to, _)| *to == address && *time < last_answerable)
        {
            let Some(kind) = answer_to(request.message.opcode()) else { continue };
            let mut datagram = Vec::new();
            request.write(&mut datagram, &mut crate::random::stream(1, &[]));
            client.handle_datagram(*now, *from, &datagram);
            let sent: Vec<_> = std::iter::from_fn(|| client.node.poll_outgoing()).collect();
            // A daemon with obfuscation switched off sends everything plain; our node has no such switch.
            let seal = |envelope: &Envelope| envelope.seal.filter(|_| host["obfuscates"] == true);
            let ours =
                sent.first().map(|(to, envelope)| (*to, envelope.message.opcode(), seal(envelope)));
            let is_answer = |(time, answer): &(Time, Answer)| {
                (answer.0, answer.1) == (*from, kind) && (*now..*now + REPLY_TIMEOUT).contains(time)
            };
            let real = theirs.iter().position(is_answer).map(|at| theirs.remove(at).1);
            if ours == real {
                *agreed.entry(request.message.opcode()).or_default() += 1;
            } else {
                disagreed.push(format!("{address} at {now:?}: ours {ours:?}, real {real:?}"));
            }
        }
    }
    assert_eq!(disagreed, [""; 0]);
    assert_eq!(agreed.len(), 8);
    assert!(agreed.values().sum::<u32>() > 2500, "{agreed:?}");
}
