use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::*;
use crate::kad::{BALANCED, DIVERSE, PROXIMITY, STANDARD, SchemeName};
use crate::random::{self, Random};
use crate::selection::State;

const START: u32 = 1000;
const HELLO: Sighting =
    Sighting { key: 7, verified: true, is_hello: true, round_trip: RoundTrip::UNKNOWN };

/// The owner is 0, so that IDs are distances.
fn table(scheme: SchemeName) -> Table {
    Table::new(START, Id::new(0), Layout::KAD, &*selection::named(scheme))
}

fn contact(id: u128, subnet: u32) -> Contact {
    let ip = Ipv4Addr::from_bits(100 << 24 | subnet << 8 | 1);
    Contact { id: Id::new(id), ip, udp_port: 4672, tcp_port: 4662, version: 8 }
}

fn grown(scheme: SchemeName, offers: u32) -> (Table, Random) {
    let (mut table, mut random) = (table(scheme), random::stream(1, &[]));
    for subnet in 0..offers {
        table.offer(START, contact(random.random(), subnet), true);
    }
    (table, random)
}

/// The minutes at which the only contact is probed, until it is gone.
fn probes_of_a_silent_contact(table: &mut Table, from: u32) -> Vec<u32> {
    let mut minutes = Vec::new();
    for now in from..from + 4 * 3600 {
        table.run_small_timers(now, |_| {
            minutes.push((now - from) / 60);
            true
        });
    }
    assert_eq!(table.len(), 0);
    minutes
}

#[test]
fn a_grown_table_has_80_contacts_in_its_far_half_and_50_at_each_depth() {
    let (table, _) = grown(STANDARD, 60_000);
    let at = |zeros| table.distances().filter(|distance| distance.shared_bits() == zeros).count();
    assert_eq!((0..7).map(at).collect::<Vec<_>>(), [80, 50, 50, 50, 50, 50, 50]);
}

#[test]
fn nearest_agrees_with_sorting_everything() {
    let (table, mut random) = grown(STANDARD, 5000);
    let mut all: Vec<_> = table.entries().map(|entry| entry.id()).collect();
    for shift in 0..40 {
        let target = Id::new(random.random::<u128>() >> (shift / 2));
        all.sort_by_key(|id| id.distance(target));
        let nearest = table.nearest(target, 50, |_| true);
        assert_eq!(nearest.into_iter().map(Full::id).collect::<Vec<_>>(), all[..50]);
    }
}

#[test]
fn one_contact_for_an_ip_two_for_a_subnet_in_a_bucket_and_ten_in_the_table() {
    let (mut table, _) = grown(STANDARD, 0);
    let host =
        |id, host: u32| Contact { ip: Ipv4Addr::from_bits(99 << 24 | host), ..contact(id, 0) };
    for (id, number) in [(1, 1), (2, 1), (3, 2), (4, 3)] {
        table.offer(START, host(id, number), true);
    }
    assert_eq!(table.entries().map(|entry| entry.id().get()).collect::<Vec<_>>(), [1, 3]);

    let (mut table, mut random) = grown(STANDARD, 80);
    for number in 1..200 {
        table.offer(START, host(random.random(), number), true);
    }
    assert_eq!(table.entries().filter(|entry| entry.contact().ip.octets()[0] == 99).count(), 10);
}

#[test]
fn a_new_contact_gets_one_probe_and_an_old_one_four() {
    let mut table = table(STANDARD);
    table.offer(START, contact(5, 1), true);
    assert_eq!(probes_of_a_silent_contact(&mut table, START), [1]);

    let mut table = self::table(STANDARD);
    table.hear_from(START, contact(5, 1), HELLO);
    assert!(!table.entries().any(Entry::is_handed_out));
    table.hear_from(START + 7200, contact(5, 1), HELLO);
    assert!(table.entries().all(Entry::is_handed_out));
    assert_eq!(probes_of_a_silent_contact(&mut table, START + 7200), [120, 123, 126, 129]);
}

#[test]
fn only_the_holder_of_the_stored_key_updates_a_contact() {
    let mut table = table(STANDARD);
    table.hear_from(START, contact(5, 1), HELLO);
    for key in [0, 8] {
        assert!(table.hear_from(START, contact(5, 2), Sighting { key, ..HELLO }).is_none());
    }
    assert!(table.hear_from(START, Contact { version: 7, ..contact(5, 1) }, HELLO).is_none());
    assert!(!table.offer(START, contact(5, 2), true));
    let moved =
        table.hear_from(START, contact(5, 2), Sighting { verified: false, ..HELLO }).unwrap();
    assert_eq!((moved.contact(), moved.is_verified()), (contact(5, 2), false));
    assert!(table.hear_from(START, contact(6, 1), HELLO).is_some(), "the old IP is free again");
}

#[test]
fn an_emptied_tree_merges_back_into_one_leaf() {
    let (mut table, _) = grown(STANDARD, 3000);
    let leaves = table.regions().len();
    table.consolidate(START);
    assert!(leaves > 30 && table.regions().len() >= leaves - 2);
    probes_of_a_silent_contact(&mut table, START);
    table.consolidate(START + 20_000);
    assert_eq!(table.regions(), [Region::ALL]);
}

#[test]
fn only_leaves_that_can_split_or_are_nearly_empty_look_for_contacts() {
    let (mut table, random) = grown(STANDARD, 20_000);
    let mut random = selection::Random(random);
    assert_eq!(table.run_big_timer(START + 9, false, &mut random), None);
    let targets: Vec<_> =
        std::iter::from_fn(|| table.run_big_timer(START + 10, false, &mut random)).collect();
    assert!((1..=8).contains(&targets.len()));
    assert!(
        targets.iter().all(|(target, near)| target == near && target.get().leading_zeros() >= 6)
    );
}

#[test]
fn a_free_slot_is_filled_at_once_under_every_scheme() {
    for (scheme, _) in selection::built_in() {
        let mut table = <Table>::new(START, Id::new(0), Layout::KAD, &*scheme);
        (0..20).for_each(|number| _ = table.offer(START, in_sub_prefix(0, number), false));
        assert_eq!(table.len(), 10, "{scheme:?}");
    }
}

/// A contact of the farthest bucket. Its number makes its ID and its address.
fn in_sub_prefix(sub_prefix: u128, number: u32) -> Contact {
    contact(0xF << 124 | sub_prefix << 121 | u128::from(number), number)
}

fn answer(millis: u16) -> Sighting {
    Sighting { is_hello: false, round_trip: RoundTrip::from_millis(millis), ..HELLO }
}

/// Ten verified contacts in one sub-prefix. Number n has a round trip of 100 (n + 1) ms.
fn clustered(scheme: SchemeName) -> Table {
    let mut table = table(scheme);
    for number in 0..10 {
        let round_trip = RoundTrip::from_millis(100 * (number as u16 + 1));
        table.offer(START, in_sub_prefix(0, number), false);
        table.hear_from(START, in_sub_prefix(0, number), Sighting { round_trip, ..HELLO });
    }
    greeted(&mut table, START);
    table
}

fn greeted(table: &mut Table, now: u32) -> Vec<Contact> {
    let mut contacts = Vec::new();
    table.greet(now, |contact, _| {
        contacts.push(*contact);
        true
    });
    contacts
}

fn holds(table: &Table, contact: Contact) -> bool {
    table.get(contact.id).is_some()
}

#[test]
fn a_newcomer_for_a_gap_replaces_an_unverified_contact_and_is_greeted_at_once() {
    for scheme in [DIVERSE, BALANCED, PROXIMITY] {
        let mut table = table(scheme);
        (0..10).for_each(|number| _ = table.offer(START, in_sub_prefix(0, number), false));
        assert_eq!(greeted(&mut table, START), [in_sub_prefix(0, 0)]);
        table.offer(START, in_sub_prefix(5, 50), false);
        assert_eq!((table.len(), greeted(&mut table, START)), (10, vec![in_sub_prefix(5, 50)]));
    }
}

#[test]
fn diverse_and_balanced_drop_a_verified_contact_only_once_it_has_missed_two_requests() {
    for scheme in [DIVERSE, BALANCED] {
        let (mut table, newcomer) = (clustered(scheme), in_sub_prefix(5, 50));
        table.note_answer(START, newcomer, answer(10));
        assert!(!holds(&table, newcomer));

        let [lost_one, gone] = [3, 4].map(|number| in_sub_prefix(0, number));
        table.note_silence(START + 60, lost_one);
        assert_eq!(greeted(&mut table, START + 60), [lost_one]);
        table.hear_from(START + 61, lost_one, HELLO);
        table.note_silence(START + 100, gone);
        assert_eq!(greeted(&mut table, START + 100), [gone]);
        table.offer(START + 105, newcomer, false);
        assert!(!holds(&table, newcomer), "the hello may yet be answered");
        table.offer(START + 120, newcomer, false);
        assert!(holds(&table, newcomer) && holds(&table, lost_one) && !holds(&table, gone));
    }
}

#[test]
fn proximity_verifies_a_newcomer_before_it_replaces_the_slowest_redundant_contact() {
    let (mut table, newcomer) = (clustered(PROXIMITY), in_sub_prefix(5, 50));
    // A stranger's own hello proves its address, but gives no round trip.
    table.hear_from(START, in_sub_prefix(6, 60), HELLO);
    table.offer(START, newcomer, false);
    table.offer(START, in_sub_prefix(5, 51), false);
    assert_eq!(greeted(&mut table, START), [newcomer]);
    assert!((0..10).all(|number| holds(&table, in_sub_prefix(0, number))));
    table.hear_from(START + 1, newcomer, Sighting { is_hello: true, ..answer(5000) });
    assert!(holds(&table, newcomer) && !holds(&table, in_sub_prefix(0, 9)));
}

#[test]
fn proximity_replaces_for_speed_only_a_much_slower_contact_of_under_an_hour() {
    for (seconds, millis, is_taken) in [(60, 700, true), (60, 900, false), (3600, 10, false)] {
        let (mut table, newcomer) = (clustered(PROXIMITY), in_sub_prefix(0, 50));
        table.note_answer(START + seconds, newcomer, answer(millis));
        assert_eq!(holds(&table, newcomer), is_taken, "{millis} ms after {seconds} s");
        assert_eq!(holds(&table, in_sub_prefix(0, 9)), !is_taken);
    }
}

#[test]
fn an_answer_to_a_lookup_puts_off_the_next_probe() {
    let (mut table, peer) = (table(DIVERSE), in_sub_prefix(0, 1));
    table.hear_from(START, peer, HELLO);
    table.note_answer(START + 1800, peer, answer(100));
    // eMule's hour for a young contact, and 40 minutes more.
    assert_eq!(probes_of_a_silent_contact(&mut table, START + 1800), [100, 103]);
}

/// Lets every newcomer replace the oldest entry, and keeps what it was shown.
#[derive(Clone, Default)]
struct ReplaceOldest(Arc<Mutex<Vec<selection::Entry>>>);

impl selection::Scheme for ReplaceOldest {
    fn name(&self) -> &str {
        "replace-oldest"
    }

    fn admit(&mut self, bucket: &selection::Bucket, _: &selection::Entry) -> Admission {
        *self.0.lock().unwrap() = bucket.entries().collect();
        let oldest = bucket.entries().max_by_key(|entry| entry.age).filter(|_| bucket.is_full());
        oldest.map_or(Admission::Accept, |entry| Admission::Replace(entry.id))
    }
}

#[test]
fn a_scheme_sees_ages_states_and_round_trips_and_can_replace() {
    let scheme = ReplaceOldest::default();
    let mut table = <Table>::new(START, Id::new(0), Layout::KAD.with_bucket_sizes(&[3]), &scheme);
    let peer = |number: u32| contact(0xF << 124 | u128::from(number), number);
    table.hear_from(START, peer(1), Sighting { round_trip: RoundTrip::from_millis(200), ..HELLO });
    table.hear_from(START + 10, peer(1), HELLO);
    table.offer(START + 20, peer(2), false);
    table.offer(START + 30, peer(3), true);
    // The fourth splits the tree, and takes the place of the first.
    table.offer(START + 40, peer(4), true);
    let seen = || -> Vec<_> {
        let entries = scheme.0.lock().unwrap();
        entries.iter().map(|entry| (entry.age.as_secs(), entry.state, entry.round_trip)).collect()
    };
    let first = (40, State::Verified, Some(Duration::from_millis(200)));
    assert_eq!(seen(), [first, (20, State::Unverified, None), (10, State::Verified, None)]);
    assert!(table.get(peer(1).id).is_none() && table.len() == 3);

    let probed = (START + 40..).find(|&now| {
        let mut is_sent = false;
        table.run_small_timers(now, |_| {
            is_sent = true;
            true
        });
        is_sent
    });
    table.offer(probed.unwrap() + 30, Contact { id: peer(5).id, ..peer(1) }, true);
    assert_eq!(seen().iter().filter(|entry| entry.1 == State::Silent).count(), 1);
    assert!(table.get(peer(5).id).is_some(), "the replaced contact's IP is free again");
}
