//! A crawl of the rough network, from its first request to its report, against the truth.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::harness::*;
use crate::analyze::diversity::Analysis;
use crate::crawl::{Crawler, Outcome, Scope, Stop};
use crate::experiment::record_crawl;
use crate::machine::DropReason;
use crate::net::Interrupt;
use crate::sim::{Network, Quirk, Responder, VirtualDriver};
use crate::store::{CrawlInfo, CrawlReader, CrawlTotals, CrawlWriter, Provenance, Source};
use crate::time::Time;
use crate::wire::Contact;

const SIZE: u32 = 20_000;
const STALE_SHARE: f64 = 0.2;

/// The mean degree of the full level-4 buckets of all live nodes, by the paper's definition.
fn true_mean_degree(network: &Network) -> f64 {
    let (mut buckets, mut degrees) = (0, 0);
    for node in network.nodes().filter(|&node| network.is_live(node)) {
        let owner = network.contact(node).id;
        let far_end = crate::id::Id::new(!owner.get());
        let table = network.nearest(Time::ZERO, node, far_end, 110);
        let first_7_bits = |contact: &Contact| owner.distance(contact.id).get() >> 121;
        for bucket in table.chunk_by(|a, b| first_7_bits(a) >> 3 == first_7_bits(b) >> 3) {
            assert_eq!(bucket.len(), 10);
            buckets += 1;
            degrees += bucket.iter().map(first_7_bits).collect::<BTreeSet<_>>().len();
        }
    }
    degrees as f64 / f64::from(buckets)
}

#[test]
fn a_rough_network_of_20_000_nodes_is_measured_truly() {
    let network = Arc::new(Network::new(SIZE, STALE_SHARE, 7).unwrap().roughened(true));
    let world = Responder::new(network.clone(), network.default_loss(), 1);
    let mut driver = VirtualDriver::new(world, at_rate(3000), start());
    let mut crawler = Crawler::new(config(Scope::Level4), start());
    // These get a bootstrap request as well as routing requests, from one budget.
    let is_new_emule = |&m: &u32| network.is_live(m) && network.quirk(m) == Some(Quirk::Emule070);
    let addresses = network.nodes().filter(is_new_emule).take(5).map(|m| network.address(m));
    crawler.add_seeds(&[], &addresses.collect::<Vec<_>>());

    let folder = tempfile::tempdir().unwrap();
    let provenance = Provenance::now(Source::Generated, Some(1));
    let info = CrawlInfo { provenance, scope: Scope::Level4, zone: None, max_nodes: None };
    let mut writer = CrawlWriter::create(folder.path(), &info).unwrap();
    let (earlier, interrupt) = (CrawlTotals::at_start(), Interrupt::default());
    let totals =
        record_crawl(&mut crawler, &mut driver, &mut writer, &earlier, &interrupt, |_, _| {});
    let totals = totals.unwrap();
    writer.finish(&totals).unwrap();

    let report = serde_json::to_value(Analysis::of(&[folder.path().into()]).unwrap()).unwrap();
    let figure = |pointer| report.pointer(pointer).unwrap().as_f64().unwrap();
    let (size, stale) =
        (figure("/networks/0/answering_ids"), figure("/networks/0/stale_peer_share"));
    let (degree, true_degree) = (figure("/groups/10/mean_degree"), true_mean_degree(&network));
    println!("{totals:?}\n{}\nmean degree {degree}, truly {true_degree}", report["networks"][0]);
    assert_eq!(crawler.stopped(), Some(Stop::Finished));
    assert_eq!(
        (driver.world.drops.get(DropReason::Flood), driver.world.drops.get(DropReason::Banned)),
        (0, 0)
    );

    // Every bucket that the store calls whole, in a table that is not set apart, is the true one.
    let reader = CrawlReader::open(folder.path()).unwrap();
    let mut record = Record { peers: reader.peers().unwrap(), ..Record::default() };
    let keep = reader.for_each_judged_visit(&record.peers, |visit| {
        record.visits.insert(visit.peer, visit.clone());
        Ok(())
    });
    keep.unwrap();
    let whole_buckets = record.check_proofs(&network, Scope::Level4);
    let complete = record.with(Outcome::Complete).filter(|it| it.anomaly.is_none()).count();
    println!("{whole_buckets} whole buckets, {complete} complete tables");
    // All but the liars, who are 0.9%.
    assert!(complete as f64 > 0.985 * f64::from(SIZE));

    assert!((size / f64::from(SIZE) - 1.0).abs() < 0.01, "size {size}");
    assert!((degree - true_degree).abs() < 0.02, "mean degree {degree}, truly {true_degree}");
    assert!((stale / STALE_SHARE - 1.0).abs() < 0.01, "stale share {stale}");
}
