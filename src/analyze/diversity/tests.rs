//! Analyses of crawls small enough to work out on paper.

use serde_json::{Value, json};
use tempfile::{TempDir, tempdir};

use super::Analysis;
use crate::crawl::{Anomaly, Event, Outcome, Scope, Visit, WholeBuckets};
use crate::store::fixture::{contact, finished, info, visit, write};
use crate::store::{CrawlInfo, CrawlWriter, Source};
use crate::wire::Contact;

/// Peers 0 to 2 begin with 0000 and list peers 3 to 10, which take three sub-prefixes of their
/// bucket 5. Only peer 0 is credible and proved that bucket whole.
fn events() -> Vec<Event> {
    let first_bytes = [0, 1, 2, 0x50, 0x51, 0x50, 0x52, 0x53, 0x5e, 0x5f, 0x5f];
    let found = (0..).zip(first_bytes).map(|(peer, byte)| Event::Found(peer, contact(peer, byte)));
    let table = || (3..=10).collect();
    let bare = |peer, outcome| Visit { whole: WholeBuckets(0), ..visit(peer, outcome, Vec::new()) };
    let visits = [
        visit(0, Outcome::Complete, table()),
        Visit { table: table(), ..bare(1, Outcome::Partial) },
        Visit { anomaly: Some(Anomaly::Overfull), ..visit(2, Outcome::Partial, table()) },
        bare(3, Outcome::Silent),
        bare(4, Outcome::Filtered),
        bare(5, Outcome::Unsampled),
    ];
    found.chain(visits.map(Event::Visited)).collect()
}

pub(super) fn crawl(info: &CrawlInfo, events: &[Event]) -> TempDir {
    let dir = tempdir().unwrap();
    write(dir.path(), info, events);
    dir
}

fn zone_crawl(zone: &str) -> TempDir {
    crawl(&CrawlInfo { zone: Some(zone.into()), ..info() }, &events())
}

/// The JSON, and the terminal's text on one line.
pub(super) fn analyse(dirs: &[&TempDir]) -> (Value, String) {
    let paths: Vec<_> = dirs.iter().map(|dir| dir.path().to_owned()).collect();
    let analysis = Analysis::of(&paths).unwrap();
    let text = analysis.report().to_string().split_whitespace().collect::<Vec<_>>().join(" ");
    (json!(analysis), text)
}

#[test]
fn only_whole_buckets_of_credible_peers_count() {
    let (json, text) = analyse(&[&crawl(&info(), &events())]);
    assert_eq!(json["groups"]["8"]["histogram"], json!([0, 0, 1, 0, 0, 0, 0, 0]));
    assert_eq!(json["groups"]["9"]["mean_degree"], Value::Null);
    assert_eq!(json["networks"][0]["anomalies"], json!({"overfull": 1}));
    assert!(text.contains("Small sample") && text.contains("generated network (not live KAD)"));
    assert!(!json.to_string().contains("192.0.2.1"));
}

#[test]
fn peers_never_asked_are_not_stale() {
    let (json, _) = analyse(&[&crawl(&info(), &events())]);
    let network = &json["networks"][0];
    assert_eq!(network["peers"], json!({"answered": 4, "silent": 1, "unknown": 6}));
    assert_eq!(network["entries"], json!({"answered": 2, "silent": 2, "unknown": 12}));
    assert_eq!([&network["stale_peer_share"], &network["stale_entry_share"]], [0.2, 0.5]);
    assert_eq!(network["lower_bound"], true);
}

#[test]
fn one_id_at_two_addresses_is_one_node() {
    let mut events = events();
    events.push(Event::Found(11, Contact { id: contact(0, 0).id, ..contact(11, 0) }));
    events.push(Event::Visited(visit(11, Outcome::Complete, (3..=10).collect())));
    let (json, text) = analyse(&[&crawl(&info(), &events)]);
    assert_eq!(json["networks"][0]["answering_ids"], 4);
    assert_eq!(json["groups"]["8"]["buckets"], 1);
    assert!(text.contains("left out 1 table"), "{text}");
}

#[test]
fn peers_that_share_an_address_are_in_no_statistic() {
    let mut events = events();
    for peer in [11, 12] {
        events.push(Event::Found(peer, Contact { id: contact(peer, 0).id, ..contact(11, 0) }));
        events.push(Event::Visited(visit(peer, Outcome::Complete, (3..=10).collect())));
    }
    let (json, _) = analyse(&[&crawl(&info(), &events)]);
    let (honest, _) = analyse(&[&crawl(&info(), &self::events())]);
    assert_eq!(json["groups"], honest["groups"]);
    for key in ["answering_ids", "stale_peer_share", "entries", "versions", "bucket_fill"] {
        assert_eq!(json["networks"][0][key], honest["networks"][0][key], "{key}");
    }
    assert_eq!(json["networks"][0]["anomalies"], json!({"overfull": 1, "shared_address": 2}));
}

#[test]
fn a_silent_peer_that_no_credible_table_lists_is_not_stale() {
    let mut events = events();
    events.push(Event::Found(11, contact(11, 0)));
    events.push(Event::Visited(visit(11, Outcome::Silent, Vec::new())));
    let silent = |events: &[Event]| {
        analyse(&[&crawl(&info(), events)]).0["networks"][0]["peers"]["silent"].clone()
    };
    assert_eq!(silent(&events), 2, "the table of the unsampled peer may list it");
    events.push(Event::Visited(visit(5, Outcome::Complete, Vec::new())));
    assert_eq!(silent(&events), 1);
}

#[test]
fn nothing_given_twice_counts_twice() {
    let (first, second) = (crawl(&info(), &events()), crawl(&info(), &events()));
    let (json, text) = analyse(&[&first, &first, &second]);
    assert_eq!(json["groups"]["8"]["buckets"], 1);
    assert_eq!(json["networks"].as_array().unwrap().len(), 2);
    assert!(text.contains("is the same crawl as") && text.contains("left out 1 table"), "{text}");
}

#[test]
fn a_zone_is_extrapolated_from_its_own_peers() {
    let (json, text) = analyse(&[&zone_crawl("0")]);
    assert_eq!(json["networks"][0]["extrapolated_size"], 3 * 16);
    assert!(text.contains("extrapolated about 48 3 distinct IDs answered in 1/16"), "{text}");
    // The roots of (3 - N/16)² = 1.96² × N × 1/16 × 15/16 are 16.8 and 136.8.
    assert_eq!(json["networks"][0]["extrapolated_size_ci95"], json!({"low": 16.0, "high": 137.0}));
    assert!(text.contains("Reachable nodes, extrapolated") && text.contains("16 to 137"), "{text}");
}

#[test]
fn disjoint_zones_add_up_and_overlapping_ones_do_not() {
    let (json, _) = analyse(&[&zone_crawl("0"), &zone_crawl("5")]);
    assert_eq!(json["networks"][0]["extrapolated_size"], 4 * 8);
    let (json, _) = analyse(&[&zone_crawl("0/1"), &zone_crawl("8/1")]);
    assert_eq!(json["networks"][0]["extrapolated_size"], Value::Null);
    let (json, _) = analyse(&[&zone_crawl("5"), &zone_crawl("0/1")]);
    assert_eq!(json["networks"].as_array().unwrap().len(), 2);
}

#[test]
fn an_unfinished_crawl_says_so() {
    let dir = tempdir().unwrap();
    let mut writer = CrawlWriter::create(dir.path(), &info()).unwrap();
    writer.append(&events(), &finished()).unwrap();
    let (_, text) = analyse(&[&dir]);
    assert!(
        text.contains("is unfinished") && text.contains("Reachable nodes at least 4"),
        "{text}"
    );
}

#[test]
fn a_crawl_without_tables_has_no_cdf() {
    let (_, text) = analyse(&[&crawl(&CrawlInfo { scope: Scope::Peers, ..info() }, &[])]);
    assert!(text.contains("keeps no tables") && text.contains("no CDF"), "{text}");
    assert!(!text.contains("NaN"));
}

#[test]
fn generated_data_among_live_data_is_named() {
    let mut live = info();
    live.provenance.source = Source::Live;
    let (json, text) = analyse(&[&crawl(&live, &[]), &crawl(&info(), &events())]);
    assert_eq!(json["provenance"]["source"], "mixed");
    assert!(text.contains("mixed sources: live KAD network + generated network"), "{text}");
}
