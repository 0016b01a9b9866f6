//! A generated KAD network. Only the IDs are stored; a table is derived from the seed when asked.

use std::net::{Ipv4Addr, SocketAddrV4};
use std::ops::{ControlFlow, Range};

use rand::Rng;
use rand::seq::SliceRandom;

use super::population::{Member, Population};
use crate::id::Id;
use crate::random;
use crate::routing::{Layout, Region};
use crate::wire::Contact;

/// The /24s of 127.1.0.0 to 127.254.255.0; the rest of loopback is left to others.
const SUBNETS: u32 = 254 * 256;
const FIRST_SUBNET: u32 = 127 << 16 | 1 << 8;
/// As many as there are addresses.
pub const MOST_MEMBERS: u32 = SUBNETS * 254;

const VERSION: u8 = 8;
const TCP_PORT: u16 = 4662;

#[derive(Debug)]
pub struct Network {
    population: Population,
    /// Members that are listed in tables and never answer.
    stale: Vec<bool>,
    seed: u64,
    port: u16,
}

#[derive(Debug, thiserror::Error)]
#[error(
    "a generated network has addresses for {MOST_MEMBERS} nodes, stale ones included; this one needs {0}"
)]
pub struct TooLarge(u64);

impl Network {
    /// `size` nodes that answer, and as many dead ones as make up `stale_share` of all contacts.
    pub fn new(size: u32, stale_share: f64, seed: u64) -> Result<Self, TooLarge> {
        let members = (f64::from(size) / (1.0 - stale_share)).round() as u64;
        let members =
            u32::try_from(members).ok().filter(|&n| n <= MOST_MEMBERS).ok_or(TooLarge(members))?;
        let mut stale: Vec<_> = (0..members).map(|member| member >= size).collect();
        stale.shuffle(&mut random::stream(seed, &[1]));
        Ok(Self { population: Population::new(members, seed), stale, seed, port: 4672 })
    }

    /// Moves every node to this UDP port.
    pub fn on_port(self, port: u16) -> Self {
        Self { port, ..self }
    }

    pub fn members(&self) -> Range<Member> {
        0..self.population.len()
    }

    pub fn is_live(&self, member: Member) -> bool {
        !self.stale[member as usize]
    }

    /// Neighbours get different /24s, as the limits of a real table demand.
    pub fn contact(&self, member: Member) -> Contact {
        let ip =
            Ipv4Addr::from_bits((FIRST_SUBNET + member % SUBNETS) << 8 | (1 + member / SUBNETS));
        let id = self.population.id(member);
        Contact { id, ip, udp_port: self.port, tcp_port: TCP_PORT, version: VERSION }
    }

    pub fn member_at(&self, address: SocketAddrV4) -> Option<Member> {
        let bits = address.ip().to_bits();
        let subnet = (bits >> 8).checked_sub(FIRST_SUBNET).filter(|&subnet| subnet < SUBNETS)?;
        let member = (bits & 0xFF).checked_sub(1)? * SUBNETS + subnet;
        (member < self.population.len() && address.port() == self.port).then_some(member)
    }

    /// What a nodes.dat of this network might hold: up to 200 members, at least one of them live.
    pub fn seeds(&self) -> Vec<Contact> {
        let mut random = random::stream(self.seed, &[2]);
        let count = self.members().len();
        let mut members: Vec<_> = rand::seq::index::sample(&mut random, count, count.min(200))
            .iter()
            .map(|m| m as Member)
            .collect();
        if !members.iter().any(|&member| self.is_live(member)) {
            members.pop();
            members.extend(self.members().find(|&member| self.is_live(member)));
        }
        members.into_iter().map(|member| self.contact(member)).collect()
    }

    /// The owner's `count` contacts nearest to the target, in that order.
    pub fn nearest(&self, owner: Member, target: Id, count: usize) -> Vec<Contact> {
        let mut contacts: Vec<Contact> = Vec::with_capacity(count.min(64) + 10);
        let mut bucket = Vec::with_capacity(10);
        self.population.leaves(
            &Layout::KAD,
            self.population.id(owner),
            target,
            &mut |leaf, span| {
                self.draw_bucket(owner, leaf, span, &mut bucket);
                let start = contacts.len();
                contacts.extend(bucket.iter().map(|&member| self.contact(member)));
                contacts[start..].sort_unstable_by_key(|contact| contact.id.distance(target));
                if contacts.len() < count {
                    ControlFlow::Continue(())
                } else {
                    ControlFlow::Break(())
                }
            },
        );
        contacts.truncate(count);
        contacts
    }

    /// A uniform sample of the leaf's region, the same at every call.
    fn draw_bucket(
        &self,
        owner: Member,
        leaf: Region,
        span: Range<Member>,
        bucket: &mut Vec<Member>,
    ) {
        bucket.clear();
        let capacity = Layout::KAD.capacity(leaf);
        if span.len() <= capacity || leaf.index == 0 {
            return bucket.extend(span.filter(|&member| member != owner));
        }
        let place = u64::from(owner) << 16 | u64::from(leaf.level) << 8 | u64::from(leaf.index);
        let mut random = random::stream(self.seed, &[3, place]);
        // Floyd's algorithm.
        for last in span.end - capacity as u32..span.end {
            let pick = random.random_range(span.start..=last);
            bucket.push(if bucket.contains(&pick) { last } else { pick });
        }
    }

    /// The owner's whole table, nearest first.
    #[cfg(test)]
    pub fn table(&self, owner: Member) -> Vec<Contact> {
        self.nearest(owner, self.population.id(owner), usize::MAX)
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
            let mut expected = by_leaf(network.members().map(|m| network.contact(m)).collect());
            expected.values_mut().for_each(|size| *size = 10.min(*size));
            assert_eq!(by_leaf(network.table(owner)), expected);
        }
    }

    #[test]
    fn a_reply_is_the_start_of_the_table_sorted_by_distance() {
        let network = Network::new(5000, 0.0, 1).unwrap();
        let mut table = network.table(77);
        for member in (0..5000).step_by(97) {
            let target = network.contact(member).id;
            table.sort_by_key(|contact| contact.id.distance(target));
            assert_eq!(network.nearest(77, target, 31), table[..31]);
        }
    }

    #[test]
    fn each_node_has_its_own_loopback_address() {
        let network = Network::new(70_000, 0.5, 1).unwrap();
        assert_eq!(network.members().filter(|&member| network.is_live(member)).count(), 70_000);
        for member in network.members() {
            let address = network.contact(member).address();
            assert!(address.ip().is_loopback());
            assert_eq!(network.member_at(address), Some(member));
        }
        assert_eq!(network.members().len(), 140_000);
        assert_eq!(network.member_at("127.0.0.1:4672".parse().unwrap()), None);
    }
}
