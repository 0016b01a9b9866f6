//! The client in generated networks, on the virtual clock.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::*;
use crate::files::keywords::KeywordList;
use crate::net::{Fence, Gate, Interrupt, LOOPBACK};
use crate::node::Door;
use crate::node::measure::{Plan, Record};
use crate::routing::Scheme::{self, Balanced, Diverse, Standard};
use crate::sim::{self, Network, Responder, VirtualDriver};
use crate::time::Time;

fn fence() -> Fence {
    Fence::new(vec![LOOPBACK], vec![])
}

fn records(
    plan: Plan,
    conduct: impl FnOnce(&Campaign) -> anyhow::Result<()>,
) -> BTreeMap<Scheme, Vec<Record>> {
    let records = Mutex::new(BTreeMap::<_, Vec<_>>::new());
    let log = |(scheme, _), new: &[Record]| {
        records.lock().unwrap().entry(scheme).or_default().extend_from_slice(new);
        Ok(())
    };
    conduct(&Campaign {
        plan,
        seed: 1,
        reachable: fence().reachable(),
        interrupt: &Interrupt::default(),
        log: &log,
        show_joining: &|_, _| {},
    })
    .unwrap();
    records.into_inner().unwrap()
}

fn plan(keywords: usize, interval_ms: u64, warmup_seconds: u64) -> Plan {
    let keywords = KeywordList::builtin().keywords[..keywords].into();
    Plan {
        keywords,
        interval: Duration::from_millis(interval_ms),
        warmup: Duration::from_secs(warmup_seconds),
    }
}

#[test]
fn standard_buckets_cluster_unprompted_and_the_other_schemes_fill_the_gaps() {
    let network = sim::DemoNetwork::of_size(100_000).generate(1).unwrap();
    let slots = Campaign::slots(&[Standard, Diverse, Balanced], 3);
    let records = records(plan(500, 3000, 1800), |campaign| {
        campaign.run_generated(&network, &Gate::new(fence(), None), &slots)
    });
    let mean_degree = |scheme| {
        let degrees = records[&scheme].iter().flat_map(|record| match record {
            Record::Sample(sample) if !sample.warmup => sample.degrees.clone(),
            _ => Vec::new(),
        });
        f64::from(degrees.clone().sum::<u32>()) / degrees.count() as f64
    };
    // Uniform IDs give 5.90; the paper's diverse client reached 7.37.
    assert!(mean_degree(Standard) < 5.2, "{}", mean_degree(Standard));
    assert!(mean_degree(Diverse) > 7.37 && mean_degree(Balanced) > 7.37);
}

#[test]
fn lookups_end_at_the_nearest_node_and_runs_in_a_row_keep_to_the_flood_limits() {
    for (size, interval_ms) in [(40, 100), (5000, 3000)] {
        let network = Arc::new(Network::new(size, 0.0, 1).unwrap());
        let mut driver = VirtualDriver::new(
            Responder::new(network.clone(), 0.0, 1),
            Gate::new(fence(), None),
            Time::ZERO + Duration::from_secs(1),
        );
        let slots = Campaign::slots(&[Standard, Diverse], 2);
        let doors = [Door::Address(network.contact(3).address())];
        let records = records(plan(50, interval_ms, 0), |campaign| {
            campaign.run_on(vec![&mut driver], &[Standard, Diverse], &slots, &doors)
        });
        assert_eq!(driver.world.drops.get("flood"), 0);

        let mut exact = 0;
        for record in records.values().flatten() {
            let Record::Lookup(lookup) = record else { continue };
            let ids = network.members().map(|member| network.contact(member).id);
            exact += u32::from(
                lookup.path.last().copied() == ids.min_by_key(|id| id.distance(lookup.target)),
            );
            assert_eq!((lookup.timeouts, lookup.hops), (0, Some(lookup.path.len() as u32)));
        }
        // At a pace that no flood limit allows, some lookups cannot ask whom they want to.
        assert!(exact >= if size == 40 { 150 } else { 200 }, "{exact} of 200 among {size}");
    }
}

#[test]
fn rounds_alternate_their_order() {
    assert_eq!(
        Campaign::slots(&[Standard, Diverse], 2),
        [(Standard, 1), (Diverse, 1), (Diverse, 2), (Standard, 2)]
    );
}
