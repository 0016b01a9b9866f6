//! The capture of a measurement, intact and damaged, against that measurement's log.

use std::net::SocketAddrV4;
use std::sync::{LazyLock, Mutex};
use std::time::Duration;

use rand::Rng;
use rand::seq::SliceRandom;
use serde_json::{Value, to_value};

use super::*;
use crate::analyze::measurement::MeasurementAnalysis;
use crate::experiment::{Campaign, demo_driver};
use crate::files::keywords::KeywordList;
use crate::kad::{DIVERSE, STANDARD};
use crate::net::{AddressFilter, Interrupt, LOOPBACK, PacketFilter, Recorder};
use crate::node::measure::{Plan, Record};
use crate::replay::{self, Keys, LookupObserver};
use crate::store::{MeasurementLog, Settings, fixture};
use crate::wire::Message;
use crate::{random, sim};

const KEYWORDS: usize = 100;
const WARMUP_LOOKUPS: u32 = 20;

type Captured = (Time, SocketAddrV4, SocketAddrV4, Message);

/// Two rounds of two schemes that swap two addresses.
static RECORDED: LazyLock<(Measurement, Vec<Captured>)> = LazyLock::new(|| {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("run.pcap");
    let address_filter = AddressFilter::new(vec![LOOPBACK], vec![]);
    let packet_filter = PacketFilter::new(address_filter.clone(), None)
        .recording_to(Some(Recorder::create(&path).unwrap()));
    let network = sim::DemoNetwork::of_size(100_000).generate(1).unwrap();
    let [(mut first, bootstrap_peers), (mut second, _)] = [1, 2].map(|host| {
        let mut packet_filter = packet_filter.clone();
        packet_filter.own_address.set_ip([127, 0, 0, host].into());
        demo_driver(&network, packet_filter, 1, 1)
    });
    let (schemes, interval) = ([STANDARD, DIVERSE], Duration::from_secs(3));
    let keywords = KeywordList::builtin().keywords[..KEYWORDS].into();
    let plan = Plan { keywords, interval, warmup: interval * WARMUP_LOOKUPS };
    let settings = Settings::new(fixture::info().provenance, &schemes, 2, &plan);
    let log = Mutex::new(MeasurementLog::create(dir.path(), &settings).unwrap());
    let log = &|(scheme, run), records: &[Record]| log.lock().unwrap().append(scheme, run, records);
    let interrupt = &Interrupt::default();
    Campaign {
        schemes: &[STANDARD, DIVERSE].map(crate::selection::named),
        plan,
        seed: 1,
        reachable: address_filter.reachable(),
        interrupt,
        log,
        show_joining: &|_, _| {},
    }
    .run_on(vec![&mut first, &mut second], &Campaign::slots(&schemes, 2), &bootstrap_peers)
    .unwrap();
    let mut messages = Vec::new();
    replay::replay(&[path], Keys::default(), |seen| {
        messages.push((seen.time, seen.src, seen.dst, seen.message.clone()));
        Ok(())
    })
    .unwrap();
    messages.sort_by_key(|message| (message.0, message.1, message.2));
    (Measurement::read(dir.path()).unwrap(), messages)
});

fn analyse<'a>(
    messages: impl IntoIterator<Item = &'a Captured>,
    log: Option<&Measurement>,
) -> LookupAnalysis {
    let mut observer = LookupObserver::default();
    for (time, from, to, message) in messages {
        observer.see(*time, *from, *to, message);
    }
    LookupAnalysis::new(&observer.finish(), 0.0, log)
}

#[test]
fn a_capture_alone_gives_each_client_its_own_keyword_lookups() {
    let (log, messages) = &*RECORDED;
    let analysis = analyse(messages, None);
    assert_eq!((analysis.clients.len(), analysis.hosts.len()), (4, 2));
    for run in log.runs.values() {
        let client = analysis.clients.iter().find(|client| client.id == run.id).unwrap();
        let logged = HopSummary::of([&run.lookups.iter().map(|lookup| lookup.hops).collect()]);
        assert_eq!(to_value(&client.hops).unwrap(), to_value(logged).unwrap());
        // Flood limits can delay the first warm-up lookups, which then look incomplete.
        assert!((WARMUP_LOOKUPS / 2..=WARMUP_LOOKUPS).contains(&(client.warmup_lookups as u32)));
    }
    assert_eq!(analysis.warnings(), [""; 0]);
}

#[test]
fn with_the_log_it_gives_the_measurements_figures_less_what_was_excluded() {
    let (mut log, messages) = (RECORDED.0.clone(), &RECORDED.1);
    let run = log.runs.get_mut(&(DIVERSE, 2)).unwrap();
    run.excluded = run.lookups.drain(..30).map(|lookup| (Exclusion::Outage, lookup)).collect();
    let analysis = analyse(messages, Some(&log));
    let (replayed, own): (Value, Value) =
        (to_value(&analysis).unwrap(), to_value(MeasurementAnalysis::of(&log)).unwrap());
    for key in ["schemes", "gains"] {
        assert_eq!(replayed["measurement"][key], own[key], "{key}");
    }
    assert_eq!(analysis.searches.lookups, 4 * KEYWORDS as u64 - 30);
    assert_eq!(analysis.warnings(), [""; 0]);

    let half = analyse(&messages[..messages.len() / 2], Some(&log));
    assert!(half.warnings().concat().contains("the capture lacks"), "{:?}", half.warnings());
}

#[test]
fn messages_of_one_instant_may_come_in_any_order() {
    let mut shuffled = RECORDED.1.clone();
    shuffled.shuffle(&mut random::stream(1, &[]));
    shuffled.sort_by_key(|message| message.0);
    let [ordered, shuffled] =
        [&RECORDED.1, &shuffled].map(|of| to_value(analyse(of, None)).unwrap());
    assert!(ordered == shuffled);
}

#[test]
fn loss_shows_in_the_traffic_and_the_stated_bias_covers_the_true_one() {
    let (log, messages) = &*RECORDED;
    let logged = log.runs.values().flat_map(|run| &run.lookups).map(|lookup| lookup.hops);
    let truth = logged.collect::<HopCounts>().mean().unwrap();
    // The share lost, whether requests are lost too, and how far off the mean may be.
    for (lost, both_ways, limit) in
        [(0.01, true, 0.01), (0.05, true, 0.02), (0.05, false, 0.02), (0.2, true, 0.05)]
    {
        let mut covered = 0;
        for seed in 0..10 {
            let mut random = random::stream(seed, &[77]);
            let is_kept = |captured: &&Captured| {
                !both_ways && matches!(captured.3, Message::Req { .. }) || !random.random_bool(lost)
            };
            let analysis = analyse(messages.iter().filter(is_kept), None);
            let error = analysis.searches.mean_hops.unwrap() - truth;
            let loss = analysis.loss.as_ref().unwrap();
            assert!((0.5..1.6).contains(&(loss.share / lost)), "{lost}: {loss:?}");
            assert!(error.abs() < limit * truth, "{lost}: off by {error}");
            covered += u32::from(error.abs() <= loss.possible_bias_hops.unwrap());
        }
        assert!(covered >= 9, "{lost}: {covered} of 10");
    }
}

#[test]
fn a_reply_with_more_contacts_than_were_asked_for_is_no_answer() {
    let mut messages = RECORDED.1.clone();
    for (.., message) in &mut messages {
        if let Message::Res { contacts, .. } = message {
            *contacts = vec![fixture::contact(1, 1); 12];
        }
    }
    let searches = analyse(&messages, None).searches;
    assert!(searches.lookups > 0 && searches.failed == searches.lookups, "{searches:?}");
}
