//! Rounds of crawls, against nodes whose comings and goings are scripted.

use std::net::SocketAddrV4;
use std::sync::Arc;
use std::time::Duration;

use super::harness::*;
use crate::crawl::monitor::{Change, Monitor, Round, RoundResult};
use crate::crawl::{Config, Scope};
use crate::id::Distance;
use crate::machine::{Driver, DropReason, Machine};
use crate::sim::{DeliveryQueue, Network, Responder, VirtualDriver, World};
use crate::time::Time;
use crate::wire::{Contact, Message};

const EVERY: u64 = 300;

struct Watch<W> {
    monitor: Monitor,
    driver: VirtualDriver<W>,
    rounds: Vec<Round>,
    /// Those after the first round, each with its round.
    changes: Vec<(u32, Change)>,
}

impl<W: World> Watch<W> {
    fn new(config: Config, every: u64, network: &Network, world: W) -> Self {
        let mut monitor = Monitor::new(config, Duration::from_secs(every), start());
        monitor.set_seeds(network.seeds(), Vec::new());
        let driver = VirtualDriver::new(world, at_rate(300), start());
        Self { monitor, driver, rounds: Vec::new(), changes: Vec::new() }
    }

    fn until(mut self, seconds: u64) -> Self {
        while self.driver.now() < after(seconds) {
            self.driver.turn(&mut self.monitor).unwrap();
            if let Some(RoundResult::Finished(round, changes)) = self.monitor.take_result() {
                let later = changes.into_iter().filter(|_| round.number > 0);
                self.changes.extend(later.map(|change| (round.number, change)));
                self.rounds.push(round);
            }
        }
        self
    }

    /// Arrivals and departures in all.
    fn turnover(&self) -> u32 {
        self.rounds.iter().flat_map(|round| [round.arrivals, round.departures]).flatten().sum()
    }

    fn gaps(&self) -> usize {
        self.rounds.iter().filter(|round| round.follows_gap).count()
    }
}

/// A network in which a node answers unless it `is_away` at that second.
fn scripted(network: &Arc<Network>, is_away: impl Fn(SocketAddrV4, u64) -> bool) -> impl World {
    tampered(network, 0.0, move |exchange: Exchange, queue: &mut DeliveryQueue| {
        if !is_away(exchange.to, (exchange.now - start()).as_secs()) {
            pass_on(exchange, queue);
        }
    })
}

fn contacts(network: &Network) -> Vec<Contact> {
    network.nodes().map(|node| network.contact(node)).collect()
}

#[test]
fn only_the_nodes_that_come_or_go_are_reported() {
    let network = network(100, 0.0);
    let [returning, late] = [3, 60].map(|node| network.contact(node));
    let world = scripted(&network, |to, second| {
        to == returning.address() && (500..1100).contains(&second)
            || to == late.address() && second < 800
    });
    let watch = Watch::new(config(Scope::Peers), EVERY, &network, world).until(6 * EVERY);
    let expected = [
        (2, Change::Closed { id: returning.id, departed: true }),
        (3, Change::Opened { contact: late, arrived: true }),
        (4, Change::Opened { contact: returning, arrived: true }),
    ];
    assert_eq!(watch.changes, expected);
    let sizes: Vec<_> = watch.rounds.iter().map(|round| round.online).collect();
    assert_eq!(sizes, [99, 99, 98, 99, 100, 100]);
}

#[test]
fn a_node_at_a_new_port_keeps_its_session() {
    let network = network(60, 0.0);
    let old = network.contact(7);
    let new = Contact { udp_port: 9, ..old };
    let world = tampered(&network, 0.0, |mut exchange: Exchange, queue: &mut DeliveryQueue| {
        if exchange.now > after(400) {
            if let Some(Message::Res { contacts, .. }) = &mut exchange.reply {
                contacts.iter_mut().filter(|it| **it == old).for_each(|it| *it = new);
            }
            match exchange.request {
                Message::Req { target, .. } if exchange.to == new.address() => {
                    exchange.reply = Some(Message::Res { target, contacts: Vec::new() });
                }
                _ if exchange.to == old.address() => return,
                _ => {}
            }
        }
        pass_on(exchange, queue);
    });
    let watch = Watch::new(config(Scope::Peers), EVERY, &network, world).until(4 * EVERY);
    assert_eq!(watch.changes, [(2, Change::Moved(new))]);
}

#[test]
fn rounds_without_a_pause_and_a_restart_stay_within_the_flood_limits() {
    let network = network(30, 0.0);
    let world = tampered(&network, 0.0, pass_on);
    let mut watch = Watch::new(config(Scope::Peers), 1, &network, world).until(200);
    let last_round = watch.monitor.last_round();
    watch.monitor = Monitor::new(config(Scope::Peers), Duration::from_secs(1), watch.driver.now());
    watch.monitor.resume(last_round, &contacts(&network));
    let watch = watch.until(400);
    assert_eq!(watch.driver.world.responder.drops.get(DropReason::Flood), 0);
    // Two requests a round, at one every 6.6 s.
    assert!(watch.rounds.len() >= 30, "{}", watch.rounds.len());
    assert_eq!(watch.turnover(), 0);
}

#[test]
fn an_outage_is_never_a_departure_wherever_it_falls() {
    // At 300 requests a second, so many nodes keep a round busy for some seconds.
    let network = network(400, 0.2);
    for (from, length, gaps) in [(590, 7200, 1), (601, 7200, 1), (601, 20, 0), (601, 200, 0)] {
        let world = scripted(&network, |_, second| (from..from + length).contains(&second));
        let watch = Watch::new(config(Scope::Peers), EVERY, &network, world);
        let watch = watch.until(from + length + 2 * EVERY);
        assert_eq!((watch.turnover(), watch.gaps()), (0, gaps), "{length} s from {from}");
        assert!(watch.rounds.iter().all(|round| round.online == 400));
        assert!(watch.rounds.last().unwrap().start > after(from + length));
    }
}

#[test]
fn a_suspend_in_a_round_is_a_gap_that_cuts_every_session() {
    const WAKING: u64 = 30_000;
    let network = network(50, 0.2);
    let leaver =
        contacts(&network).into_iter().zip(0..).find(|it| network.is_live(it.1)).unwrap().0;
    let world = || scripted(&network, |to, second| to == leaver.address() && second > 1000);
    let mut watch = Watch::new(config(Scope::Peers), EVERY, &network, world()).until(EVERY + 2);
    assert!(watch.monitor.counts().is_some(), "no round is under way");
    watch.driver = VirtualDriver::new(world(), at_rate(300), after(WAKING));
    watch.monitor.handle_timeout(after(WAKING));
    let watch = watch.until(WAKING + EVERY);
    assert_eq!((watch.rounds.len(), watch.gaps(), watch.turnover()), (2, 1, 0));
    let cut = watch.changes.iter().filter(|it| matches!(it.1, Change::Closed { .. })).count();
    assert_eq!((cut, watch.rounds[1].online), (50, 49));
}

#[test]
fn heavy_loss_makes_no_departures() {
    let network = network(100, 0.0);
    let world = tampered(&network, 0.2, pass_on);
    let watch = Watch::new(config(Scope::Peers), EVERY, &network, world).until(100 * EVERY);
    assert_eq!(watch.rounds.len(), 100);
    assert!(watch.rounds.iter().all(|round| round.departures.unwrap_or(0) == 0));
}

#[test]
fn slow_nodes_dead_ports_and_liars_make_no_turnover() {
    let network = Arc::new(Network::new(500, 0.2, 7).unwrap().roughened(true));
    let world = Responder::new(network.clone(), network.default_loss(), 1);
    let watch = Watch::new(config(Scope::Peers), EVERY, &network, world).until(20 * EVERY);
    let sizes: Vec<_> = watch.rounds.iter().map(|round| round.online).collect();
    assert_eq!((sizes, watch.turnover()), (vec![500; 20], 0));
}

#[test]
fn an_address_that_answers_under_two_ids_is_no_arrival_and_no_departure() {
    let network = network(50, 0.0);
    let real = network.contact(9);
    let alias = Contact { id: real.id ^ Distance::new(1), ..real };
    let world = tampered(&network, 0.0, |mut exchange: Exchange, queue: &mut DeliveryQueue| {
        if (after(400)..after(800)).contains(&exchange.now)
            && exchange.to == real.address()
            && let Message::Req { target, .. } = exchange.request
        {
            exchange.reply = Some(Message::Res { target, contacts: vec![alias] });
        }
        pass_on(exchange, queue);
    });
    let watch = Watch::new(config(Scope::Peers), EVERY, &network, world).until(4 * EVERY);
    let expected = [
        (2, Change::Closed { id: real.id, departed: false }),
        (3, Change::Opened { contact: real, arrived: false }),
    ];
    assert_eq!((&watch.changes[..], watch.rounds[2].unjudged), (&expected[..], 2));
}

#[test]
fn a_zone_is_found_again_after_all_its_nodes_left_and_rounds_do_not_grow() {
    let network = network(2000, 0.0);
    let config = Config { zone: "58/5".parse().unwrap(), ..config(Scope::Peers) };
    let inside: Vec<_> =
        contacts(&network).into_iter().filter(|it| config.zone.contains(it.id)).collect();
    let world = scripted(&network, |to, second| {
        (500..1100).contains(&second) && inside.iter().any(|it| it.address() == to)
    });
    let watch = Watch::new(config, EVERY, &network, world).until(20 * EVERY);
    let all = inside.len() as u32;
    let sizes: Vec<_> = watch.rounds.iter().map(|round| round.online).collect();
    assert_eq!(sizes[..6], [all, all, 0, 0, all, all]);
    assert!(watch.rounds[19].requests < watch.rounds[5].requests * 11 / 10);
}

#[test]
fn a_node_that_may_no_longer_be_asked_has_not_departed() {
    let network = network(50, 0.0);
    let world = tampered(&network, 0.0, pass_on);
    let mut watch = Watch::new(config(Scope::Peers), EVERY, &network, world).until(EVERY / 2);
    let (blocked, last_round) = (network.contact(5), watch.monitor.last_round());
    let reachable = Arc::new(move |to| to != blocked.address());
    let (every, now): (_, Time) = (Duration::from_secs(EVERY), watch.driver.now());
    watch.monitor = Monitor::new(Config { reachable, ..config(Scope::Peers) }, every, now);
    watch.monitor.resume(last_round, &contacts(&network));
    let watch = watch.until(2 * EVERY);
    assert_eq!(watch.changes, [(1, Change::Closed { id: blocked.id, departed: false })]);
    assert_eq!(watch.rounds[1].start.second(), after(EVERY).second());
}
