use std::collections::BTreeMap;
use std::net::SocketAddrV4;
use std::num::NonZeroU32;
use std::sync::Arc;
use std::time::Duration;

use crate::crawl::{Config, Crawler, Event, Outcome, Scope, Visit};
use crate::machine::Driver;
use crate::net::{AddressFilter, LOOPBACK, PacketFilter};
use crate::sim::{DeliveryQueue, Network, OWN_ADDRESS, Responder, VirtualDriver, World};
use crate::time::Time;
use crate::wire::{self, Contact, Message};

pub fn start() -> Time {
    Time::ZERO + Duration::from_secs(1_000_000)
}

pub fn after(seconds: u64) -> Time {
    start() + Duration::from_secs(seconds)
}

/// The nodes that were called silent although they answer.
pub fn wrongly_silent(record: &Record, network: &Network) -> usize {
    let node = |visit| network.node_at(record.owner(visit).address()).unwrap();
    record.with(Outcome::Silent).filter(|visit| network.is_live(node(visit))).count()
}

pub fn at_rate(rate: u32) -> PacketFilter {
    PacketFilter::new(loopback(), NonZeroU32::new(rate))
}

pub fn loopback() -> AddressFilter {
    AddressFilter::new(vec![LOOPBACK], vec![])
}

pub fn config(scope: Scope) -> Config {
    Config::new(scope, 1, 500, loopback().reachable())
}

pub fn network(size: u32, stale: f64) -> Arc<Network> {
    Arc::new(Network::new(size, stale, 7).unwrap())
}

/// A request as it left the machine, with the reply that an honest node would give.
pub struct Exchange {
    pub now: Time,
    pub to: SocketAddrV4,
    pub request: Message,
    pub reply: Option<Message>,
}

/// A generated network whose replies pass through a test's hands.
pub struct Tampered<F> {
    pub responder: Responder,
    pub log: Vec<(Time, SocketAddrV4)>,
    tamper: F,
}

pub fn tampered<F: FnMut(Exchange, &mut DeliveryQueue)>(
    network: &Arc<Network>,
    loss: f64,
    tamper: F,
) -> Tampered<F> {
    Tampered { responder: Responder::new(network.clone(), loss, 1), log: Vec::new(), tamper }
}

impl<F: FnMut(Exchange, &mut DeliveryQueue)> World for Tampered<F> {
    fn receive(&mut self, now: Time, to: SocketAddrV4, datagram: &[u8], queue: &mut DeliveryQueue) {
        self.log.push((now, to));
        let mut bytes = Vec::new();
        let answered = self.responder.respond(now, OWN_ADDRESS, to, datagram, &mut bytes);
        let reply = answered.then(|| wire::decode(&bytes).unwrap());
        (self.tamper)(Exchange { now, to, request: wire::decode(datagram).unwrap(), reply }, queue);
    }
}

pub fn send_reply(queue: &mut DeliveryQueue, arrival: Time, from: SocketAddrV4, message: &Message) {
    let mut datagram = Vec::new();
    wire::encode(message, &mut datagram);
    queue.send(arrival, from, datagram);
}

pub fn pass_on(exchange: Exchange, queue: &mut DeliveryQueue) {
    if let Some(reply) = &exchange.reply {
        send_reply(queue, exchange.now + Duration::from_millis(50), exchange.to, reply);
    }
}

/// What a store would hold.
#[derive(Clone, Default)]
pub struct Record {
    pub peers: Vec<Contact>,
    pub visits: BTreeMap<u32, Visit>,
}

impl Record {
    pub fn take(&mut self, crawler: &mut Crawler) {
        for event in crawler.take_events() {
            match event {
                Event::Found(index, contact) => {
                    assert_eq!(index as usize, self.peers.len());
                    self.peers.push(contact);
                }
                Event::Visited(visit) => {
                    assert!(visit.table.iter().all(|&peer| (peer as usize) < self.peers.len()));
                    self.visits.insert(visit.peer, visit);
                }
            }
        }
    }

    pub fn with(&self, outcome: Outcome) -> impl Iterator<Item = &Visit> {
        self.visits.values().filter(move |visit| visit.outcome == outcome)
    }

    pub fn owner(&self, visit: &Visit) -> Contact {
        self.peers[visit.peer as usize]
    }

    /// Nearest first.
    pub fn table(&self, visit: &Visit) -> Vec<Contact> {
        let mut table: Vec<_> = visit.table.iter().map(|&peer| self.peers[peer as usize]).collect();
        table.sort_by_key(|contact| contact.id.distance(self.owner(visit).id));
        table
    }

    pub fn true_table(&self, visit: &Visit, network: &Network) -> Vec<Contact> {
        network.table(network.node_at(self.owner(visit).address()).unwrap())
    }

    /// Checks every claim of wholeness against the network; returns how many buckets it checked.
    pub fn check_proofs(&self, network: &Network, scope: Scope) -> usize {
        let mut checked = 0;
        for visit in
            self.visits.values().filter(|visit| visit.outcome.answered() && visit.anomaly.is_none())
        {
            let (seen, truth) = (self.table(visit), self.true_table(visit, network));
            let owner = self.owner(visit).id;
            let is_complete = visit.outcome == Outcome::Complete;
            if is_complete && scope == Scope::Full {
                assert_eq!(seen, truth);
            }
            for index in 5..=15 {
                let bucket = |table: &[Contact]| -> Vec<Contact> {
                    let inside = |c: &&Contact| c.id.distance(owner).get() >> 124 == index;
                    table.iter().filter(inside).copied().collect()
                };
                if visit.whole.contains(index as u8) {
                    assert_eq!(bucket(&seen), bucket(&truth));
                    checked += 1;
                } else {
                    assert!(!is_complete || scope == Scope::Peers);
                }
            }
        }
        checked
    }
}

pub struct Run<W> {
    pub crawler: Crawler,
    pub driver: VirtualDriver<W>,
    pub record: Record,
}

impl<W: World> Run<W> {
    pub fn new(config: Config, filter: PacketFilter, world: W, seeds: &[Contact]) -> Self {
        let mut crawler = Crawler::new(config, start());
        crawler.add_seeds(seeds, &[]);
        Self {
            crawler,
            driver: VirtualDriver::new(world, filter, start()),
            record: Record::default(),
        }
    }

    pub fn elapsed(&self) -> Duration {
        self.driver.now() - start()
    }

    pub fn until(mut self, is_enough: impl Fn(&Self) -> bool) -> Self {
        while self.crawler.stopped().is_none() && !is_enough(&self) {
            assert!(self.elapsed() < Duration::from_secs(4 * 3600), "the crawl does not end");
            self.driver.turn(&mut self.crawler).unwrap();
            self.record.take(&mut self.crawler);
        }
        self
    }

    pub fn finish(self) -> Self {
        self.until(|_| false)
    }
}

pub fn crawl<W: World>(config: Config, world: W, seeds: &[Contact]) -> Run<W> {
    Run::new(config, PacketFilter::new(loopback(), None), world, seeds).finish()
}

pub fn crawl_honest(config: Config, network: &Arc<Network>, loss: f64) -> Run<Responder> {
    crawl(config, Responder::new(network.clone(), loss, 1), &network.seeds())
}
