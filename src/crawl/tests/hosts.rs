//! What the crawler sends to one IP: to its several ports and IDs, and within its flood budget.

use std::collections::HashMap;
use std::net::{Ipv4Addr, SocketAddrV4};
use std::time::Duration;

use super::harness::*;
use crate::crawl::{Anomaly, Outcome, Scope, Stop, Suspects};
use crate::id::Id;
use crate::machine::{Driver, DropReason};
use crate::wire::{Contact, Message};

#[test]
fn the_port_that_most_tables_list_is_asked_however_many_dead_ones_came_first() {
    let network = network(200, 0.0);
    let natted = network.contact(199);
    // A NAT gives each table another port. A client that starts afresh may get a new ID as well.
    for (dead_ports, changes_id) in [(5, false), (20, false), (40, true)] {
        let mut ports = HashMap::new();
        let world = tampered(&network, 0.0, |mut exchange, queue| {
            if let Some(Message::Res { contacts, .. }) = &mut exchange.reply
                && let Some(contact) = contacts.iter_mut().find(|contact| **contact == natted)
            {
                let tables = ports.len() as u16;
                let place = *ports.entry(exchange.to).or_insert(tables);
                if place < dead_ports {
                    contact.udp_port = 2000 + place;
                    contact.id = Id::new(natted.id.get() ^ (u128::from(changes_id) << place));
                }
            }
            pass_on(exchange, queue);
        });
        let run = crawl(config(Scope::Level4), world, &[network.contact(0)]);
        assert_eq!(run.record.with(Outcome::Complete).count(), 200, "{dead_ports} dead ports");
        assert_eq!(run.record.visits.len(), 200 + usize::from(dead_ports));
        assert!(run.elapsed() < Duration::from_secs(90), "{:?}", run.elapsed());
    }
}

/// A crawl of 300 nodes, of which 40 are at one IP. Returns its length and who was set apart.
fn crawl_with_40_ids_at_one_ip(do_answer: bool) -> (Duration, usize) {
    let network = network(300, 0.0);
    let ip = Ipv4Addr::new(127, 0, 66, 1);
    let moved = |contact: Contact| match network.node_at(contact.address()).unwrap() {
        node if node % 7 == 0 && node < 280 => {
            Contact { ip, udp_port: 1000 + node as u16, ..contact }
        }
        _ => contact,
    };
    let world = tampered(&network, 0.0, |exchange, queue| {
        let Message::Req { target, .. } = exchange.request else { return };
        let node = network.node_at(exchange.to);
        let owner = node.unwrap_or_else(|| u32::from(exchange.to.port()) - 1000);
        let contacts = network.nearest(exchange.now, owner, target, 31).into_iter().map(moved);
        let reply = Message::Res { target, contacts: contacts.collect() };
        let reply = (do_answer || node.is_some()).then_some(reply);
        pass_on(Exchange { reply, ..exchange }, queue);
    });
    let run = crawl(config(Scope::Level4), world, &[network.contact(1)]);
    let Record { peers, visits } = &run.record;
    let verdicts: Vec<_> = visits.values().map(|it| Some((it.outcome, it.anomaly))).collect();
    assert_eq!((run.crawler.stopped(), verdicts.len()), (Some(Stop::Finished), 300));
    let suspects = Suspects::among(peers, &verdicts);
    let credible = run.record.with(Outcome::Complete).filter(|it| suspects.anomaly(it).is_none());
    assert_eq!(credible.count(), 260);
    let set_apart =
        visits.values().filter(|it| suspects.anomaly(it) == Some(Anomaly::SharedAddress));
    (run.elapsed(), set_apart.count())
}

#[test]
fn one_ip_with_40_ids_is_found_out_in_seconds() {
    let (length, set_apart) = crawl_with_40_ids_at_one_ip(true);
    println!("{length:?}");
    assert!(length < Duration::from_secs(15), "{length:?}");
    assert_eq!(set_apart, 9);
}

#[test]
fn one_ip_with_40_dead_ids_costs_under_a_minute() {
    let (length, set_apart) = crawl_with_40_ids_at_one_ip(false);
    println!("{length:?}");
    assert!(length < Duration::from_secs(60), "{length:?}");
    assert_eq!(set_apart, 0);
}

#[test]
fn bootstrap_and_routing_requests_stay_within_one_budget() {
    let network = network(2000, 0.0);
    let first = network.contact(9).address();
    for lost_bootstraps in [0, 1] {
        // eMule 0.70: 60 s of credit, refilled in real time.
        let (mut credit, mut last, mut requests) = (60.0, start(), 0);
        let world = tampered(&network, 0.0, |exchange, queue| {
            if exchange.to == first {
                let cost = if exchange.request == Message::BootstrapReq { 30.0 } else { 6.0 };
                credit = f64::min(60.0, credit + (exchange.now - last).as_secs_f64()) - cost;
                assert!(credit >= 0.0, "request {requests} is a flood");
                (last, requests) = (exchange.now, requests + 1);
                if requests <= lost_bootstraps {
                    return;
                }
            }
            pass_on(exchange, queue);
        });
        let mut run = Run::new(config(Scope::Level4), at_rate(0), world, &[]);
        run.crawler.add_seeds(&[], &[first]);
        assert_eq!(run.finish().crawler.counts().complete, 2000);
    }
}

#[test]
fn nothing_is_sent_to_port_53() {
    let network = network(100, 0.0);
    let moved = network.contact(7);
    let world = tampered(&network, 0.0, |mut exchange, queue| {
        if let Some(Message::Res { contacts, .. }) = &mut exchange.reply {
            contacts.iter_mut().filter(|it| **it == moved).for_each(|it| it.udp_port = 53);
        }
        pass_on(exchange, queue);
    });
    let mut run = Run::new(config(Scope::Level4), at_rate(0), world, &[]);
    let seeds = [network.contact(0), Contact { udp_port: 53, ..network.contact(8) }];
    run.crawler.add_seeds(&seeds, &[SocketAddrV4::new(network.contact(9).ip, 53)]);
    let run = run.finish();
    assert!(run.driver.world.log.iter().all(|(_, to)| to.port() != 53));
    assert_eq!((run.crawler.counts().filtered, run.crawler.counts().complete), (3, 99));
    assert_eq!(run.driver.drops().get(DropReason::FencedOutbound), 0);
}
