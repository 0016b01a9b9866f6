//! Clusters that were planted among random IDs, and networks that have none.

use std::net::Ipv4Addr;

use rand::Rng;
use statrs::distribution::{Binomial, DiscreteCDF};

use super::scan::ln_upper_tail;
use super::*;
use crate::analyze::peers::Peer;
use crate::crawl::Zone;
use crate::files::keywords::KeywordList;
use crate::random::{self, Random};
use crate::report::Section;
use crate::store::export::Addresses;
use crate::store::fixture::contact;
use crate::wire::Contact;

const KAD_SIZE: usize = 300_000;

/// Peers that answered, each in a /24 of its own unless a test moves it.
struct Network {
    peers: Vec<Peer>,
    random: Random,
    zone: Zone,
    is_finished: bool,
}

impl Network {
    fn honest(size: usize, seed: u64) -> Self {
        Self::in_zone(Zone::default(), size, seed)
    }

    fn in_zone(zone: Zone, size: usize, seed: u64) -> Self {
        let random = random::stream(seed, &[]);
        let mut network = Self { peers: Vec::new(), random, zone, is_finished: true };
        for _ in 0..size {
            let id = zone.random_id(&mut network.random);
            network.add(id);
        }
        network
    }

    fn add(&mut self, id: Id) {
        let ip = Ipv4Addr::from_bits(0x0a00_0001 + ((self.peers.len() as u32) << 8));
        let (contact, outcome) = (Contact { id, ip, ..contact(0, 0) }, Some(Outcome::Complete));
        self.peers.push(Peer { contact, status: Status::Reachable, outcome, listings: 5 });
    }

    /// Adds nodes that have at least `bits` bits of the target.
    fn plant(&mut self, target: Id, bits: u32, count: usize) -> &mut [Peer] {
        let start = self.peers.len();
        for _ in 0..count {
            let noise = self.random.random::<u128>().unbounded_shr(bits);
            self.add(Id::new(target.get() ^ noise));
        }
        &mut self.peers[start..]
    }

    fn analyse(&self, keywords: &[Keyword]) -> IdAnalysis {
        let crawl = CrawledPeers::new(self.zone, self.is_finished, self.peers.clone());
        IdAnalysis::of(&[&crawl], keywords, &Addresses::Raw.names([0; 16]))
    }
}

fn words() -> Vec<Keyword> {
    KeywordList::builtin().keywords
}

fn sorted_ids(peers: &[Peer]) -> Vec<Id> {
    let mut ids: Vec<_> = peers.iter().map(|peer| peer.contact.id).collect();
    ids.sort();
    ids
}

fn leave_unanswered(peers: &mut [Peer], outcome: Outcome, status: Status) {
    peers.iter_mut().for_each(|peer| (peer.outcome, peer.status) = (Some(outcome), status));
}

#[test]
fn the_tail_equals_the_binomial_distributions() {
    for (count, trials, chance) in [(2, 5, 0.25), (8, 300_000, 1e-6), (1300, 300_000, 0.0039)] {
        let expected = Binomial::new(chance, trials).unwrap().sf(count - 1).ln();
        assert!((ln_upper_tail(count, trials, chance).unwrap() - expected).abs() < 1e-6);
    }
    // Both of two IDs have a given prefix of 127 bits.
    let tiny = ln_upper_tail(2, 2, (-127_f64).exp2()).unwrap();
    assert!((tiny / std::f64::consts::LN_2 + 254.0).abs() < 1e-9);
}

#[test]
fn eight_ids_around_a_keyword_are_found_among_300_000_and_named() {
    let (mut network, words) = (Network::honest(KAD_SIZE, 1), words());
    let planted = [(7, 96), (200, 40), (400, 24)]
        .map(|(word, bits)| (word, bits, sorted_ids(network.plant(words[word].target, bits, 8))));
    let clusters = network.analyse(&words).clusters;
    assert_eq!(clusters.len(), planted.len(), "{clusters:?}");
    for (cluster, (word, bits, ids)) in clusters.iter().zip(planted) {
        assert_eq!((cluster.nodes, &cluster.ids, &cluster.keyword), (8, &ids, &words[word].word));
        assert_eq!(cluster.bits, ids[0].distance(ids[7]).shared_bits());
        assert!(cluster.prefix.distance(words[word].target).shared_bits() >= bits);
    }
}

#[test]
fn a_list_finds_groups_too_small_for_the_search_of_all_prefixes() {
    let (mut network, words) = (Network::honest(20_000, 2), words());
    let one = sorted_ids(network.plant(words[1].target, 128, 1));
    let three = sorted_ids(network.plant(words[2].target, 22, 3));
    assert!(network.analyse(&[]).clusters.is_empty());
    let found: Vec<_> =
        network.analyse(&words).clusters.into_iter().map(|it| (it.keyword, it.ids)).collect();
    assert_eq!(found, [(words[1].word.clone(), one), (words[2].word.clone(), three)]);
}

#[test]
fn ids_at_unequal_distances_are_one_cluster_and_get_no_word_by_chance() {
    let (mut network, target) = (Network::honest(5000, 3), Id::new(u128::MAX / 7));
    network.plant(target, 112, 6);
    network.plant(target, 96, 1);
    network.plant(target, 60, 1);
    let clusters = network.analyse(&words()).clusters;
    let found: Vec<_> = clusters.iter().map(|it| (it.nodes, it.keyword.clone())).collect();
    assert_eq!(found, [(8, None)]);
}

#[test]
fn a_flooded_zone_is_one_cluster_and_is_not_named_after_a_word_that_lies_in_it() {
    let mut network = Network::honest(20_000, 4);
    let first = Id::new(0x5b << 120);
    network.plant(first, 8, 500);
    let inside = network.peers.iter().filter(|it| it.contact.id.get() >> 120 == 0x5b).count();
    let analysis = network.analyse(&words());
    let [cluster] = &analysis.clusters[..] else { panic!("{:?}", analysis.clusters) };
    assert_eq!((cluster.prefix, cluster.bits, cluster.nodes), (first, 8, inside as u64));
    assert_eq!(cluster.keyword, None);
    let density = &analysis.id_density[0];
    assert_eq!((density.nodes[0x5b], density.range_of(first)), (inside as u64, Some(0x5b)));
}

fn false_alarms(networks: u64, size: usize) -> usize {
    let words = words();
    let alarms = |&seed: &u64| !Network::honest(size, seed).analyse(&words).clusters.is_empty();
    (0..networks).filter(alarms).count()
}

#[test]
fn honest_networks_raise_no_more_alarms_than_promised() {
    assert!(false_alarms(200, 2000) <= 2);
}

#[test]
#[ignore = "takes minutes"]
fn honest_networks_of_kads_size_raise_no_more_alarms_than_promised() {
    const NETWORKS: u64 = 300;
    let alarms = false_alarms(NETWORKS, KAD_SIZE);
    println!("{alarms} of {NETWORKS} networks raised an alarm");
    assert!(alarms as f64 <= NETWORKS as f64 * FALSE_ALARM_CHANCE);
}

#[test]
fn a_zone_is_judged_by_its_own_density() {
    let mut network = Network::in_zone("5b".parse().unwrap(), KAD_SIZE / 256, 5);
    assert!(network.analyse(&words()).clusters.is_empty());
    let planted = sorted_ids(network.plant(Id::new(0x5b77 << 112), 26, 8));
    assert_eq!(network.analyse(&[]).clusters[0].ids, planted);
}

#[test]
fn the_clumps_of_an_unfinished_crawl_are_no_clusters() {
    // The first replies of a crawl of 300,000 nodes: the neighbours of each seed.
    let mut network = Network::honest(20, 6);
    for seed in sorted_ids(&network.peers) {
        network.plant(seed, 13, 31);
    }
    assert_eq!(network.analyse(&[]).clusters.len(), 20);
    network.is_finished = false;
    let planted = sorted_ids(network.plant(Id::new(1 << 100), 96, 8));
    let found: Vec<_> = network.analyse(&[]).clusters.into_iter().map(|it| it.ids).collect();
    assert_eq!(found, [planted]);
}

#[test]
fn invented_ids_are_no_cluster() {
    let mut network = Network::honest(2000, 7);
    let victim = network.peers[0].contact.id;
    leave_unanswered(network.plant(victim, 120, 30), Outcome::Silent, Status::Hearsay);
    let unasked = network.plant(victim, 100, 30);
    leave_unanswered(unasked, Outcome::Crowded, Status::Untested);
    unasked.iter_mut().for_each(|peer| peer.listings = 1);
    assert!(network.analyse(&[]).clusters.is_empty());
}

#[test]
fn what_the_crawlers_caps_hid_is_said() {
    let mut network = Network::honest(2000, 8);
    // Two IDs answer at one address and port, and the crawler then asks no more there.
    let group = network.plant(Id::new(u128::MAX / 3), 22, 13);
    group.iter_mut().for_each(|peer| peer.contact.ip = Ipv4Addr::new(192, 0, 2, 7));
    group[..2].iter_mut().for_each(|peer| peer.status = Status::Doubtful);
    leave_unanswered(&mut group[2..12], Outcome::Crowded, Status::Untested);
    leave_unanswered(&mut group[12..], Outcome::Silent, Status::Stale);
    let analysis = network.analyse(&[]);
    let Cluster { nodes, addresses, crowded, unconfirmed, .. } = analysis.clusters[0];
    assert_eq!([nodes, addresses, crowded, unconfirmed], [2, 1, 10, 1]);
    let [subnet] = &analysis.dense_subnets[..] else { panic!() };
    assert_eq!((&*subnet.subnet, subnet.nodes, subnet.crowded), ("192.0.2.0/24", 2, 10));

    let mut section = Section::new("");
    analysis.describe(&mut section, "");
    assert!(format!("{section:?}").contains("left 10 more of these unasked"));
}

#[test]
fn subnets_and_shared_ids_stand_apart_from_clusters() {
    let mut network = Network::honest(2000, 9);
    for (subnet, ids) in [(2, 11), (3, 10)] {
        let peers = network.plant(Id::new(0), 0, ids).iter_mut().zip(1..);
        peers.for_each(|(peer, host)| peer.contact.ip = Ipv4Addr::new(192, 0, subnet, host));
    }
    let (copied, moved) = (Id::new(u128::MAX / 5), Id::new(u128::MAX / 9));
    network.plant(copied, 128, 3);
    network.plant(moved, 128, 2);
    let analysis = network.analyse(&[]);
    assert!(analysis.clusters.is_empty());
    let subnets: Vec<_> = analysis.dense_subnets.iter().map(|it| (&*it.subnet, it.nodes)).collect();
    assert_eq!(subnets, [("192.0.2.0/24", 11)]);
    let shared: Vec<_> = analysis.shared_ids.iter().map(|it| (it.id, it.addresses)).collect();
    assert_eq!(shared, [(copied, 3)]);
}
