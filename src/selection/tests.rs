use std::time::Duration;

use rand::Rng;

use super::*;
use crate::kad::population::Population;
use crate::kad::{BALANCED, DIVERSE, Layout, PROXIMITY, Region, STANDARD, SchemeName};
use crate::random;
use crate::time::Second;

const REGION: Region = Region { level: 4, index: 9 };
const CREATED: Second = 1000;

/// The distance in the bucket whose next eight bits are these.
fn inside(byte: u8) -> Distance {
    Distance::new(9 << 124 | u128::from(byte) << 116)
}

fn entry(byte: u8) -> Entry {
    let (distance, state) = (inside(byte), State::Unverified);
    Entry { id: Id::new(distance.get()), distance, age: Duration::ZERO, state, round_trip: None }
}

impl Entries for Vec<Entry> {
    fn get(&self, position: usize, _: Id, _: Second) -> Entry {
        self[position]
    }
}

fn table(capacity: u8) -> Context {
    let layout = Layout::KAD.with_bucket_sizes(&[capacity]);
    Context { owner: Id::new(0), layout, network_size: None, is_cut_off: false }
}

fn bucket<'a>(table: &'a Context, entries: &'a Vec<Entry>) -> Bucket<'a> {
    let timers = Timers { created: CREATED, refreshed: 0 };
    let stored = entries.len();
    Bucket {
        table,
        now: CREATED,
        region: REGION,
        leaf: REGION,
        timers,
        entries,
        stored,
        capacity: table.layout.capacity(REGION),
    }
}

/// Offers every 8-bit suffix in a random order, over and over.
fn fill(scheme: SchemeName, capacity: u8, seed: u64) -> Vec<u8> {
    let (mut random, mut scheme) = (random::stream(seed, &[]), named(scheme).clone_scheme());
    let (table, mut held) = (table(capacity), Vec::new());
    for _ in 0..20_000 {
        let (offer, view) = (entry(random.random()), bucket(&table, &held));
        if held.contains(&offer) {
            continue;
        }
        match scheme.admit(&view, &offer) {
            Admission::Accept if !view.is_full() => held.push(offer),
            Admission::Replace(id) => *held.iter_mut().find(|it| it.id == id).unwrap() = offer,
            _ => {}
        }
    }
    assert_eq!(held.len(), usize::from(capacity));
    held.iter().map(|entry| entry.distance.bits(4, 8) as u8).collect()
}

#[test]
fn a_diverse_bucket_fills_with_every_sub_prefix() {
    for (capacity, bits) in [(1, 0), (8, 3), (10, 3), (20, 4), (128, 7)] {
        let held = fill(DIVERSE, capacity, 1);
        let mut prefixes: Vec<_> = held.iter().map(|&byte| u32::from(byte) >> (8 - bits)).collect();
        prefixes.sort_unstable();
        prefixes.dedup();
        assert_eq!(prefixes.len(), 1 << bits);
    }
}

#[test]
fn a_balanced_bucket_fills_evenly_at_every_depth() {
    for (seed, capacity) in (0..).zip([2, 7, 8, 10, 10, 10, 20, 64]) {
        let held = fill(BALANCED, capacity, seed);
        for bits in 1..=8 {
            let count = |prefix| {
                held.iter().filter(|&&byte| u32::from(byte) >> (8 - bits) == prefix).count()
            };
            for prefix in 0..1 << bits {
                assert!(count(prefix).abs_diff(count(prefix ^ 1)) <= 1, "{held:?}");
            }
        }
    }
}

#[test]
fn a_refresh_aims_at_the_gap() {
    let (table, held) = (table(10), [0, 1, 2, 3, 4, 6, 7].map(|sub| entry(sub << 5)).into());
    let (bucket, mut random) = (bucket(&table, &held), Random(random::stream(1, &[])));
    assert_eq!((bucket.degree(), bucket.gaps().collect()), (7, vec![5]));
    assert_eq!((bucket.free_slots(), bucket.depth(), bucket.expected_nodes()), (3, 0, None));
    let mut targets = |scheme| -> Vec<_> {
        let mut scheme = named(scheme).clone_scheme();
        (0..200).map(|_| scheme.refresh(&bucket, &mut random).target.bits(0, 7)).collect()
    };
    for scheme in [DIVERSE, BALANCED] {
        assert_eq!(targets(scheme), [9 << 3 | 5; 200]);
    }
    let anywhere: std::collections::BTreeSet<_> = targets(STANDARD).into_iter().collect();
    assert!(anywhere.into_iter().eq(9 << 3..10 << 3));
}

#[test]
fn emule_refreshes_a_nearly_empty_bucket_after_ten_seconds_and_then_hourly() {
    let is_due = |contacts: u8, refreshed, now, is_cut_off| {
        let (table, held) =
            (Context { is_cut_off, ..table(10) }, (0..contacts).map(entry).collect());
        let timers = Timers { created: CREATED, refreshed };
        Standard.wants_refresh(&Bucket { now, timers, ..bucket(&table, &held) })
    };
    assert!(!is_due(2, 0, CREATED + 9, false) && is_due(2, 0, CREATED + 10, false));
    assert!(!is_due(2, 2000, 5599, false) && is_due(2, 2000, 5600, false));
    assert!(is_due(2, 2000, 2001, true) && !is_due(3, 0, 9000, true));
}

#[test]
fn an_ideal_bucket_takes_no_node_twice_none_from_outside_and_no_more_than_fit() {
    // Node n has the ID whose first byte is n.
    let population = &Population::of((0..256).map(|node| Id::new(node << 120)).collect());
    let [region, outside] = Subtree::around(Id::new(0), 3).halves();
    let (random, chosen) = (&mut Random(random::stream(1, &[])), &mut Vec::new());
    let mut bucket =
        IdealBucket { region, capacity: 5, population, random, chosen, unchosen_from: 0 };
    let quarters: Vec<_> = bucket.sub_prefixes().collect();
    bucket.add_all(outside);
    (0..9).for_each(|_| bucket.add_one(quarters[1]));
    bucket.add_all(quarters[1]);
    bucket.add_all(quarters[3]);
    bucket.add_one(quarters[0]);
    chosen.sort_unstable();
    assert_eq!(*chosen, [4, 5, 6, 7, 12]);
}

#[test]
fn a_refresh_asks_near_a_single_gap_and_a_neighbour_for_several() {
    let (table, mut random) = (table(10), Random(random::stream(1, &[])));
    for (degree, asks_neighbour) in [(7, false), (6, false), (5, true)] {
        let held = (0..degree).map(|sub| entry(sub << 5)).collect();
        let Refresh { target, ask_near } = Diverse.refresh(&bucket(&table, &held), &mut random);
        assert_eq!(
            (ask_near.shared_bits() >= 4, ask_near == target),
            (asks_neighbour, !asks_neighbour)
        );
    }
}

#[test]
fn a_bucket_is_refreshed_for_a_gap_that_it_has_room_for_and_that_nodes_could_fill() {
    let verified = |byte| Entry { state: State::Verified, ..entry(byte) };
    let wants = |scheme, held: &Vec<_>, size: f32, minutes: u32| {
        let table = Context { network_size: Some(size), ..table(10) };
        let timers = Timers { created: CREATED, refreshed: 10_000 };
        named(scheme).wants_refresh(&Bucket {
            now: 10_000 + 60 * minutes,
            timers,
            ..bucket(&table, held)
        })
    };
    let (roomy, full): (Vec<_>, Vec<_>) =
        ((0..9).map(verified).collect(), (0..10).map(verified).collect());
    let complete = (0..8).map(|sub| verified(sub << 5)).collect();
    assert!(wants(DIVERSE, &roomy, 1e4, 15) && !wants(DIVERSE, &roomy, 1e4, 14));
    // A sixteenth of 200 nodes is too few to choose from.
    assert!(!wants(DIVERSE, &roomy, 200.0, 15) && wants(DIVERSE, &roomy, 250.0, 15));
    assert!(!wants(DIVERSE, &full, 1e4, 15) && wants(PROXIMITY, &full, 1e4, 15));
    assert!(wants(DIVERSE, &(0..10).map(entry).collect(), 1e4, 15));
    assert!(!wants(DIVERSE, &complete, 1e4, 15) && !wants(PROXIMITY, &complete, 1e4, 15));
}

#[test]
fn only_a_newcomer_in_a_slot_that_a_gap_needs_waits_for_its_probe() {
    let table = table(10);
    let verification = |held: u8, byte| {
        Diverse.verification(&bucket(&table, &(0..held).map(entry).collect()), &entry(byte))
    };
    // Seven sub-prefixes are missing, so the first three slots are free for anyone.
    assert_eq!(verification(2, 20), Verification::InTurn);
    assert_eq!(verification(3, 20), Verification::After(Duration::from_secs(15 * 60)));
    assert_eq!(verification(3, 0xFF), Verification::Early);
    let answered = Entry { round_trip: Some(Duration::from_millis(50)), ..entry(20) };
    let admit =
        |held: u8| Diverse.admit(&bucket(&table, &(0..held).map(entry).collect()), &answered);
    assert_eq!((admit(2), admit(3)), (Admission::Accept, Admission::Reject));
}

#[test]
fn proximity_verifies_one_newcomer_for_each_gap_of_each_bucket_at_a_time() {
    let (table, mut scheme) = (table(10), Proximity::default());
    let held = (0..10).map(|byte| Entry { state: State::Verified, ..entry(byte) }).collect();
    let mut admit = |byte, index, seconds: u32| {
        let (leaf, now) = (Region { level: 4, index }, CREATED + seconds);
        scheme.admit(&Bucket { now, leaf, ..bucket(&table, &held) }, &entry(byte))
            == Admission::Verify
    };
    assert!(admit(0xF0, 9, 0) && !admit(0xF1, 9, 4) && admit(0x80, 9, 4) && admit(0xF1, 8, 4));
    assert!(admit(0xF1, 9, 5));
}

#[test]
fn fuller_refreshes_only_a_bucket_with_a_free_slot() {
    let (table, fuller) = (table(10), named("fuller".parse().unwrap()));
    let wants = |held: u8| fuller.wants_refresh(&bucket(&table, &(0..held).map(entry).collect()));
    assert!(wants(9) && !wants(10));
}
