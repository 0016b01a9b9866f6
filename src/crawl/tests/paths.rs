//! Paths that lose, repeat and delay datagrams, nodes that leave, and faults of our own.

use std::net::SocketAddrV4;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use rand::Rng;

use super::harness::*;
use crate::crawl::{Crawler, Outcome, Scope, Stop};
use crate::machine::{Driver, DropReason, Machine};
use crate::random;
use crate::sim::{DeliveryQueue, Network, Responder, VirtualDriver, World};
use crate::time::Time;

#[test]
fn with_30_percent_lost_each_way_nearly_all_are_complete_and_none_wrongly() {
    let network = network(3000, 0.25);
    let run = crawl_honest(config(Scope::Level4), &network, 0.3);
    let complete = run.record.with(Outcome::Complete).count();
    println!("{complete} of 3000 complete");
    assert!(complete >= 2994);
    assert!(wrongly_silent(&run.record, &network) <= 3);
    assert!(run.record.with(Outcome::Silent).count() >= 1000);
    assert!(run.record.check_proofs(&network, Scope::Level4) >= 11 * complete);
    assert_eq!(
        (run.driver.world.drops.get(DropReason::Flood), run.crawler.outages().count),
        (0, 0)
    );
}

#[test]
fn duplicated_reordered_and_late_replies_change_no_table() {
    let network = network(1000, 0.0);
    let mut random = random::stream(1, &[]);
    // Each reply comes once within three timeouts, and twice more at any time in half a minute.
    let world = tampered(&network, 0.0, |exchange, queue| {
        for longest in [8000, 30_000, 30_000] {
            let delay = Duration::from_millis(random.random_range(1..longest));
            send_reply(queue, exchange.now + delay, exchange.to, exchange.reply.as_ref().unwrap());
        }
    });
    let run = crawl(config(Scope::Full), world, &network.seeds());
    assert_eq!(run.record.with(Outcome::Complete).count(), 1000);
    assert_eq!(run.record.check_proofs(&network, Scope::Full), 11_000);
    let counts = run.crawler.counts();
    assert_eq!((counts.responded, counts.complete), (1000, 1000));
    assert!(
        counts.retries > 1000 && run.crawler.drops().get(DropReason::Unsolicited) > counts.replies
    );
}

#[test]
fn when_half_of_the_nodes_leave_the_rest_are_exact_and_the_link_is_not_blamed() {
    let network = network(2000, 0.0);
    let leaves = |address: SocketAddrV4| network.node_at(address).unwrap().is_multiple_of(2);
    let world = tampered(&network, 0.0, |exchange, queue| {
        if exchange.now < after(20) || !leaves(exchange.to) {
            pass_on(exchange, queue);
        }
    });
    let run = Run::new(config(Scope::Full), at_rate(500), world, &network.seeds()).finish();
    assert_eq!((run.crawler.stopped(), run.crawler.outages().count), (Some(Stop::Finished), 0));
    for visit in run.record.visits.values() {
        assert_eq!(visit.outcome != Outcome::Complete, leaves(run.record.owner(visit).address()));
    }
    let partial = run.record.with(Outcome::Partial).count();
    assert!(partial > 300 && run.record.with(Outcome::Silent).count() == 1000 - partial);
    assert!(run.record.check_proofs(&network, Scope::Full) > 11_000);
}

fn crawl_with_link_down(
    network: &Arc<Network>,
    down: Range<Time>,
) -> Run<Tampered<impl FnMut(Exchange, &mut DeliveryQueue)>> {
    let world = tampered(network, 0.0, move |exchange, queue| {
        if !down.contains(&exchange.now) {
            pass_on(exchange, queue);
        }
    });
    Run::new(config(Scope::Level4), at_rate(300), world, &network.seeds()).finish()
}

#[test]
fn an_outage_of_our_link_makes_nobody_silent_or_partial() {
    let network = network(1000, 0.2);
    for (from, to, outages) in [(0, 5, 0), (5, 7, 0), (5, 25, 1), (15, 500, 1)] {
        let run = crawl_with_link_down(&network, after(from)..after(to));
        assert_eq!(run.record.with(Outcome::Complete).count(), 1000, "{from} to {to}");
        assert_eq!(run.record.with(Outcome::Silent).count(), 250);
        assert_eq!(run.crawler.outages().count, outages);
        if outages > 0 {
            assert_eq!(run.crawler.outages().length.as_secs(), to - from);
            let waiting = after(from + 4)..after(to);
            let sent = run.driver.world.log.iter().filter(|(time, _)| waiting.contains(time));
            assert!(sent.count() as u64 <= 2 * (to - from));
        }
    }
}

#[test]
fn seeds_that_were_asked_before_the_link_came_up_are_asked_again() {
    let network = network(1000, 0.0);
    let world = tampered(&network, 0.0, |exchange, queue| {
        if exchange.now >= after(12) {
            pass_on(exchange, queue);
        }
    });
    let run = Run::new(config(Scope::Peers), at_rate(20), world, &network.seeds()).finish();
    assert_eq!(run.record.with(Outcome::Complete).count(), 1000);
}

fn resume<W: World>(record: Record, world: W, now: Time) -> Run<W> {
    let mut crawler = Crawler::new(config(Scope::Level4), now);
    crawler.resume(&record.peers, record.visits.values().cloned().collect(), now);
    Run { crawler, driver: VirtualDriver::new(world, at_rate(300), now), record }.finish()
}

#[test]
fn a_link_that_stays_down_ends_the_crawl_and_a_resumed_one_without_a_verdict() {
    let network = network(1000, 0.0);
    let run = crawl_with_link_down(&network, after(10)..after(100_000));
    assert_eq!(run.crawler.stopped(), Some(Stop::LinkDown));
    assert!((600..620).contains(&run.elapsed().as_secs()));

    let run = resume(run.record, Responder::new(network.clone(), 1.0, 1), after(1000));
    assert_eq!(run.crawler.stopped(), Some(Stop::NobodyAnswered));
    assert_eq!(run.record.with(Outcome::Silent).count(), 0);

    let run = resume(run.record, Responder::new(network.clone(), 0.0, 1), after(2000));
    assert_eq!(run.record.check_proofs(&network, Scope::Level4), 11_000);
}

/// A crawl in which one node's replies die in our socket until `until`.
fn crawl_with_overflows(until: Time, is_noticed: bool) -> Option<Outcome> {
    let network = network(300, 0.0);
    let unlucky = network.contact(3);
    let world = tampered(&network, 0.0, |exchange, queue| {
        if exchange.to != unlucky.address() || exchange.now >= until {
            pass_on(exchange, queue);
        }
    });
    let mut run = Run::new(config(Scope::Level4), at_rate(0), world, &network.seeds());
    while run.crawler.stopped().is_none() {
        run.driver.turn(&mut run.crawler).unwrap();
        if is_noticed && run.driver.now() <= until {
            run.crawler.handle_overflow(run.driver.now());
        }
    }
    run.record.take(&mut run.crawler);
    let visit = run.record.visits.values().find(|visit| run.record.owner(visit) == unlucky);
    visit.map(|visit| visit.outcome)
}

#[test]
fn replies_lost_in_our_own_socket_are_never_held_against_a_peer() {
    assert_eq!(crawl_with_overflows(after(20), false), Some(Outcome::Silent));
    assert_eq!(crawl_with_overflows(after(20), true), Some(Outcome::Complete));
    assert_eq!(crawl_with_overflows(after(1000), true), None);
}

#[test]
fn a_peer_that_our_system_refuses_to_send_to_gets_no_verdict() {
    let network = network(100, 0.0);
    let refused = network.contact(3).address();
    let mut responder = Responder::new(network.clone(), 0.0, 1);
    let mut crawler = Crawler::new(config(Scope::Level4), start());
    crawler.add_seeds(&network.seeds(), &[]);
    let (mut request, mut reply) = (Vec::new(), Vec::new());
    for now in (0..100).map(after) {
        while let Some(to) = crawler.poll_transmit(now, &mut request) {
            if to == refused {
                crawler.handle_unsent(to, &request);
            } else if responder.respond(now, refused, to, &request, &mut reply) {
                crawler.handle_datagram(now, to, &reply);
            }
            request.clear();
        }
        crawler.handle_timeout(now);
    }
    let mut record = Record::default();
    record.take(&mut crawler);
    assert_eq!(crawler.stopped(), Some(Stop::Finished));
    assert_eq!((record.visits.len(), record.with(Outcome::Complete).count()), (99, 99));
}

#[test]
fn a_queue_on_the_way_slows_the_crawl_before_it_overflows() {
    let network = network(10_000, 0.0);
    // It passes 10,000 replies a second, and holds half a second of them.
    let (mut free_at, mut overflowed) = (start(), 0);
    let world = tampered(&network, 0.0, |exchange, queue| {
        if free_at - exchange.now > Duration::from_millis(500) {
            overflowed += 1;
        } else {
            free_at = free_at.max(exchange.now) + Duration::from_micros(100);
            send_reply(queue, free_at, exchange.to, &exchange.reply.unwrap());
        }
    });
    let run = crawl(config(Scope::Level4), world, &network.seeds());
    assert!(run.elapsed() < Duration::from_millis(6500), "{:?}", run.elapsed());
    drop(run);
    assert_eq!(overflowed, 0);
}
