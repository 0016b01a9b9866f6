//! Crawls whose overlap is known, and intervals whose truth is.

use std::ops::Range;

use rand::Rng;
use serde_json::{Value, json};
use tempfile::{TempDir, tempdir};

use super::*;
use crate::analyze::diversity::tests::{analyse, crawl};
use crate::crawl::{Event, Outcome, Visit};
use crate::random::{self, Random};
use crate::store::fixture::{contact, finished, info, visit};
use crate::store::{Bucket, CrawlWriter};
use crate::wire::Contact;

/// Nodes that answer. Node `n` has the ID that starts with the byte `n`.
fn nodes(range: Range<u8>) -> Vec<(Contact, Outcome)> {
    range.map(|node| (contact(node.into(), node), Outcome::Complete)).collect()
}

fn events(peers: &[(Contact, Outcome)]) -> Vec<Event> {
    let found = (0..).zip(peers).map(|(index, &(peer, _))| Event::Found(index, peer));
    let visits = (0..).zip(peers).map(|(index, &(_, outcome))| match index {
        // The first lists all, so that the silent ones are stale.
        0 => Visit { table: (1..peers.len() as u32).collect(), ..Visit::unasked(0, outcome, 8) },
        _ => Visit::unasked(index, outcome, 8),
    });
    found.chain(visits.map(Event::Visited)).collect()
}

fn stored(zone: Option<&str>, peers: &[(Contact, Outcome)]) -> TempDir {
    crawl(&CrawlInfo { zone: zone.map(Into::into), ..info() }, &events(peers))
}

fn compare(dirs: &[&TempDir]) -> Result<CrawlComparison> {
    CrawlComparison::of(&dirs.iter().map(|dir| dir.path().to_owned()).collect::<Vec<_>>())
}

fn assert_pair(comparison: &CrawlComparison, position: usize, expected: Value) {
    let pair = json!(comparison.pairs[position]);
    for (key, value) in expected.as_object().unwrap() {
        assert_eq!(&pair[key], value, "{key}");
    }
}

#[test]
fn a_known_overlap_is_counted_exactly() {
    // Nodes 0 to 29 leave, 30 to 99 stay, and 100 to 119 join.
    let mut later = nodes(30..120);
    later[1..6].iter_mut().for_each(|(peer, _)| peer.ip = (peer.ip.to_bits() + 4096).into());
    later[6..9].iter_mut().for_each(|(peer, _)| peer.udp_port = 1);
    for (at, predecessor) in [(80, 0), (81, 1)] {
        later[at].0.ip = contact(predecessor, 0).ip;
    }
    // Tables still list ten of those that left, and one that stayed under a dead port.
    later.extend(nodes(10..20).into_iter().map(|(peer, _)| (peer, Outcome::Silent)));
    later.push((Contact { udp_port: 2, ..later[20].0 }, Outcome::Silent));
    let dirs = [stored(None, &nodes(0..100)), stored(None, &later), stored(None, &nodes(30..31))];
    let comparison = compare(&dirs.each_ref()).unwrap();
    let expected = json!({
        "joined": 20, "left": 30, "stayed": 70, "may_have_left": 0, "may_have_joined": 0,
        "changed_address": 5, "changed_port": 3, "changed_id": 2,
        "stale_share_difference": 0.1, "mean_degree_difference": null,
    });
    assert_pair(&comparison, 0, expected);
    assert_pair(&comparison, 1, json!({"joined": 0, "left": 89, "stayed": 1}));

    let mut rows = Vec::new();
    comparison.write_changes(&mut rows).unwrap();
    let rows = String::from_utf8(rows).unwrap();
    let [old, new] = [contact(0, 0).id, contact(110, 110).id];
    assert!(rows.contains(&format!("\n1,{old},left,{new},generated\n")), "{rows}");
    assert_eq!(rows.lines().count(), 1 + 120 + 90);
}

#[test]
fn only_the_range_that_both_crawls_covered_is_compared() {
    // The zone holds nodes 16 to 31. Its crawl also asked some others for the way.
    let (all, zone) = (stored(None, &nodes(0..28)), stored(Some("1"), &nodes(18..40)));
    let expected = json!({"zone": "1/4", "left": 2, "stayed": 10, "joined": 4});
    assert_pair(&compare(&[&all, &zone]).unwrap(), 0, expected);
    let error = compare(&[&zone, &stored(Some("2"), &nodes(32..40))]).unwrap_err();
    assert!(error.to_string().contains("no ID range is left"), "{error}");
}

#[test]
fn a_node_without_a_verdict_has_neither_left_nor_joined() {
    let mut later = nodes(0..6);
    (later[3].1, later[4].1, later[5].1) = (Outcome::Filtered, Outcome::Crowded, Outcome::Silent);
    let (whole, cut_short) = (stored(None, &nodes(0..10)), tempdir().unwrap());
    let mut writer = CrawlWriter::create(cut_short.path(), &info()).unwrap();
    writer.append(&events(&later), &finished()).unwrap();
    let comparison = compare(&[&whole, &cut_short, &whole, &stored(None, &later)]).unwrap();
    assert_pair(&comparison, 0, json!({"stayed": 3, "left": 1, "may_have_left": 6}));
    assert_pair(&comparison, 1, json!({"stayed": 3, "joined": 1, "may_have_joined": 6}));
    assert_pair(&comparison, 2, json!({"stayed": 3, "left": 5, "may_have_left": 2}));
    assert!(comparison.warnings.concat().contains("is unfinished"));
}

/// Owner `n` has one whole bucket of eight contacts, of the degree given for it.
fn with_degrees(degrees: &[u32]) -> TempDir {
    let (mut events, owners) = (Vec::new(), degrees.len() as u32);
    events.extend((0..owners).map(|owner| Event::Found(owner, contact(owner, 0))));
    let listed = (0..64).map(|at| (owners + at, 0x50 + 2 * (at / 8) as u8));
    events.extend(listed.map(|(peer, byte)| Event::Found(peer, contact(peer + 1000, byte))));
    for (owner, &degree) in (0..).zip(degrees) {
        let table = (0..8).map(|at| owners + 8 * at.min(degree - 1) + at).collect();
        events.push(Event::Visited(visit(owner, Outcome::Complete, table)));
    }
    crawl(&info(), &events)
}

#[test]
fn the_same_owners_give_the_paired_t_interval() {
    let (monday, tuesday) = (with_degrees(&[1, 2, 6, 3, 2]), with_degrees(&[2, 4, 8, 7, 8]));
    let comparison = compare(&[&monday, &tuesday]).unwrap();
    let degrees = &comparison.pairs[0].degrees;
    // The differences 1, 2, 2, 4 and 6 have a variance of 4; tables give t = 2.7764.
    let Interval { low, high } = degrees.mean_degree_difference_ci95.unwrap();
    let margin = 2.7764 * (4.0_f64 / 5.0).sqrt();
    assert!((low - 3.0 + margin).abs() < 1e-3 && (high - 3.0 - margin).abs() < 1e-3);
    assert_eq!([degrees.cdfs[0][3], degrees.cdfs[1][3]], [Some(0.8), Some(0.4)]);
    assert_eq!(comparison.inputs[1].groups[&8].histogram, [0, 1, 0, 1, 0, 0, 1, 2]);
    assert!(comparison.report().to_string().contains("2.800  5.800      +3.000"));

    let (_, text) = analyse(&[&monday, &tuesday]);
    assert!(text.contains("run: kad-crawler compare"), "{text}");
}

/// A bucket's degree is 1 plus the successes in seven tries, at a chance that its table has.
fn degree(chance: f64, random: &mut Random) -> u32 {
    1 + (0..7).filter(|_| random.random_bool(chance)).count() as u32
}

/// One trial: `stay` of the nodes are in both crawls, and keep most of their buckets.
fn trial(size: u128, stay: f64, random: &mut Random) -> DegreeDifference {
    let (mut before, mut after) = (Vec::new(), Vec::new());
    let table = |degrees: &[u32]| {
        let bucket = |&degree| Bucket { index: 5, size: 10, degree, whole: true };
        TableDegrees::of(&degrees.iter().map(bucket).collect::<Vec<_>>())
    };
    let draw = |random: &mut Random| {
        let (chance, buckets) = (random.random_range(0.1..0.7), random.random_range(1..=11));
        (chance, (0..buckets).map(|_| degree(chance, random)).collect::<Vec<_>>())
    };
    for node in 0..size {
        let (mut id, (mut chance, mut degrees)) = (2 * node, draw(random));
        before.push((Id::new(id), table(&degrees)));
        if !random.random_bool(stay) {
            (id, (chance, degrees)) = (id + 1, draw(random));
        }
        for bucket in &mut degrees {
            if random.random_bool(RENEWED) {
                *bucket = degree(chance + GAIN, random);
            }
        }
        after.push((Id::new(id), table(&degrees)));
    }
    let [before, after] = [&before, &after].map(|side| side.iter().map(|(id, it)| (*id, it)));
    DegreeDifference::of(&Paired::of(before, after), &SIZES)
}

/// The share of the buckets that are drawn anew, and by how much their chance is then higher.
const RENEWED: f64 = 0.3;
const GAIN: f64 = 0.1;

#[test]
fn intervals_cover_the_truth_whatever_the_overlap() {
    const TRIALS: usize = 1000;
    let truth = RENEWED * 7.0 * GAIN;
    let mut widths = Vec::new();
    for stay in [0.0, 0.5, 0.9, 1.0] {
        let mut random = random::stream(1, &[]);
        let intervals: Vec<_> = (0..TRIALS)
            .map(|_| trial(100, stay, &mut random).mean_degree_difference_ci95.unwrap())
            .collect();
        let covered = intervals.iter().filter(|it| (it.low..=it.high).contains(&truth)).count();
        println!("{covered} of {TRIALS} intervals cover the truth when {stay} of the nodes stay");
        assert!((930..=970).contains(&covered), "{covered} at {stay}");
        widths.push(intervals.iter().map(|it| it.half_width()).sum::<f64>());
    }
    assert!(widths[3] < widths[0] / 3.0, "shared nodes narrow the interval: {widths:?}");
}
