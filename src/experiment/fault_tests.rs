//! Measurements on a faulty link or machine, and on several addresses.

use std::io;
use std::net::SocketAddrV4;
use std::ops::Range;
use std::sync::Mutex;
use std::time::Duration;

use super::campaign::Slot;
use super::{Campaign, demo_driver};
use crate::files::keywords::KeywordList;
use crate::kad::{BALANCED, DIVERSE, LookupRecord, STANDARD, SchemeName};
use crate::machine::{Driver, DropReason, Drops, Machine};
use crate::net::{AddressFilter, Interrupt, LOOPBACK, PacketFilter};
use crate::node::measure::{Exclusion, Plan, Record};
use crate::sim;
use crate::time::Time;

const KEYWORDS: usize = 80;
const WARMUP: u64 = 120;
/// In the middle of the keywords, in seconds since the driver began.
const FAULT: u64 = 200;

#[derive(Clone, Copy, PartialEq)]
enum Fault {
    None,
    Outage,
    Suspend,
    /// The driver counts a datagram under this reason.
    Drop(DropReason),
    Interrupt,
}

/// A driver into the generated network, with a fault during some of its seconds.
struct Faulty<'a> {
    inner: Box<dyn Driver + Send>,
    fault: Fault,
    during: Range<Time>,
    drops: Drops,
    interrupt: &'a Interrupt,
}

/// Stands between driver and client, and lets nothing through. Timers run unless it is suspended.
struct CutOff<'a>(Option<&'a mut dyn Machine>);

impl Machine for CutOff<'_> {
    fn handle_datagram(&mut self, _: Time, _: SocketAddrV4, _: &[u8]) {}

    fn handle_timeout(&mut self, now: Time) {
        self.0.iter_mut().for_each(|client| client.handle_timeout(now));
    }

    fn poll_transmit(&mut self, now: Time, datagram: &mut Vec<u8>) -> Option<SocketAddrV4> {
        loop {
            self.0.as_mut()?.poll_transmit(now, datagram)?;
            datagram.clear();
        }
    }

    fn poll_timeout(&self) -> Option<Time> {
        self.0.as_ref()?.poll_timeout()
    }
}

impl Driver for Faulty<'_> {
    fn now(&self) -> Time {
        self.inner.now()
    }

    fn turn(&mut self, machine: &mut dyn Machine) -> io::Result<()> {
        match if self.during.contains(&self.now()) { self.fault } else { Fault::None } {
            Fault::None => {}
            Fault::Outage => return self.inner.turn(&mut CutOff(Some(machine))),
            Fault::Suspend => {
                while self.during.contains(&self.now()) {
                    self.inner.turn(&mut CutOff(None))?;
                }
            }
            Fault::Drop(reason) => self.drops.count(reason),
            Fault::Interrupt => self.interrupt.raise(),
        }
        self.inner.turn(machine)
    }

    fn drops(&self) -> &Drops {
        &self.drops
    }

    fn is_virtual(&self) -> bool {
        true
    }
}

/// The log of these slots, with a driver for each scheme.
fn measure(
    schemes: &[SchemeName],
    slots: &[Slot],
    fault: Fault,
    seconds: u64,
) -> Vec<(Slot, Record)> {
    let (address_filter, interrupt) =
        (AddressFilter::new(vec![LOOPBACK], vec![]), &Interrupt::default());
    let network = sim::DemoNetwork::of_size(20_000).generate(1).unwrap();
    let connect = || demo_driver(&network, PacketFilter::new(address_filter.clone(), None), 1, 1);
    let faulty = |_| {
        let inner = Box::new(connect().0);
        let from = inner.now() + Duration::from_secs(FAULT);
        let during = from..from + Duration::from_secs(seconds);
        Faulty { inner, fault, during, drops: Drops::default(), interrupt }
    };
    let mut drivers: Vec<_> = schemes.iter().map(faulty).collect();
    let records = Mutex::new(Vec::new());
    let log = |slot, new: &[Record]| {
        records.lock().unwrap().extend(new.iter().map(|record| (slot, record.clone())));
        Ok(())
    };
    let plan = Plan {
        keywords: KeywordList::builtin().keywords[..KEYWORDS].into(),
        interval: Duration::from_secs(3),
        warmup: Duration::from_secs(WARMUP),
    };
    let campaign = Campaign {
        schemes: &schemes.iter().copied().map(crate::selection::named).collect::<Vec<_>>(),
        plan,
        seed: 1,
        reachable: address_filter.reachable(),
        interrupt,
        log: &log,
        show_joining: &|_, _| {},
    };
    let drivers = drivers.iter_mut().map(|driver| driver as _).collect();
    campaign.run_on(drivers, slots, &connect().1).unwrap();
    records.into_inner().unwrap()
}

fn one_run(fault: Fault, seconds: u64) -> Vec<Record> {
    let log = measure(&[STANDARD], &[(STANDARD, 1)], fault, seconds);
    log.into_iter().map(|(_, record)| record).collect()
}

/// The lookups that count, or those excluded for this reason.
fn lookups(records: &[Record], wanted: Option<Exclusion>) -> Vec<&LookupRecord> {
    let selected = records.iter().filter_map(|record| match record {
        Record::Lookup(lookup) if wanted.is_none() => Some(lookup),
        Record::Excluded { reason, lookup } if wanted == Some(*reason) => Some(lookup),
        _ => None,
    });
    selected.collect()
}

#[test]
fn a_sound_link_excludes_nothing_and_one_seed_gives_one_log() {
    let records = one_run(Fault::None, 0);
    assert_eq!(lookups(&records, None).len(), KEYWORDS);
    assert!(!records.iter().any(|record| matches!(record, Record::Gap(_))));
    assert_eq!(records, one_run(Fault::None, 0));
    let Some(Record::Sample(last)) = records.iter().rev().nth(1) else { panic!("no last sample") };
    assert_eq!((last.begun, last.warmup_lookups), (KEYWORDS as u64, WARMUP / 3));
    // No generated node contacts the client, and six minutes are too few to conclude from that.
    assert_eq!(last.reachability, Some(crate::node::Reachability::Unknown));
}

#[test]
fn lookups_that_meet_a_fault_of_our_own_are_excluded_and_all_others_count() {
    for (fault, seconds, reason) in [
        (Fault::Outage, 8, Exclusion::Outage),
        (Fault::Outage, 120, Exclusion::Outage),
        (Fault::Suspend, 5, Exclusion::Suspend),
        (Fault::Suspend, 300, Exclusion::Suspend),
        (Fault::Drop(DropReason::SendFailed), 2, Exclusion::LocalDrop),
        (Fault::Drop(DropReason::SocketOverflow), 2, Exclusion::LocalDrop),
    ] {
        let records = one_run(fault, seconds);
        let (counted, excluded) = (lookups(&records, None), lookups(&records, Some(reason)));
        assert_eq!(counted.len() + excluded.len(), KEYWORDS, "{reason:?} of {seconds} s");
        // A lookup lasts 45 s at most, and the keywords wait while the link is down.
        assert!((8..=17).contains(&excluded.len()), "{reason:?}: {}", excluded.len());
        let Record::Start { time: Some(start), .. } = records[0] else { panic!("no start") };
        // The driver began on day 1, and a lookup sends for 25 s.
        let fault_began = (86_400 + FAULT) as f64 - start;
        let touched = fault_began - 25.0..fault_began + seconds as f64;
        for lookup in counted {
            assert!(lookup.hops.is_some() && !touched.contains(&lookup.seconds), "{lookup:?}");
        }
        let gap = records.iter().find_map(|record| match record {
            Record::Gap(gap) => Some(gap.duration_seconds - seconds as f64),
            _ => None,
        });
        let is_right = gap.is_some_and(|error| (-1.0..5.0).contains(&error));
        assert_eq!(is_right, reason != Exclusion::LocalDrop, "{reason:?}: off by {gap:?}");
    }
}

#[test]
fn after_a_night_of_suspend_the_run_starts_over_under_a_new_id() {
    let records = one_run(Fault::Suspend, 8 * 3600);
    let ids = records.iter().enumerate().filter_map(|(at, record)| match record {
        Record::Start { id, .. } => Some((at, id)),
        _ => None,
    });
    let [(_, first), (again, second)] = ids.collect::<Vec<_>>()[..] else { panic!("two starts") };
    assert_ne!(first, second);
    assert!(!records[..again].contains(&Record::End));
    assert_eq!(lookups(&records[again..], None).len(), KEYWORDS);
}

#[test]
fn an_interrupt_logs_the_lookups_under_way() {
    let records = one_run(Fault::Interrupt, 2);
    let interrupted = lookups(&records, Some(Exclusion::Interrupted));
    let mut begun: Vec<_> = lookups(&records, None).into_iter().chain(interrupted).collect();
    begun.sort_by(|a, b| a.seconds.total_cmp(&b.seconds));
    let keywords = KeywordList::builtin().keywords;
    assert!(begun.iter().zip(&keywords).all(|(lookup, word)| lookup.target == word.target));
    let Record::Start { time: Some(start), .. } = records[0] else { panic!("no start") };
    let last_began = start + begun.last().unwrap().seconds - 86_400.0;
    assert!(FAULT as f64 - last_began < 4.0, "{last_began}");
}

#[test]
fn schemes_change_address_each_round_and_rounds_stay_in_step_after_a_resume() {
    let schemes = [STANDARD, DIVERSE, BALANCED];
    let mut slots = Campaign::slots(&schemes, 3);
    // These had finished before.
    slots.retain(|slot| ![(STANDARD, 1), (BALANCED, 1)].contains(slot));
    let log = measure(&schemes, &slots, Fault::None, 0);
    assert!(log.is_sorted_by_key(|((_, run), _)| *run));
    let lanes = |scheme| -> Vec<_> {
        let lane = |((of, _), record): &(Slot, Record)| match record {
            Record::Start { lane, .. } if *of == scheme => *lane,
            _ => None,
        };
        log.iter().filter_map(lane).collect()
    };
    assert_eq!(schemes.map(lanes), [vec![2, 3], vec![2, 3, 1], vec![1, 2]]);
}
