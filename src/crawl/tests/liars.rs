//! Peers that lie: about their tables, about who they are, and to direct the crawler at others.

use std::collections::{BTreeMap, HashMap};
use std::net::{Ipv4Addr, SocketAddrV4};
use std::sync::Arc;
use std::time::Duration;

use super::harness::*;
use crate::crawl::{Anomaly, Config, Outcome, Scope, Stop, Suspects};
use crate::id::{Distance, Id};
use crate::machine::{Driver, DropReason};
use crate::net::{AddressFilter, LOOPBACK, PacketFilter};
use crate::sim::{DeliveryQueue, Network};
use crate::time::Time;
use crate::wire::{Contact, Message};

const HONEST: u32 = 500;

/// Liars live in 127.0.66.0/24, where no generated node does.
fn liar(id: Id, host: u8, udp_port: u16) -> Contact {
    Contact { id, ip: Ipv4Addr::new(127, 0, 66, host), udp_port, tcp_port: 4662, version: 8 }
}

fn is_liar(ip: &Ipv4Addr) -> bool {
    ip.octets()[..3] == [127, 0, 66]
}

/// The honest network, and liars that answer as `lie` does, given the ID asked and the target.
fn with_liars(
    network: &Arc<Network>,
    mut lie: impl FnMut(Id, Id) -> Vec<Contact>,
) -> Tampered<impl FnMut(Exchange, &mut DeliveryQueue)> {
    tampered(network, 0.0, move |mut exchange, queue| {
        if let Message::Req { target, receiver, .. } = exchange.request
            && is_liar(exchange.to.ip())
        {
            exchange.reply = Some(Message::Res { target, contacts: lie(receiver, target) });
        }
        pass_on(exchange, queue);
    })
}

/// Flawless tables from a network that does not exist, with its nodes placed by `place`.
fn fiction(place: impl Fn(u32) -> SocketAddrV4) -> (Arc<Network>, impl Fn(Id, Id) -> Vec<Contact>) {
    let fake = Arc::new(Network::new(100_000, 0.0, 99).unwrap());
    (fake.clone(), move |owner, target| {
        let table = fake.nearest(Time::ZERO, fake.population().nearest(owner), target, 31);
        let moved = |contact: Contact| {
            let address = place(fake.node_at(contact.address()).unwrap());
            Contact { ip: *address.ip(), udp_port: address.port(), ..contact }
        };
        table.into_iter().map(moved).collect()
    })
}

/// An address of its own, where nobody answers.
fn nowhere(node: u32) -> SocketAddrV4 {
    SocketAddrV4::new(Ipv4Addr::from_bits(0x7F80_0000 + 64 * node), 9)
}

/// Checks that the crawl ended, and that the credible tables are exactly the honest ones.
/// Returns the others, by anomaly.
fn set_apart<W>(run: &Run<W>, network: &Network) -> BTreeMap<String, usize> {
    assert_eq!(run.crawler.stopped(), Some(Stop::Finished));
    let mut record = run.record.clone();
    let verdicts: Vec<_> = (0..record.peers.len() as u32)
        .map(|peer| record.visits.get(&peer).map(|visit| (visit.outcome, visit.anomaly)))
        .collect();
    let suspects = Suspects::among(&run.record.peers, &verdicts);
    let mut anomalies = BTreeMap::new();
    for visit in record.visits.values_mut() {
        visit.anomaly = suspects.anomaly(visit);
        if let Some(anomaly) = visit.anomaly {
            *anomalies.entry(format!("{anomaly:?}")).or_default() += 1;
        }
    }
    assert_eq!(record.check_proofs(network, Scope::Level4), 11 * HONEST as usize);
    anomalies
}

fn only(anomaly: Anomaly, peers: usize) -> BTreeMap<String, usize> {
    [(format!("{anomaly:?}"), peers)].into()
}

#[test]
fn a_table_without_end_is_cut_off() {
    let network = network(HONEST, 0.0);
    let mut invented = 0;
    // Whatever is asked, its 31 contacts prove nothing: they all lie in the deepest buckets.
    let world = with_liars(&network, |owner, target| {
        let mut contacts: Vec<_> = (0..31)
            .map(|place| {
                invented += 1;
                let address = nowhere(invented);
                let id = owner ^ Distance::new((1 << (20 + place)) + u128::from(invented));
                Contact { id, ip: *address.ip(), ..liar(id, 0, address.port()) }
            })
            .collect();
        contacts.sort_by_key(|contact| contact.id.distance(target));
        contacts
    });
    let seeds = [network.seeds(), vec![liar(Id::new(0), 1, 1)]].concat();
    let run = crawl(config(Scope::Full), world, &seeds);
    assert_eq!(set_apart(&run, &network).values().sum::<usize>(), 1);
    assert!(run.record.peers.len() <= HONEST as usize + 1 + 64 * 31);
}

#[test]
fn replies_in_the_wrong_shape_end_the_download() {
    let network = network(HONEST, 0.0);
    let (fake, tell) = fiction(nowhere);
    type Distortion = fn(&mut Vec<Contact>, Id);
    let shapes: [(Anomaly, Distortion); 4] = [
        (Anomaly::Disordered, |reply, _| reply.swap(3, 4)),
        (Anomaly::Disordered, |reply, _| reply[4].id = reply[3].id),
        (Anomaly::Disordered, |reply, _| *reply = reply.repeat(8)),
        (Anomaly::Overfull, |reply, target| {
            (0..).zip(reply).for_each(|(near, it)| it.id = target ^ Distance::new(near));
        }),
    ];
    for (anomaly, distort) in shapes {
        let world = with_liars(&network, |owner, target| {
            let mut reply = tell(owner, target);
            distort(&mut reply, target);
            reply
        });
        let seeds = [network.seeds(), vec![liar(fake.contact(0).id, 1, 1)]].concat();
        let run = crawl(config(Scope::Level4), world, &seeds);
        assert_eq!(set_apart(&run, &network), only(anomaly, 1));
        assert!(run.record.peers.len() <= HONEST as usize + 1 + 2 * 31);
    }
}

#[test]
fn a_flawless_table_of_invented_contacts_is_set_apart() {
    let network = network(HONEST, 0.0);
    let (fake, tell) = fiction(nowhere);
    let seeds = [network.seeds(), vec![liar(fake.contact(0).id, 1, 1)]].concat();
    let run = crawl(config(Scope::Level4), with_liars(&network, tell), &seeds);
    assert_eq!(run.crawler.counts().complete, u64::from(HONEST) + 1);
    assert_eq!(set_apart(&run, &network), only(Anomaly::Phantom, 1));
}

/// Every tenth invention is one more liar.
fn army(node: u32) -> SocketAddrV4 {
    let recruit = liar(Id::new(0), (node / 10 % 250) as u8 + 1, (node / 10) as u16 + 1);
    if node.is_multiple_of(10) { recruit.address() } else { nowhere(node) }
}

#[test]
fn liars_that_invent_more_liars_use_up_the_quota_of_their_subnet() {
    let network = network(HONEST, 0.0);
    let (fake, tell) = fiction(army);
    let seeds = [network.seeds(), vec![liar(fake.contact(0).id, 1, 1)]].concat();
    let run = crawl(config(Scope::Full), with_liars(&network, tell), &seeds);
    assert_eq!(set_apart(&run, &network), only(Anomaly::Inventive, 256));
    assert!(run.record.peers.len() <= HONEST as usize + 4096 + 256 * 31);
}

#[test]
fn a_crawl_that_holds_all_the_peers_it_may_ends_and_claims_no_bucket_wrongly() {
    let network = network(2000, 0.0);
    let run = crawl_honest(Config { max_peers: 1900, ..config(Scope::Level4) }, &network, 0.0);
    assert_eq!((run.record.peers.len(), run.crawler.is_full()), (1900, true));
    assert!((1..11 * 1900).contains(&run.record.check_proofs(&network, Scope::Level4)));
}

#[test]
fn forbidden_addresses_are_recorded_and_never_contacted() {
    let network = network(HONEST, 0.0);
    let blocked = Ipv4Addr::new(127, 99, 0, 0).to_bits()..=Ipv4Addr::new(127, 99, 0, 9).to_bits();
    let filter = AddressFilter::new(vec![LOOPBACK], vec![blocked]);
    let forbidden = "0.0.0.0:1 127.0.77.1:0 224.0.0.1:1 255.255.255.255:1 10.0.0.1:1 \
                     192.168.0.1:1 127.99.0.5:1";
    let forbidden: Vec<_> = forbidden.split(' ').map(|text| text.parse().unwrap()).collect();
    let (fake, tell) = fiction(|node| forbidden[node as usize % forbidden.len()]);
    let seeds = [network.seeds(), vec![liar(fake.contact(0).id, 1, 1)]].concat();
    let config = Config { reachable: filter.reachable(), ..config(Scope::Level4) };
    let run = Run::new(config, PacketFilter::new(filter, None), with_liars(&network, tell), &seeds)
        .finish();
    assert_eq!(set_apart(&run, &network), only(Anomaly::BogusAddress, 1));
    assert!(run.driver.world.log.iter().all(|(_, to)| !forbidden.contains(to)));
    assert_eq!(run.driver.drops().get(DropReason::FencedOutbound), 0);
    let fenced =
        || run.record.with(Outcome::Filtered).map(|visit| run.record.owner(visit).address());
    assert!(forbidden.iter().all(|address| fenced().any(|other| other == *address)));
}

#[test]
fn what_liars_can_aim_at_one_ip_or_one_subnet_is_capped() {
    let network = network(HONEST, 0.0);
    let (ip, subnet) = (Ipv4Addr::new(127, 0, 77, 1), Ipv4Addr::new(127, 0, 88, 0).to_bits());
    let (fake, tell) = fiction(|node| {
        let ip = if node % 2 == 0 { ip } else { Ipv4Addr::from_bits(subnet + node % 251) };
        SocketAddrV4::new(ip, (node / 2) as u16 + 1)
    });
    let liars = (1..=5).map(|host| liar(fake.contact(u32::from(host) * 9999).id, host, 1));
    let seeds: Vec<_> = network.seeds().into_iter().chain(liars).collect();
    let run = crawl(config(Scope::Full), with_liars(&network, tell), &seeds);
    assert_eq!(set_apart(&run, &network), only(Anomaly::Phantom, 5));

    let mut received: HashMap<u8, Vec<Time>> = HashMap::new();
    for (time, to) in run.driver.world.log.iter().filter(|(_, to)| to.ip().octets()[1] == 0) {
        received.entry(to.ip().octets()[2]).or_default().push(*time);
    }
    // At the one IP: the first peer that was listed, and the three listed most often.
    assert_eq!((received[&77].len(), received[&88].len()), (3 * 4, 3 * 256));
    // A client takes ten at once, and one more every 6 s.
    assert!(received[&77][11] - received[&77][0] > Duration::from_secs(12));
    assert!(run.record.with(Outcome::Crowded).count() > 2000);
}

/// Liars that pass an honest node's table off as their own.
fn crawl_with_copycats(liars: impl Fn(&Network) -> Vec<Contact>) -> BTreeMap<String, usize> {
    let network = network(HONEST, 0.0);
    let world = with_liars(&network, |owner, target| {
        network.nearest(Time::ZERO, network.population().nearest(owner), target, 31)
    });
    let seeds = [network.seeds(), liars(&network)].concat();
    set_apart(&crawl(config(Scope::Level4), world, &seeds), &network)
}

fn twin(network: &Network, node: u8) -> Id {
    network.contact(node.into()).id ^ Distance::new(1)
}

#[test]
fn one_address_with_many_ids_is_set_apart() {
    let one_port = |net: &Network| (1..=40).map(|n| liar(twin(net, n), 1, 1)).collect();
    // Three seeds are tried at once. Their answers settle it, so the others are not asked.
    assert_eq!(crawl_with_copycats(one_port), only(Anomaly::SharedAddress, 3));
    let one_ip = |net: &Network| (1..=9).map(|n| liar(twin(net, n), 1, n.into())).collect();
    assert_eq!(crawl_with_copycats(one_ip), only(Anomaly::SharedAddress, 9));
}

#[test]
fn one_id_at_many_addresses_is_set_apart() {
    let clones = |net: &Network| (1..=40).map(|host| liar(twin(net, 7), host, 1)).collect();
    assert_eq!(crawl_with_copycats(clones), only(Anomaly::SharedId, 40));
}

#[test]
fn listing_an_honest_nodes_id_or_address_casts_no_doubt_on_it() {
    let network = network(HONEST, 0.0);
    let victim = network.contact(7);
    let same_id = (1..=9).map(|udp_port| Contact { udp_port, ..victim });
    let same_address = (1..=5).map(|id| Contact { id: Id::new(id), ..victim });
    let seeds: Vec<_> = same_id.chain(same_address).chain(network.seeds()).collect();
    let run = crawl(config(Scope::Level4), with_liars(&network, |_, _| Vec::new()), &seeds);
    assert_eq!(set_apart(&run, &network), BTreeMap::new());
}

#[test]
fn a_peer_that_answers_from_another_address_is_not_believed() {
    let network = network(HONEST, 0.0);
    let (fake, tell) = fiction(nowhere);
    let world = tampered(&network, 0.0, |mut exchange, queue| {
        if let Message::Req { target, receiver, .. } = exchange.request
            && is_liar(exchange.to.ip())
        {
            exchange.reply = Some(Message::Res { target, contacts: tell(receiver, target) });
            exchange.to = network.contact(3).address();
        }
        pass_on(exchange, queue);
    });
    let seeds = [network.seeds(), vec![liar(fake.contact(0).id, 1, 1)]].concat();
    let run = crawl(config(Scope::Level4), world, &seeds);
    assert_eq!(set_apart(&run, &network), only(Anomaly::OtherAddress, 1));
    assert_eq!(run.record.peers.len(), HONEST as usize + 1);
}
