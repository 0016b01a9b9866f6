//! The crawler against real aMule. As root: `cargo test --test amule_crawl -- --ignored`.

mod support;

use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;
use std::path::Path;
use std::process::Command;

use kadscope::id::Id;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::Value;
use support::lab::{Lab, NETWORK, Node};
use support::{KAD_CRAWLER, json, json_lines};

#[derive(Debug, Deserialize)]
struct Summary {
    discovered: usize,
    responded: usize,
    complete: usize,
    requests: u64,
    retries: u64,
    replies: u64,
}

#[derive(Deserialize)]
struct Edge {
    owner: Id,
    contact: Id,
}

struct Crawl {
    summary: Summary,
    nodes: BTreeSet<Node>,
    tables: BTreeMap<Id, BTreeSet<Id>>,
}

fn crawl(lab: &Lab, nodes: &str, only: &str, scope: &str, bind: Ipv4Addr) -> Crawl {
    let out = lab.path(&format!("crawl-{bind}"));
    let mut command = lab.command(KAD_CRAWLER);
    command.args(["crawl", "--json", "--only", only, "--scope", scope]);
    command.arg("--bind").arg(bind.to_string());
    command.arg("--nodes").arg(lab.path(nodes)).arg("--out").arg(&out);
    let capture = out.with_file_name(format!("{bind}.pcap"));
    let summary = json(command.arg("--pcap").arg(&capture));
    let [stored, recorded] = [&out, &capture].map(|input| {
        let analysis: Value =
            json(Command::new(KAD_CRAWLER).args(["analyze", "--json"]).arg(input));
        (analysis["groups"].clone(), analysis["inputs"][0]["whole_buckets"].clone())
    });
    assert_eq!(recorded, stored);
    println!("{scope}: {summary:?}");

    let mut tables = BTreeMap::<_, BTreeSet<_>>::new();
    for Edge { owner, contact } in export(&out, "edges") {
        assert!(tables.entry(owner).or_default().insert(contact), "{owner} lists {contact} twice");
    }
    Crawl { summary, nodes: export(&out, "nodes").into_iter().collect(), tables }
}

fn export<T: DeserializeOwned>(crawl: &Path, rows: &str) -> Vec<T> {
    let mut command = Command::new(KAD_CRAWLER);
    command.arg("export").arg(crawl).args([rows, "--format", "jsonl", "--raw-addresses"]);
    json_lines(&mut command)
}

fn ids(nodes: &[Node]) -> BTreeSet<Id> {
    nodes.iter().map(|node| node.id).collect()
}

#[test]
#[ignore = "needs root and aMule"]
fn a_full_crawl_gets_every_table_and_enters_none() {
    let lab = Lab::up(&["--nodes", "40"]);
    let hosts = lab.hosts();
    let Crawl { summary, nodes, tables } =
        crawl(&lab, "nodes.dat", NETWORK, "full", hosts.spare[1]);
    let truth = lab.down();

    assert_eq!((summary.discovered, summary.responded, summary.complete), (40, 40, 40));
    assert_eq!(nodes, hosts.daemons.iter().copied().collect());
    assert_eq!((truth.len(), tables.len()), (40, 40));
    for daemon in truth {
        assert_eq!(daemon.source, "nodes.dat", "{} did not save its whole table", daemon.id);
        let table = daemon.table.unwrap();
        let stranger = table.iter().find(|contact| !hosts.daemons.contains(contact));
        assert_eq!(stranger, None, "the crawler entered the table of {}", daemon.id);
        assert_eq!(tables[&daemon.id], ids(&table), "the table of {}", daemon.id);
    }
}

#[test]
#[ignore = "needs root and aMule"]
fn a_table_of_real_size_takes_few_requests_and_none_is_dropped() {
    let lab = Lab::up(&["--nodes", "2", "--big-table"]);
    let hosts = lab.hosts();
    let daemon = hosts.daemons[2];
    // With the daemon's contacts fenced off, every request counted went to the daemon.
    let only = format!("{}/32", daemon.ip);
    let fetch = |scope, bind, most_requests| {
        let Crawl { summary, mut tables, .. } = crawl(&lab, "big-nodes.dat", &only, scope, bind);
        assert_eq!((summary.responded, summary.complete), (1, 1), "{scope}");
        assert!(summary.requests <= most_requests, "{scope}: {summary:?}");
        assert_eq!((summary.retries, summary.replies), (0, summary.requests), "{scope}");
        tables.remove(&daemon.id).unwrap()
    };
    let level4 = |table: &BTreeSet<Id>| -> Vec<Id> {
        table.iter().copied().filter(|id| daemon.id.distance(*id).get() >> 124 >= 5).collect()
    };

    let truth = ids(&hosts.ghosts);
    assert_eq!(level4(&truth).len(), 110);
    let part = fetch("level4", hosts.spare[1], 6);
    assert!(part.is_subset(&truth));
    assert_eq!(level4(&part), level4(&truth));
    assert_eq!(fetch("full", hosts.spare[2], 32), truth);
}
