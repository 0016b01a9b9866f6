//! The size and the stale share of crawls whose truth is known, and their way back from the exports.

use std::collections::BTreeMap;

use serde_json::{Value, json};
use tempfile::TempDir;

use super::tests::{analyse, crawl};
use super::{Analysis, Options};
use crate::crawl::{Anomaly, Event, Outcome, PeerIndex, Scope, Visit, WholeBuckets};
use crate::files::geoip::tests as geoip;
use crate::store::export::{Addresses, Export, Format, Rows};
use crate::store::fixture::{contact, info, visit};
use crate::store::{CrawlInfo, CrawlReader};
use crate::wire::Contact;

const REACHABLE: u32 = 6;
const STALE: u32 = 4;
const NODES: u32 = REACHABLE + STALE;

/// Node 0 lists all others in its bucket 5. Each of the first six answers.
fn honest() -> (Vec<Contact>, Vec<Visit>) {
    let peers = (0..NODES).map(|peer| contact(peer, if peer == 0 { 0 } else { 0x50 + peer as u8 }));
    let visits = (0..NODES).map(|peer| match peer {
        0 => visit(peer, Outcome::Complete, (1..NODES).collect()),
        1..REACHABLE => visit(peer, Outcome::Complete, vec![0]),
        _ => Visit::unasked(peer, Outcome::Silent, 8),
    });
    (peers.collect(), visits.collect())
}

/// The same nodes, with dead and working ports of NATs, a liar and its inventions.
fn rough() -> (Vec<Contact>, Vec<Visit>) {
    let (mut peers, mut visits) = honest();
    let mut add = |like: Option<PeerIndex>, outcome, listed_by: usize| {
        let peer = peers.len() as PeerIndex;
        let port = |node| Contact { udp_port: peer as u16, ..peers[node as usize] };
        peers.push(like.map_or(contact(peer, 0x5f), port));
        visits.push(Visit::unasked(peer, outcome, 8));
        visits[listed_by].table.push(peer);
        peer as usize
    };
    let (live_node, stale_node, liar) = (1, REACHABLE, 5);
    add(Some(live_node), Outcome::Silent, 2);
    add(Some(live_node), Outcome::Silent, 3);
    add(Some(stale_node), Outcome::Silent, 2);
    (0..5).for_each(|_| _ = add(None, Outcome::Silent, liar));
    let second_port = add(Some(0), Outcome::Complete, 4);
    visits[second_port] = visit(second_port as PeerIndex, Outcome::Complete, (1..NODES).collect());
    visits[liar].anomaly = Some(Anomaly::Disordered);
    (peers, visits)
}

fn stored(info: &CrawlInfo, (peers, visits): (Vec<Contact>, Vec<Visit>)) -> TempDir {
    let found = (0..).zip(peers).map(|(index, peer)| Event::Found(index, peer));
    crawl(info, &found.chain(visits.into_iter().map(Event::Visited)).collect::<Vec<_>>())
}

fn size_and_stale_share(dir: &TempDir) -> [Value; 2] {
    let network = &analyse(&[dir]).0["networks"][0];
    ["answering_ids", "stale_peer_share"].map(|key| network[key].clone())
}

#[test]
fn ports_of_nats_and_inventions_of_liars_change_neither_size_nor_stale_share() {
    let truth = [json!(REACHABLE), json!(f64::from(STALE) / f64::from(NODES))];
    assert_eq!(size_and_stale_share(&stored(&info(), honest())), truth);
    assert_eq!(size_and_stale_share(&stored(&info(), rough())), truth);

    let (peers, mut visits) = rough();
    visits[4] = Visit::unasked(4, Outcome::Unsampled, 8);
    assert_eq!(size_and_stale_share(&stored(&info(), (peers, visits))), truth, "with a sample");
}

#[test]
fn a_node_is_not_stale_while_its_best_attested_port_was_not_asked() {
    let (mut peers, mut visits) = honest();
    peers.push(Contact { udp_port: 1, ..peers[REACHABLE as usize] });
    visits.push(Visit::unasked(NODES, Outcome::Crowded, 8));
    visits[1].table.push(NODES);
    let stale = |visits: &[Visit]| {
        let (json, _) = analyse(&[&stored(&info(), (peers.clone(), visits.to_vec()))]);
        json["networks"][0]["peers"]["silent"].clone()
    };
    assert_eq!(stale(&visits), STALE - 1);
    visits[2].table.push(REACHABLE);
    assert_eq!(stale(&visits), STALE);
}

#[test]
fn a_report_has_one_stale_share() {
    let (_, text) = analyse(&[&stored(&info(), rough())]);
    assert!(text.contains("Stale share 40.0% 4 stale and 6 reachable nodes"), "{text}");
    assert!(!text.contains("Outcome Peers Share"), "{text}");
}

fn rows(dir: &TempDir, rows: Rows) -> Vec<Value> {
    let (crawl, mut out) = (&CrawlReader::open(dir.path()).unwrap(), Vec::new());
    let export = Export {
        crawl,
        rows,
        format: Format::Jsonl,
        addresses: Addresses::Pseudonyms,
        geoip: None,
    };
    export.write(&mut out).unwrap();
    serde_json::Deserializer::from_slice(&out).into_iter().map(Result::unwrap).collect()
}

/// As SQL's `GROUP BY`, without the nulls.
fn count_by<'a>(rows: impl IntoIterator<Item = &'a Value>, column: &str) -> Value {
    let mut counts = BTreeMap::<String, u64>::new();
    for value in rows.into_iter().map(|row| &row[column]).filter(|value| !value.is_null()) {
        *counts.entry(value.to_string().replace('"', "")).or_default() += 1;
    }
    json!(counts)
}

/// Follows the recipes in docs/reference/files.md.
fn assert_recomputable(dir: &TempDir) {
    let (report, _) = analyse(&[dir]);
    let network = &report["networks"][0];
    let [nodes, edges, buckets] = [Rows::Nodes, Rows::Edges, Rows::Buckets].map(|it| rows(dir, it));
    let with = |status: &'static str| nodes.iter().filter(move |node| node["status"] == status);
    let (reachable, stale) = (with("reachable").count() as f64, with("stale").count() as f64);
    assert_eq!(network["answering_ids"].as_f64(), Some(reachable));
    assert_eq!(network["stale_peer_share"], stale / (stale + reachable));
    let coverage = nodes[0]["coverage"].as_f64().unwrap();
    assert_eq!(
        network["extrapolated_size"].as_f64(),
        (coverage < 1.0).then(|| reachable / coverage)
    );

    let inside = || nodes.iter().filter(|node| node["status"] != "outside");
    for (key, column) in [("statuses", "status"), ("outcomes", "outcome"), ("anomalies", "anomaly")]
    {
        assert_eq!(network[key], count_by(inside(), column), "{key}");
    }
    assert_eq!(network["versions"], count_by(with("reachable"), "version"));

    let entries = |prefix: &str| {
        let is_listed = |node: &&Value| node["status"].as_str().unwrap().starts_with(prefix);
        let counted = || edges.iter().filter(|edge| edge["counted"] == true);
        let contacts =
            counted().map(|edge| &nodes[edge["contact_peer"].as_u64().unwrap() as usize]);
        let listings =
            nodes.iter().filter(is_listed).map(|node| node["listings"].as_f64().unwrap());
        let by_edges = contacts.filter(is_listed).count() as f64;
        assert_eq!(listings.sum::<f64>(), by_edges);
        by_edges
    };
    let share = entries("stale") / (entries("stale") + entries("reachable"));
    assert_eq!(network["stale_entry_share"], share);

    let of_size = |size: u32| {
        buckets.iter().filter(move |bucket| bucket["counted"] == true && bucket["size"] == size)
    };
    let fill: Vec<_> = (0..=10).map(|size| of_size(size).count()).collect();
    assert_eq!(network["bucket_fill"], json!(fill));
    for size in 8..=10 {
        let with_degree = |degree| of_size(size).filter(|it| it["degree"] == degree).count();
        let histogram: Vec<_> = (1..=8_u32).map(with_degree).collect();
        assert_eq!(report["groups"][size.to_string()]["histogram"], json!(histogram));
    }
    let unproven = |bucket: &&Value| {
        let owner = &nodes[bucket["owner_peer"].as_u64().unwrap() as usize];
        bucket["whole"] == false && owner["outcome"] == "partial" && owner["anomaly"].is_null()
    };
    assert_eq!(network["unproven_buckets"], buckets.iter().filter(unproven).count());
}

#[test]
fn every_figure_can_be_recomputed_from_the_exports() {
    let (peers, mut visits) = rough();
    (visits[3].outcome, visits[3].whole) = (Outcome::Partial, WholeBuckets(1 << 6));
    assert_recomputable(&stored(&info(), (peers, visits)));

    let (peers, mut visits) = rough();
    visits[1].table = (2..NODES).collect();
    assert_recomputable(&stored(&CrawlInfo { zone: Some("5".into()), ..info() }, (peers, visits)));
}

#[test]
fn the_graph_counts_nodes_and_only_the_tables_that_count() {
    let full = CrawlInfo { scope: Scope::Full, ..info() };
    assert_eq!(analyse(&[&stored(&info(), rough())]).0["networks"][0]["graph"], Value::Null);
    let (json, text) = analyse(&[&stored(&full, rough())]);
    let graph = &json["networks"][0]["graph"];
    // Node 0 lists nine, and nodes 1 to 4 list it. Nodes 2, 3 and 4 also list two, one and one
    // other ports. The liar's table and the second table of node 0 do not count.
    assert_eq!([&graph["tables"], &graph["edges"]], [5, 17]);
    assert_eq!(graph["out_degree"]["histogram"], json!({"1": 1, "2": 2, "3": 1, "9": 1}));
    assert_eq!(graph["in_degree"]["histogram"], json!({"1": 4, "3": 1, "5": 1}));
    assert_eq!(graph["stale_in_degree"]["histogram"], json!({"1": 3, "2": 1}));
    assert_eq!(graph["most_listed"][0]["id"], json!(contact(0, 0).id));
    assert!(text.contains("Only about 83.3%") && !text.contains("10.0.0."), "{text}");
}

#[test]
fn the_graph_of_several_zones_has_the_edges_between_them() {
    let full = CrawlInfo { scope: Scope::Full, ..info() };
    let half =
        |zone: &str| stored(&CrawlInfo { zone: Some(zone.into()), ..full.clone() }, honest());
    let (whole, _) = analyse(&[&stored(&full, honest())]);
    let (parts, text) = analyse(&[&half("0/2"), &half("4/2")]);
    for key in ["edges", "in_degree", "out_degree"] {
        assert_eq!(parts["networks"][0]["graph"][key], whole["networks"][0]["graph"][key]);
    }
    assert!(!text.contains("kad-crawler compare"), "{text}");
}

#[test]
fn countries_count_each_reachable_node_once() {
    // The addresses of nodes 0 to 3, and of node 5 and all after it.
    let list = b"10.0.0.0,10.0.0.3,SE\n10.0.0.5,10.0.0.255,GB\n";
    let systems = geoip::mmdb_with(&json!({"asn": 7, "as_name": "<b>Net"}));
    let geoip = Some(geoip::read(&[list, &systems]).unwrap());
    let dirs = [stored(&info(), rough()), stored(&info(), honest())];
    let paths = dirs.each_ref().map(|dir| dir.path().to_owned());
    let analysis = Analysis::with(&paths, &Options { geoip, ..Options::default() }).unwrap();
    let json = json!(analysis);
    assert_eq!(json["countries"], json!({"GB": 1, "SE": 4}));
    assert_eq!(json["autonomous_systems"], json!({"7": REACHABLE}));
    assert_eq!(json["geoip"]["without_country"], 1);
    let page = std::fs::read_to_string(analysis.report().write(&paths[0]).unwrap()).unwrap();
    assert!(page.contains("&lt;b&gt;Net") && !page.contains("10.0.0."));
    let (json, text) = analyse(&[&dirs[0]]);
    assert!(json.get("countries").is_none() && !text.contains("Countries"));
}
