//! A generated KAD network. Unless its tables were grown, they are derived from the seed when
//! asked.

use std::net::{Ipv4Addr, SocketAddrV4};
use std::ops::Range;
use std::sync::Arc;

use super::like::Like;
use super::presence::Presence;
use super::rough::{Quirk, ROUGH_LOSS, Rough};
use super::round_trips::RoundTrips;
use super::tables::{Tables, nodes_with_stale};
use crate::id::Id;
use crate::kad::Layout;
use crate::kad::population::{NodeIndex, Population};
use crate::random;
use crate::time::Time;
use crate::wire::Contact;

/// The /24s of 127.1.0.0 to 127.254.255.0; the rest of loopback is left to others.
const SUBNETS: u32 = 254 * 256;
const FIRST_SUBNET: u32 = 127 << 16 | 1 << 8;
/// As many as there are addresses.
pub const MAX_NODES: u32 = SUBNETS * 254;

pub const VERSION: u8 = 8;
pub const TCP_PORT: u16 = 4662;
pub const UDP_PORT: u16 = 4672;

#[derive(Debug)]
pub struct Network {
    tables: Tables,
    /// Without it, every node is an honest eMule on a good line.
    rough: Option<Rough>,
    pub(super) round_trips: RoundTrips,
    /// Whether its nodes contact a client that has greeted one of them.
    pub(super) sends_requests: bool,
    seed: u64,
    port: u16,
}

#[derive(Debug, thiserror::Error)]
#[error("a generated network has addresses for only {MAX_NODES} nodes, stale ones included")]
pub struct TooLarge;

impl Network {
    /// `size` nodes that answer, and as many dead ones as make up `stale_share` of all contacts.
    pub fn new(size: u32, stale_share: f64, seed: u64) -> Result<Self, TooLarge> {
        let nodes = u32::try_from(nodes_with_stale(size, stale_share)).ok();
        let nodes = nodes.filter(|&nodes| nodes <= MAX_NODES).ok_or(TooLarge)?;
        Ok(Self::of(Tables::uniform(Layout::KAD, size, nodes, seed), seed))
    }

    /// Each node hands out its table. Those without one never answer.
    pub fn stored(population: Population, tables: Vec<Option<Vec<NodeIndex>>>, seed: u64) -> Self {
        Self::of(Tables::stored(population, tables), seed)
    }

    fn of(tables: Tables, seed: u64) -> Self {
        let (rough, round_trips, sends_requests) = Default::default();
        Self { tables, rough, round_trips, sends_requests, seed, port: UDP_PORT }
    }

    /// As [`Network::new`], with the buckets of a profile and with further nodes that answer.
    pub fn like(
        like: &Like,
        (size, stale_share): (u32, f64),
        planted: &[Id],
        seed: u64,
    ) -> Result<Self, TooLarge> {
        let tables = Self::new(size, stale_share, seed)?.tables.with_nodes(planted);
        let has_addresses = tables.population.len() <= MAX_NODES;
        has_addresses.then(|| Self::of(tables.like(like, size), seed)).ok_or(TooLarge)
    }

    /// About `size` nodes that answer at any time, while others come and go. Contacts that have
    /// left are part of the `stale_share`; nodes that never answer make up the rest.
    pub fn churning(like: &Like, size: u32, stale_share: f64, seed: u64) -> Result<Self, TooLarge> {
        let (lag, departed) = Presence::lag_for(stale_share, like.sessions());
        let unreachable = (1.0 - (1.0 - stale_share) / (1.0 - departed)).max(0.0);
        let mut tables = Self::new(size.saturating_mul(2), unreachable, seed)?.tables;
        let presence = Presence::new(tables.population.len(), like.sessions(), seed);
        tables.presence = Some(Arc::new(presence.with_lag(lag)));
        Ok(Self::of(tables.like(like, size), seed))
    }

    /// Makes some nodes slow, NATed, spamming or lying, and the link lossy.
    pub fn roughened(self, is_rough: bool) -> Self {
        Self { rough: is_rough.then(|| Rough::new(self.seed)), ..self }
    }

    pub fn with_round_trips(self, round_trips: RoundTrips) -> Self {
        Self { round_trips, ..self }
    }

    pub(super) fn rough(&self) -> Option<&Rough> {
        self.rough.as_ref()
    }

    pub fn quirk(&self, node: NodeIndex) -> Option<Quirk> {
        self.rough.as_ref()?.quirk(node)
    }

    /// The share of datagrams lost each way, unless the user gives one.
    pub fn default_loss(&self) -> f64 {
        if self.rough.is_some() { ROUGH_LOSS } else { 0.0 }
    }

    pub fn population(&self) -> &Population {
        &self.tables.population
    }

    /// Moves every node to this UDP port.
    pub fn on_port(self, port: u16) -> Self {
        Self { port, ..self }
    }

    /// Has NATs leave these ports in tables, which must be ports where nobody answers.
    pub(super) fn with_dead_ports(mut self, ports: Vec<u16>) -> Self {
        if let Some(rough) = &mut self.rough {
            rough.dead_ports = ports;
        }
        self
    }

    pub fn nodes(&self) -> Range<NodeIndex> {
        0..self.tables.population.len()
    }

    pub fn is_live(&self, node: NodeIndex) -> bool {
        self.tables.is_live(node)
    }

    pub fn answers_at(&self, node: NodeIndex, now: Time) -> bool {
        let is_online = |presence: &Presence| presence.absence(node, now.second()).is_none();
        self.is_live(node) && self.tables.presence.as_deref().is_none_or(is_online)
    }

    /// Neighbours get different /24s, as the limits of a real table demand.
    pub fn address(&self, node: NodeIndex) -> SocketAddrV4 {
        let ip = (FIRST_SUBNET + node % SUBNETS) << 8 | (1 + node / SUBNETS);
        SocketAddrV4::new(Ipv4Addr::from_bits(ip), self.port)
    }

    pub fn contact(&self, node: NodeIndex) -> Contact {
        let (id, ip) = (self.tables.population.id(node), *self.address(node).ip());
        Contact { id, ip, udp_port: self.port, tcp_port: TCP_PORT, version: VERSION }
    }

    pub fn node_at(&self, address: SocketAddrV4) -> Option<NodeIndex> {
        let bits = address.ip().to_bits();
        let subnet = (bits >> 8).checked_sub(FIRST_SUBNET).filter(|&subnet| subnet < SUBNETS)?;
        let node = (bits & 0xFF).checked_sub(1)? * SUBNETS + subnet;
        (address.port() == self.port && node < self.tables.population.len()).then_some(node)
    }

    /// What a nodes.dat of this network might hold: up to 200 nodes, at least one of them live.
    pub fn seeds(&self) -> Vec<Contact> {
        let mut random = random::stream(self.seed, &[2]);
        let count = self.nodes().len();
        let mut nodes: Vec<_> = rand::seq::index::sample(&mut random, count, count.min(200))
            .iter()
            .map(|m| m as NodeIndex)
            .collect();
        if !nodes.iter().any(|&node| self.is_live(node)) {
            nodes.pop();
            nodes.extend(self.nodes().find(|&node| self.is_live(node)));
        }
        nodes.into_iter().map(|node| self.contact(node)).collect()
    }

    /// A node as the owner's table holds it.
    fn listed(&self, owner: NodeIndex, node: NodeIndex) -> Contact {
        let dead_port = self.rough.as_ref().and_then(|rough| rough.dead_port(owner, node));
        Contact { udp_port: dead_port.unwrap_or(self.port), ..self.contact(node) }
    }

    /// What the owner replies when asked for its nearest contacts. Only a liar's reply differs
    /// from [`Network::nearest`].
    pub fn handed_out(
        &self,
        now: Time,
        owner: NodeIndex,
        target: Id,
        count: usize,
    ) -> Vec<Contact> {
        let mut contacts = self.nearest(now, owner, target, count);
        if let Some(rough) = &self.rough {
            rough.distort(owner, target, &mut contacts);
        }
        contacts
    }

    /// The owner's `count` contacts nearest to the target, in that order.
    pub fn nearest(&self, now: Time, owner: NodeIndex, target: Id, count: usize) -> Vec<Contact> {
        let (mut bucket, mut found) =
            (Vec::with_capacity(10), Vec::with_capacity(count.min(64) + 10));
        self.tables.nearest(now, owner, target, count, &mut bucket, &mut found);
        found.into_iter().map(|(_, node)| self.listed(owner, node)).collect()
    }

    /// The owner's full table, nearest first.
    #[cfg(test)]
    pub fn table(&self, owner: NodeIndex) -> Vec<Contact> {
        self.nearest(Time::ZERO, owner, self.tables.population.id(owner), usize::MAX)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashMap;

    use super::*;

    #[test]
    fn every_bucket_is_as_full_as_its_region_allows() {
        let network = Network::new(5000, 0.0, 1).unwrap();
        for owner in [0, 1234, 4999] {
            let id = network.contact(owner).id;
            let by_leaf = |contacts: Vec<Contact>| {
                let mut sizes = HashMap::new();
                for contact in contacts.iter().filter(|contact| contact.id != id) {
                    *sizes.entry(Layout::KAD.final_leaf(id.distance(contact.id))).or_insert(0) += 1;
                }
                sizes
            };
            let mut expected = by_leaf(network.nodes().map(|m| network.contact(m)).collect());
            expected.values_mut().for_each(|size| *size = 10.min(*size));
            assert_eq!(by_leaf(network.table(owner)), expected);
        }
    }

    #[test]
    fn a_reply_is_the_start_of_the_table_sorted_by_distance() {
        let network = Network::new(5000, 0.0, 1).unwrap();
        let mut table = network.table(77);
        for node in (0..5000).step_by(97) {
            let target = network.contact(node).id;
            table.sort_by_key(|contact| contact.id.distance(target));
            assert_eq!(network.nearest(Time::ZERO, 77, target, 31), table[..31]);
        }
    }

    #[test]
    fn a_churning_network_has_the_size_and_stale_share_asked_for() {
        [0.0, 0.05, 0.32, 0.8].into_iter().for_each(check_size_and_stale_share);
    }

    fn check_size_and_stale_share(wanted: f64) {
        let network = Network::churning(&Like::Uniform, 20_000, wanted, 1).unwrap();
        let now = Time::ZERO + std::time::Duration::from_secs(500_000);
        let online = network.nodes().filter(|&node| network.answers_at(node, now)).count();
        assert!((19_600..20_400).contains(&online), "{online}");
        let listed: Vec<_> = (0..500)
            .flat_map(|owner| {
                network.nearest(now, owner * 50, Id::new(u128::from(owner) << 119), 31)
            })
            .collect();
        let is_stale = |contact: &&Contact| {
            !network.answers_at(network.node_at(contact.address()).unwrap(), now)
        };
        let stale = listed.iter().filter(is_stale).count() as f64 / listed.len() as f64;
        assert!((stale - wanted).abs() < 0.02, "{stale}");
    }

    #[test]
    fn each_node_has_its_own_loopback_address() {
        let network = Network::new(70_000, 0.5, 1).unwrap();
        assert_eq!(network.nodes().filter(|&node| network.is_live(node)).count(), 70_000);
        for node in network.nodes() {
            let address = network.contact(node).address();
            assert!(address.ip().is_loopback());
            assert_eq!(network.node_at(address), Some(node));
        }
        assert_eq!(network.nodes().len(), 140_000);
        assert_eq!(network.node_at("127.0.0.1:4672".parse().unwrap()), None);
    }
}
