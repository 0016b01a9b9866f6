//! The client against real aMule. As root: `cargo test --test amule_client -- --ignored`.
//!
//! The waits are those of the protocol: nodes greet after a minute or two and publish after three.

mod support;

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::net::Ipv4Addr;
use std::path::Path;
use std::process::Command;
use std::thread::{self, sleep};
use std::time::Duration;

use kadscope::files::nodes_dat::NodesFile;
use kadscope::id::Id;
use kadscope::wire::Contact;
use serde::Deserialize;
use serde_json::Value;
use support::background::Background;
use support::lab::{File, Lab, NETWORK, Node};
use support::{KAD_CLIENT, json, stdout};

const SCHEMES: [&str; 4] = ["standard", "diverse", "balanced", "proximity"];
const PORT: u16 = 4672;
/// From the return of `Lab::up` until a sharing daemon has most likely published.
const PUBLISHING: Duration = Duration::from_secs(215);

#[derive(Debug, Deserialize)]
struct Run {
    id: Id,
    contacts: usize,
    verified: usize,
    sent: BTreeMap<String, u64>,
    received: BTreeMap<String, u64>,
}

#[derive(Deserialize)]
struct Search {
    target: Id,
    results: BTreeSet<File>,
}

fn client(lab: &Lab, verb: &str, addresses: &[Ipv4Addr]) -> Command {
    let mut command = lab.command(KAD_CLIENT);
    command.args([verb, "--json", "--only", NETWORK]);
    for ip in addresses {
        command.arg("--bind").arg(format!("{ip}:{PORT}"));
    }
    command
}

/// `kad-client run` with the ID `id`, which it finds in `state` as aMule would have left it.
fn node(lab: &Lab, ip: Ipv4Addr, id: Id, state: &Path) -> Command {
    fs::create_dir(state).unwrap();
    fs::write(state.join("preferencesKad.dat"), [&[0; 6][..], &id.to_wire(), &[0]].concat())
        .unwrap();
    let mut command = client(lab, "run", &[ip]);
    command.args(["--time-limit", "10m", "--state"]).arg(state);
    command
}

fn contact(Node { id, ip, udp_port }: Node) -> Contact {
    Contact { id, ip, udp_port, tcp_port: 4662, version: 8 }
}

/// A nodes.dat whose one contact aMule asks for others, without putting it into its table.
fn bootstrap_list(node: Node) -> Vec<u8> {
    let record = &NodesFile::from_contacts([contact(node)]).to_bytes()[12..37];
    [[0_u32, 3, 1, 1].map(u32::to_le_bytes).as_flattened(), record].concat()
}

fn saved_ids(folder: &Path) -> BTreeSet<Id> {
    NodesFile::read(&folder.join("nodes.dat")).unwrap().contacts().map(|c| c.id).collect()
}

#[test]
#[ignore = "needs root and aMule"]
fn every_scheme_joins_gets_verified_and_lets_a_daemon_in() {
    let lab = Lab::up(&["--nodes", "40", "--guests", "5"]);
    let hosts = lab.hosts();
    let swarm: BTreeSet<_> = hosts.daemons.iter().map(|daemon| daemon.id).collect();
    let ours = [0, 1, 2, 3].map(|n| Node {
        id: Id::new(u128::MAX / 9 * (2 * n as u128 + 1)),
        ip: hosts.spare[n],
        udp_port: PORT,
    });
    let running = [0, 1, 2, 3].map(|n| {
        // A bootstrap reply lists its sender's half of the IDs, so the own half takes lookups.
        let is_far = |daemon: &&Node| daemon.id.distance(ours[n].id).shared_bits() == 0;
        let Node { ip, udp_port, .. } = hosts.daemons.iter().filter(is_far).nth(n).unwrap();
        let mut command = node(&lab, ours[n].ip, ours[n].id, &lab.path(SCHEMES[n]));
        command.args(["--scheme", SCHEMES[n], "--bootstrap", &format!("{ip}:{udp_port}")]);
        // Each must learn the network from the daemons. Another newcomer knows too little, and
        // a refresh that asks it is not repeated for an hour.
        let others = ours.iter().filter(|other| other.ip != ours[n].ip);
        let blocklist = lab.path(&format!("others-{n}.txt"));
        fs::write(&blocklist, others.map(|other| format!("{}\n", other.ip)).collect::<String>())
            .unwrap();
        Background::start(command.arg("--block").arg(blocklist))
    });

    sleep(Duration::from_secs(60));
    let guests = [0, 1, 2, 3].map(|n| {
        fs::write(lab.home(hosts.guests[n]).join("nodes.dat"), bootstrap_list(ours[n])).unwrap();
        lab.start_guest(hosts.guests[n])
    });
    sleep(Duration::from_secs(150));
    let runs = running.map(Background::stop_with_json::<Run>);
    guests.into_iter().for_each(|guest| _ = guest.stop());
    a_daemon_takes_over(&lab, hosts.guests[4], &lab.path(SCHEMES[0]), ours[0].id);

    let tables: Vec<_> = lab.down().iter().map(|truth| lab.saved_table(truth.ip)).collect();
    for (n, (scheme, run)) in SCHEMES.iter().zip(runs).enumerate() {
        let known = saved_ids(&lab.path(scheme)).intersection(&swarm).count();
        let listings = tables.iter().flatten().filter(|record| record.contact.id == ours[n].id);
        let verified_by = listings.filter(|record| record.verified).count();
        let guest_knows = saved_ids(&lab.home(hosts.guests[n])).intersection(&swarm).count();
        println!("{scheme}: knows {known}, verified by {verified_by}, guest knows {guest_knows}");
        println!("{run:?}");
        assert_eq!(run.id, ours[n].id);
        // One answer to a bootstrap request accounts for 21.
        assert!(known >= 30 && run.contacts >= known && run.verified > 0);
        assert!(verified_by >= 3);
        assert!(run.sent["KADEMLIA2_BOOTSTRAP_RES"] > 0 && guest_knows > 21);
    }
}

/// Starts `guest` on a copy of our state, and checks the files that it writes in their place.
fn a_daemon_takes_over(lab: &Lab, guest: Node, state: &Path, id: Id) {
    let home = lab.home(guest);
    let names = ["nodes.dat", "preferencesKad.dat"];
    for name in names {
        fs::copy(state.join(name), home.join(name)).unwrap();
    }
    let daemon = lab.start_guest(guest);
    sleep(Duration::from_secs(3));
    for name in names {
        fs::remove_file(home.join(name)).unwrap();
    }
    daemon.stop();
    assert_eq!(fs::read(home.join("preferencesKad.dat")).unwrap()[6..22], id.to_wire());
    assert!(saved_ids(&home).is_superset(&saved_ids(state)));
}

#[test]
#[ignore = "needs root and aMule"]
fn search_finds_exactly_what_daemons_share() {
    let lab = Lab::up(&["--nodes", "26", "--share", "lighthouse", "--share", "Маяк Café"]);
    let hosts = lab.hosts();
    sleep(PUBLISHING);

    // The query, the word to be looked up, a part of the names wanted, and how many have it.
    let cases = [
        ("lighthouse", "lighthouse", "lighthouse", 12),
        ("07 LIGHTHOUSE", "lighthouse", "lighthouse 07", 1),
        ("café", "café", "Café", 12),
        ("café маяк", "маяк", "Маяк", 12),
    ];
    thread::scope(|scope| {
        for ((query, word, part, count), addresses) in cases.into_iter().zip(hosts.spare.chunks(3))
        {
            let (lab, hosts) = (&lab, &hosts);
            scope.spawn(move || {
                let shared = hosts.files.iter().filter(|file| file.name.contains(part));
                let shared: BTreeSet<_> = shared.cloned().collect();
                assert_eq!(shared.len(), count);
                // The daemon may not have published yet. The first search to find anything counts.
                let mut attempts = addresses.iter().map(|&ip| {
                    let mut command = client(lab, "search", &[ip]);
                    command.arg("--nodes").arg(lab.path("nodes.dat")).args(query.split(' '));
                    json::<Search>(&mut command)
                });
                let search = attempts.find(|search| !search.results.is_empty()).expect(query);
                assert_eq!((search.target, search.results), (hosts.keywords[word], shared));
            });
        }
    });
}

#[test]
#[ignore = "needs root and aMule"]
fn a_daemon_finds_files_through_a_keyword_that_only_we_store() {
    let lab = Lab::up(&["--nodes", "20", "--share", "lighthouse", "--no-storers"]);
    let hosts = lab.hosts();
    let keyword = hosts.keywords["lighthouse"];
    assert!(hosts.daemons.iter().all(|daemon| daemon.id.distance(keyword).shared_bits() < 7));
    let (sharer, searcher) = (hosts.daemons[0], hosts.daemons[1]);

    // A node greets its oldest contacts first, and these two must know it in time. It joins
    // through a third, as a contact that has just answered is not greeted for an hour.
    let state = lab.path("state");
    let mut command = node(&lab, hosts.spare[0], Id::new(keyword.get() ^ 1), &state);
    NodesFile::from_contacts([sharer, searcher].map(contact))
        .write(&state.join("nodes.dat"))
        .unwrap();
    let Node { ip, udp_port, .. } = hosts.daemons[2];
    let running = Background::start(command.args(["--bootstrap", &format!("{ip}:{udp_port}")]));
    sleep(PUBLISHING + Duration::from_secs(15));

    let ask = |order: &str| {
        let host = searcher.ip.to_string();
        stdout(lab.command("amulecmd").args(["-h", &host, "-P", "lab", "-c", order]))
    };
    let mut attempts = (0..4).map(|_| {
        ask("search kad lighthouse");
        sleep(Duration::from_secs(20));
        ask("results")
    });
    let results = attempts.find(|results| results.contains("lighthouse")).unwrap_or_default();
    let run: Run = running.stop_with_json();
    println!("{run:?}\n{results}");
    assert_eq!(hosts.files.iter().filter(|file| results.contains(&file.name)).count(), 12);
    assert!(run.received["KADEMLIA2_PUBLISH_KEY_REQ"] > 0 && run.sent["KADEMLIA2_SEARCH_RES"] > 0);
}

#[test]
#[ignore = "needs root and aMule"]
fn measure_completes_every_lookup_and_no_daemon_drops_a_request() {
    // So few daemons that the lookups would pass the flood limits if nothing held them back.
    let lab = Lab::up(&["--nodes", "12"]);
    let keywords = lab.path("keywords.txt");
    fs::write(&keywords, (0..50).map(|n| format!("word{n}\n")).collect::<String>()).unwrap();

    let mut command = client(&lab, "measure", &lab.hosts().spare[..SCHEMES.len()]);
    command.args(["--scheme", &SCHEMES.join(","), "--runs", "1"]);
    command.args(["--warmup", "10s", "--interval", "3s", "--keywords"]).arg(keywords);
    command.arg("--nodes").arg(lab.path("nodes.dat")).arg("--out").arg(lab.path("out"));
    command.arg("--pcap").arg(lab.path("measure.pcap"));
    let summary: Value = json(&mut command);
    for scheme in SCHEMES {
        let result = &summary["schemes"][scheme];
        assert_eq!((&result["lookups"], &result["failed"]), (&50.into(), &0.into()), "{scheme}");
    }

    let log = fs::read_to_string(lab.path("out/measurement.jsonl")).unwrap();
    let records = log.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
    let lookups: Vec<_> = records.filter(|record| record["type"] == "lookup").collect();
    let total = |key: &str| lookups.iter().map(|line| line[key].as_u64().unwrap()).sum::<u64>();
    println!("{} requests, {} held back", total("messages"), total("held"));
    assert_eq!(lookups.len(), 50 * SCHEMES.len());
    // Every daemon is alive, so silence means a request that it dropped.
    assert_eq!(total("timeouts"), 0);
    assert!(total("held") > 0, "the limits were never reached");

    let (logged, rebuilt) =
        support::hop_counts_logged_and_rebuilt(&lab.path("out"), &lab.path("measure.pcap"));
    assert_eq!(logged, rebuilt);
}
