//! What the crawler must not hold against a peer: its own impatience, link, queue and suspends.

use std::time::Duration;

use super::harness::*;
use crate::crawl::{Config, Crawler, Outcome, Scope, Stop};
use crate::machine::{Driver, Machine};
use crate::sim::{OWN_ADDRESS, Responder, VirtualDriver};

fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

#[test]
fn a_reply_after_the_verdict_overturns_it() {
    let network = network(300, 0.0);
    let slow = network.contact(3).address();
    for delay in [12, 40] {
        let world = tampered(&network, 0.0, |mut exchange, queue| {
            exchange.now = exchange.now + seconds(if exchange.to == slow { delay } else { 0 });
            pass_on(exchange, queue);
        });
        let seeds = [vec![network.contact(3)], network.seeds()].concat();
        let run = Run::new(config(Scope::Level4), at_rate(30), world, &seeds).finish();
        assert_eq!(run.record.check_proofs(&network, Scope::Level4), 11 * 300, "{delay} s");
        let counts = run.crawler.counts();
        assert_eq!((counts.responded, counts.complete, counts.closed), (300, 300, 300));
        // Only its first request is repeated: from then on the crawler knows how slow it is.
        assert!(counts.retries <= 3, "{}", counts.retries);
    }
}

#[test]
fn a_crawl_that_has_met_slow_peers_waits_for_the_last_of_them() {
    let network = network(1000, 0.0);
    // So few that they do not pass for loss, which would earn everybody more attempts.
    let world = tampered(&network, 0.0, |mut exchange, queue| {
        let is_slow = network.node_at(exchange.to).unwrap().is_multiple_of(20);
        exchange.now = exchange.now + seconds(if is_slow { 25 } else { 0 });
        pass_on(exchange, queue);
    });
    let run = Run::new(config(Scope::Peers), at_rate(50), world, &network.seeds()).finish();
    assert_eq!(run.record.with(Outcome::Complete).count(), 1000);
}

#[test]
fn a_crawl_without_slow_peers_does_not_wait_for_any() {
    for (stale, longest) in [(0.0, Duration::from_millis(100)), (0.2, seconds(12))] {
        let run = crawl_honest(config(Scope::Level4), &network(500, stale), 0.0);
        assert!(run.elapsed() < longest, "{:?}", run.elapsed());
    }
}

#[test]
fn the_only_seed_may_be_slow() {
    let network = network(50, 0.0);
    let seed = network.contact(3);
    for (contacts, addresses) in [(vec![seed], vec![]), (vec![], vec![seed.address()])] {
        let world = tampered(&network, 0.0, |mut exchange, queue| {
            exchange.now =
                exchange.now + seconds(if exchange.to == seed.address() { 15 } else { 0 });
            pass_on(exchange, queue);
        });
        let mut run = Run::new(config(Scope::Peers), at_rate(0), world, &[]);
        run.crawler.add_seeds(&contacts, &addresses);
        assert_eq!(run.finish().crawler.counts().complete, 50);
    }
}

#[test]
fn gaps_in_our_link_at_any_regular_interval_make_hardly_anybody_silent() {
    let network = network(500, 0.0);
    for period_ms in [1000, 1500, 3000, 3500, 4500, 9000] {
        // The link is down for the last third of each period.
        let world = tampered(&network, 0.0, |exchange, queue| {
            if (exchange.now - start()).as_millis() % period_ms < period_ms * 2 / 3 {
                pass_on(exchange, queue);
            }
        });
        let run = Run::new(config(Scope::Level4), at_rate(100), world, &network.seeds()).finish();
        let complete = run.record.with(Outcome::Complete).count();
        println!("{complete} complete with a period of {period_ms} ms");
        assert!(complete >= 497);
    }
}

#[test]
fn a_suspend_is_an_outage_and_costs_no_peer_an_attempt() {
    let network = network(300, 0.0);
    // Nothing of it is heard before the suspend, when its third and last attempt is under way.
    let unlucky = network.contact(3);
    let wakes = after(3600);
    let world = tampered(&network, 0.0, |exchange, queue| {
        if exchange.to != unlucky.address() || exchange.now >= wakes {
            pass_on(exchange, queue);
        }
    });
    let run = Run::new(config(Scope::Level4), at_rate(100), world, &[unlucky, network.contact(4)]);
    let run = run.until(|run| {
        run.driver.world.log.iter().filter(|(_, to)| *to == unlucky.address()).count() == 3
    });
    let slept = wakes - run.driver.now();
    let driver = VirtualDriver::new(run.driver.world, at_rate(100), wakes);
    let run = Run { driver, ..run }.finish();
    assert_eq!(run.record.with(Outcome::Complete).count(), 300);
    let outages = run.crawler.outages();
    assert_eq!(outages.count, 1);
    assert!((slept..slept + seconds(1)).contains(&outages.length));
}

#[test]
fn a_suspend_before_the_first_reply_does_not_end_the_crawl() {
    let network = network(50, 0.0);
    let world = Responder::new(network.clone(), 1.0, 1);
    let mut run = Run::new(config(Scope::Peers), at_rate(0), world, &[]);
    run.crawler.add_seeds(&[], &[network.contact(3).address()]);
    let run = run.until(|run| run.crawler.counts().requests == 2);
    let world = Responder::new(network.clone(), 0.0, 1);
    let run = Run { driver: VirtualDriver::new(world, at_rate(0), after(3600)), ..run }.finish();
    assert_eq!(run.crawler.counts().complete, 50);
}

#[test]
fn the_time_limit_holds_while_the_crawl_only_waits() {
    let network = network(300, 0.2);
    // For a first reply, for its link, and for late replies.
    for (link_until, delay) in [(0, 0), (1, 0), (1000, 20)] {
        let world = tampered(&network, 0.0, |mut exchange, queue| {
            if exchange.now < after(link_until) {
                exchange.now = exchange.now + seconds(delay);
                pass_on(exchange, queue);
            }
        });
        let limit = seconds(20 + delay);
        let config = Config { time_limit: Some(limit), ..config(Scope::Level4) };
        let run = Run::new(config, at_rate(100), world, &network.seeds()).finish();
        assert_eq!(run.elapsed(), limit);
    }
}

#[test]
fn a_full_send_queue_slows_the_crawl_and_loses_no_node() {
    // 400 kbit/s of 77-byte frames, behind a queue of 50 ms.
    let (per_request, queue_length) = (Duration::from_micros(1540), Duration::from_millis(50));
    let network = network(3000, 0.0);
    let mut responder = Responder::new(network.clone(), 0.0, 1);
    let (mut filter, mut crawler) = (at_rate(3000), Crawler::new(config(Scope::Level4), start()));
    crawler.add_seeds(&network.seeds(), &[]);
    let (mut now, mut free_at, mut dropped) = (start(), start(), 0);
    let (mut request, mut reply) = (Vec::new(), Vec::new());
    while crawler.stopped().is_none() && now < after(40) {
        while let Some(to) = filter.pull(now, &mut crawler, &mut request) {
            if free_at - now > queue_length {
                dropped += 1;
                filter.slow_down(now);
                crawler.handle_unsent(to, &request);
                continue;
            }
            free_at = free_at.max(now) + per_request;
            assert!(responder.respond(now, OWN_ADDRESS, to, &request, &mut reply));
            crawler.handle_datagram(now, to, &reply);
        }
        now = now + Duration::from_millis(1);
        crawler.handle_timeout(now);
    }
    // The 18,000 requests need 28 s of this link.
    assert_eq!((crawler.stopped(), crawler.counts().complete), (Some(Stop::Finished), 3000));
    assert!((1..50).contains(&dropped), "{dropped}");
}

#[test]
fn a_bootstrap_request_that_our_system_refused_is_repeated() {
    let address = network(50, 0.0).contact(3).address();
    let mut crawler = Crawler::new(config(Scope::Peers), start());
    crawler.add_seeds(&[], &[address]);
    let mut sent = 0;
    for now in (0..20).map(after) {
        let mut request = Vec::new();
        match crawler.poll_transmit(now, &mut request) {
            Some(to) if now < after(6) => crawler.handle_unsent(to, &request),
            to => sent += to.iter().count(),
        }
        crawler.handle_timeout(now);
    }
    assert_eq!(sent, 2);
}
