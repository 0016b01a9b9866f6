//! The client in generated networks, on the virtual clock.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::*;
use crate::files::keywords::KeywordList;
use crate::kad::{BALANCED, DIVERSE, PROXIMITY, STANDARD, SchemeName};
use crate::machine::DropReason;
use crate::net::{AddressFilter, Interrupt, LOOPBACK, PacketFilter};
use crate::node::BootstrapPeer;
use crate::node::measure::{Plan, Record};
use crate::sim::{self, Network, Responder, VirtualDriver};
use crate::time::Time;

fn address_filter() -> AddressFilter {
    AddressFilter::new(vec![LOOPBACK], vec![])
}

fn records(
    plan: Plan,
    conduct: impl FnOnce(&Campaign) -> anyhow::Result<()>,
) -> BTreeMap<SchemeName, Vec<Record>> {
    let records = Mutex::new(BTreeMap::<_, Vec<_>>::new());
    let log = |(scheme, _), new: &[Record]| {
        records.lock().unwrap().entry(scheme).or_default().extend_from_slice(new);
        Ok(())
    };
    conduct(&Campaign {
        schemes: &crate::selection::built_in().map(|(scheme, _)| scheme),
        plan,
        seed: 1,
        reachable: address_filter().reachable(),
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
    let slots = Campaign::slots(&[STANDARD, DIVERSE, BALANCED, PROXIMITY], 3);
    let records = records(plan(500, 3000, 1800), |campaign| {
        campaign.run_generated(&network, &PacketFilter::new(address_filter(), None), &slots)
    });
    let mean_degree = |scheme| {
        let degrees = records[&scheme].iter().flat_map(|record| match record {
            Record::Sample(sample) if !sample.warmup => sample.degrees.clone(),
            _ => Vec::new(),
        });
        f64::from(degrees.clone().sum::<u32>()) / degrees.count() as f64
    };
    // Uniform IDs give 5.90; the paper's diverse client reached 7.37.
    assert!(mean_degree(STANDARD) < 5.2, "{}", mean_degree(STANDARD));
    assert!(mean_degree(DIVERSE) > 7.37 && mean_degree(BALANCED) > 7.37);
    assert!(mean_degree(PROXIMITY) > 7.9, "{}", mean_degree(PROXIMITY));
}

#[test]
fn lookups_end_at_the_nearest_node_and_runs_in_a_row_keep_to_the_flood_limits() {
    for (size, interval_ms) in [(40, 100), (5000, 3000)] {
        let network = Arc::new(Network::new(size, 0.0, 1).unwrap());
        let mut driver = VirtualDriver::new(
            Responder::new(network.clone(), 0.0, 1),
            PacketFilter::new(address_filter(), None),
            Time::ZERO + Duration::from_secs(1),
        );
        let slots = Campaign::slots(&[STANDARD, DIVERSE], 2);
        let bootstrap_peers = [BootstrapPeer::Address(network.contact(3).address())];
        let records = records(plan(50, interval_ms, 0), |campaign| {
            campaign.run_on(vec![&mut driver], &slots, &bootstrap_peers)
        });
        assert_eq!(driver.world.drops.get(DropReason::Flood), 0);

        let (mut exact, mut hops_checked) = (0, 0);
        for record in records.values().flatten() {
            let Record::Lookup(lookup) = record else { continue };
            let ids = network.nodes().map(|node| network.contact(node).id);
            exact += u32::from(
                lookup.path.last().copied() == ids.min_by_key(|id| id.distance(lookup.target)),
            );
            assert_eq!(lookup.timeouts, 0);
            // Each hop of the path is one that the network's true tables allow.
            let table = |id| network.table(network.population().nearest(id));
            for hop in lookup.path.windows(2) {
                assert!(table(hop[0]).iter().any(|contact| contact.id == hop[1]), "{hop:?}");
                hops_checked += 1;
            }
        }
        assert!(size == 40 || hops_checked > 100, "{hops_checked}");
        // At a pace that no flood limit allows, some lookups cannot ask whom they want to.
        assert!(exact >= if size == 40 { 150 } else { 200 }, "{exact} of 200 among {size}");
    }
}

#[test]
fn rounds_alternate_their_order() {
    assert_eq!(
        Campaign::slots(&[STANDARD, DIVERSE], 2),
        [(STANDARD, 1), (DIVERSE, 1), (DIVERSE, 2), (STANDARD, 2)]
    );
}
