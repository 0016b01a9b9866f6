use std::collections::BTreeSet;
use std::net::{Ipv4Addr, SocketAddrV4};
use std::num::NonZeroU32;
use std::time::Duration;

use super::harness::*;
use crate::crawl::{Config, Crawler, Outcome, Scope, Stop};
use crate::id::Id;
use crate::kad::flood::FloodGuard;
use crate::machine::{Driver, DropReason};
use crate::net::{AddressFilter, LOOPBACK, PacketFilter};
use crate::sim::{Responder, VirtualDriver};
use crate::wire::{Contact, Message, Opcode};

#[test]
fn a_full_crawl_of_ten_thousand_nodes_equals_their_tables() {
    let network = network(10_000, 0.0);
    let run = crawl_honest(config(Scope::Full), &network, 0.0);
    assert_eq!(run.record.with(Outcome::Complete).count(), 10_000);
    assert_eq!(run.record.check_proofs(&network, Scope::Full), 110_000);
    assert_eq!(run.driver.world.drops.iter().count(), 0);
    assert_eq!(run.crawler.stopped(), Some(Stop::Finished));
}

#[test]
fn with_a_tenth_lost_each_way_nearly_all_are_complete_and_none_wrongly() {
    let network = network(10_000, 0.0);
    let run = crawl_honest(config(Scope::Full), &network, 0.1);
    let complete = run.record.with(Outcome::Complete).count();
    println!("{complete} of 10000 complete");
    assert!(complete >= 9900);
    assert!(run.record.check_proofs(&network, Scope::Full) >= 11 * complete);
    assert_eq!(run.driver.world.drops.get(DropReason::Flood), 0);
}

#[test]
fn level4_takes_six_requests_a_node_and_tells_the_stale_from_the_live() {
    let network = network(3000, 0.25);
    let run = crawl_honest(config(Scope::Level4), &network, 0.0);
    assert_eq!(run.record.check_proofs(&network, Scope::Level4), 33_000);
    assert!(run.record.with(Outcome::Complete).all(|visit| visit.requests == 6));
    assert_eq!(run.record.with(Outcome::Silent).count(), 1000);
}

#[test]
fn tables_smaller_than_a_reply_are_proved_in_two_requests() {
    for size in [1, 2, 12, 31] {
        let network = network(size, 0.0);
        let run = crawl_honest(config(Scope::Full), &network, 0.0);
        assert_eq!(run.record.check_proofs(&network, Scope::Full), 11 * size as usize);
        assert_eq!(run.crawler.counts().requests, 2 * u64::from(size));
    }
}

#[test]
fn one_address_is_enough_to_find_every_peer() {
    let network = network(4000, 0.0);
    let world = Responder::new(network.clone(), 0.0, 1);
    let mut run = Run::new(config(Scope::Peers), PacketFilter::new(loopback(), None), world, &[]);
    run.crawler.add_seeds(&[], &[network.contact(9).address()]);
    let run = run.finish();
    assert_eq!(run.crawler.counts().responded, 4000);
    assert_eq!(run.crawler.counts().requests, 1 + 2 * 4000);
    assert!(run.record.visits.values().all(|visit| visit.table.is_empty()));
}

#[test]
fn a_zone_is_crawled_completely_with_few_requests_outside_it() {
    let network = network(100_000, 0.5);
    let zone = "5b".parse().unwrap();
    let run = crawl_honest(Config { zone, ..config(Scope::Level4) }, &network, 0.0);
    let crawled: BTreeSet<Id> =
        run.record.with(Outcome::Complete).map(|v| run.record.owner(v).id).collect();
    let live = network.nodes().filter(|&node| network.is_live(node));
    let expected = live.map(|node| network.contact(node).id).filter(|id| id.get() >> 120 == 0x5b);
    assert_eq!(crawled, expected.collect());
    assert!(run.record.with(Outcome::Guide).count() < 800);
}

#[test]
fn a_sample_follows_the_seed_and_not_the_order_of_discovery() {
    let network = network(3000, 0.2);
    let sample = |seed, seeds: &[Contact]| -> BTreeSet<Id> {
        let config = Config { max_nodes: Some(320), seed, ..config(Scope::Level4) };
        let run = crawl(config, Responder::new(network.clone(), 0.0, 1), seeds);
        assert_eq!(run.crawler.counts().responded, 3000);
        assert_eq!(run.record.check_proofs(&network, Scope::Level4), 11 * 320);
        run.record.with(Outcome::Complete).map(|visit| run.record.owner(visit).id).collect()
    };
    let seeds = network.seeds();
    let first = sample(1, &seeds[..10]);
    assert_eq!(first, sample(1, &seeds[100..]));
    // Two independent samples share 34 on average.
    assert!(first.intersection(&sample(2, &seeds[..10])).count() < 60);
    for digit in 0..16 {
        assert!((6..=40).contains(&first.iter().filter(|id| id.get() >> 124 == digit).count()));
    }
}

#[test]
fn nodes_that_share_an_ip_share_its_flood_limit_retries_included() {
    let network = network(300, 0.0);
    // Five nodes to an IP, told apart by port.
    let disguise = |contact: &mut Contact| {
        let node = network.node_at(contact.address()).unwrap();
        (contact.ip, contact.udp_port) =
            (Ipv4Addr::new(127, 0, (node / 5) as u8, 9), node as u16 + 1000);
    };
    let mut guard = FloodGuard::new(1000);
    let mut requests = 0;
    let world = tampered(&network, 0.0, |exchange, queue| {
        let Message::Req { target, .. } = exchange.request else { panic!("not a routing request") };
        assert_eq!(guard.admit(exchange.now, *exchange.to.ip(), Opcode::Req), Ok(()));
        let mut contacts =
            network.nearest(exchange.now, u32::from(exchange.to.port()) - 1000, target, 31);
        contacts.iter_mut().for_each(disguise);
        requests += 1;
        let reply = (requests % 7 != 0).then_some(Message::Res { target, contacts });
        pass_on(Exchange { reply, ..exchange }, queue);
    });
    let mut seeds = network.seeds();
    seeds.iter_mut().for_each(disguise);
    let Run { crawler, record, .. } = crawl(config(Scope::Full), world, &seeds);
    let unfinished = record.visits.values().find(|visit| visit.outcome != Outcome::Complete);
    let counts = crawler.counts();
    assert_eq!(counts.complete, 300, "{unfinished:?}");
    assert!(counts.retries > 100);
}

#[test]
fn nothing_passes_the_address_filter_and_forbidden_contacts_stay_in_tables() {
    let network = network(1000, 0.0);
    let blocked = Ipv4Addr::new(127, 2, 0, 0).to_bits()..=Ipv4Addr::new(127, 2, 255, 255).to_bits();
    let filter = AddressFilter::new(vec![LOOPBACK], vec![blocked]);
    // The packet filter must hold even if the machine is not told about the address filter.
    for reachable in [filter.reachable(), loopback().reachable()] {
        let config = Config { reachable, ..config(Scope::Full) };
        let world = tampered(&network, 0.0, pass_on);
        let run =
            Run::new(config, PacketFilter::new(filter.clone(), None), world, &network.seeds())
                .finish();
        assert!(run.driver.world.log.iter().all(|(_, to)| to.ip().octets()[1] != 2));
        assert_eq!(run.record.check_proofs(&network, Scope::Full), 11 * (1000 - 256));
        assert!(
            run.crawler.counts().filtered == 256
                || run.driver.drops().get(DropReason::FencedOutbound) >= 256
        );
    }
}

#[test]
fn the_rate_cap_holds_in_every_second_and_is_used() {
    let network = network(500, 0.0);
    let filter = PacketFilter::new(loopback(), NonZeroU32::new(100));
    let run =
        Run::new(config(Scope::Level4), filter, tampered(&network, 0.0, pass_on), &network.seeds())
            .finish();
    let log = &run.driver.world.log;
    assert!(log.windows(102).all(|run| run[101].0 - run[0].0 > Duration::from_secs(1)));
    assert!(run.elapsed() < Duration::from_millis(10 * log.len() as u64 + 1000));
}

#[test]
fn a_crawl_that_nobody_answers_stops_within_half_a_minute() {
    let network = network(5000, 0.0);
    let seeds: Vec<_> = network.nodes().map(|node| network.contact(node)).collect();
    let world = Responder::new(network.clone(), 1.0, 1);
    let mut run = Run::new(
        config(Scope::Level4),
        PacketFilter::new(loopback(), NonZeroU32::new(50)),
        world,
        &seeds,
    );
    run.crawler.add_seeds(&[], &[SocketAddrV4::new(Ipv4Addr::new(127, 0, 0, 2), 1)]);
    let run = run.finish();
    assert_eq!(run.crawler.stopped(), Some(Stop::NobodyAnswered));
    assert!(run.elapsed() < Duration::from_secs(30));
}

#[test]
fn a_time_limit_leaves_partial_tables_with_true_buckets_and_calls_nobody_silent() {
    let network = network(2000, 0.0);
    let config = Config { time_limit: Some(Duration::from_secs(10)), ..config(Scope::Full) };
    let run = crawl_honest(config, &network, 0.0);
    assert_eq!(run.crawler.stopped(), Some(Stop::TimeLimit));
    assert_eq!(run.record.with(Outcome::Partial).count(), 2000);
    assert_eq!(run.record.check_proofs(&network, Scope::Full), 22_000);
}

#[test]
fn a_resumed_crawl_finishes_the_rest_within_the_flood_limits() {
    let network = network(1500, 0.1);
    for (max_nodes, expected) in [(None, 1500), (Some(400), 400)] {
        let config = Config { max_nodes, ..config(Scope::Full) };
        let world = Responder::new(network.clone(), 0.0, 1);
        let first = Run::new(
            config.clone(),
            PacketFilter::new(loopback(), NonZeroU32::new(300)),
            world,
            &network.seeds(),
        );
        let mut first = first.until(|run| run.crawler.counts().complete >= 100);
        first.crawler.stop(Stop::Interrupted);
        first.record.take(&mut first.crawler);
        let (now, stored) = (first.driver.now(), first.record.clone());
        assert!(stored.with(Outcome::Partial).count() > 0);

        let mut crawler = Crawler::new(config, now);
        crawler.resume(&stored.peers, stored.visits.values().cloned().collect(), now);
        let driver =
            VirtualDriver::new(first.driver.world, PacketFilter::new(loopback(), None), now);
        let run = Run { crawler, driver, record: first.record }.finish();
        assert_eq!(run.record.with(Outcome::Complete).count(), expected);
        assert_eq!(run.crawler.counts().complete, expected as u64);
        assert_eq!(run.crawler.counts().responded, 1500);
        assert_eq!(run.record.check_proofs(&network, Scope::Full), 11 * expected);
        assert!(
            stored.with(Outcome::Complete).all(|visit| run.record.visits[&visit.peer] == *visit)
        );
        assert_eq!(run.driver.world.drops.get(DropReason::Flood), 0);
    }
}
