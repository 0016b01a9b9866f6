//! The nodes of a rough network: slow, behind a NAT, spamming, lying, or running eMule 0.70.
//!
//! The shares are assumptions, large enough for a wrong handling to show in the figures.

use std::net::Ipv4Addr;
use std::time::Duration;

use foldhash::HashMap;
use rand::Rng;

use crate::id::{Distance, Id};
use crate::kad::population::NodeIndex;
use crate::random::{self, Random};
use crate::time::Time;
use crate::wire::{self, Contact, Message, Opcode};

/// The share of datagrams that the link loses, each way.
pub const ROUGH_LOSS: f64 = 0.05;
/// The share of the tables that list a node behind a NAT under a port that has since closed.
const DEAD_PORT_SHARE: f64 = 0.4;
const SLOW_MILLISECONDS: std::ops::Range<u64> = 4000..12_000;
/// What a node that cuts its replies short still lists.
const TRUNCATED_CONTACTS: usize = 11;

/// How a node that answers departs from eMule 0.50 on a good line.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Quirk {
    /// Answers 4 to 12 s late.
    Slow,
    /// Its NAT rewrites ports, so some tables list a port where nobody listens.
    Nat,
    /// Sends each reply twice, along with replies that nobody asked for, and noise.
    Spammer,
    /// Lists invented contacts right beside any target.
    Poisoner,
    /// Hands out a well-formed table of invented contacts.
    Phantom,
    /// Lists fewer contacts than it was asked for, though it has more.
    Truncating,
    /// Charges all kinds of request from one IP to one flood budget.
    Emule070,
}

impl Quirk {
    const SHARES: [(Self, f64); 7] = [
        (Self::Slow, 0.05),
        (Self::Nat, 0.05),
        (Self::Spammer, 0.01),
        (Self::Poisoner, 0.003),
        (Self::Phantom, 0.003),
        (Self::Truncating, 0.003),
        (Self::Emule070, 0.3),
    ];
}

/// What makes a network rough. All of it follows from the seed.
#[derive(Debug)]
pub struct Rough {
    seed: u64,
    /// Ports on which no node listens.
    pub(super) dead_ports: Vec<u16>,
}

impl Rough {
    pub const DEAD_PORTS: u16 = 24;

    pub fn new(seed: u64) -> Self {
        let dead_ports = (0..Self::DEAD_PORTS).map(|offset| 50_000 + offset).collect();
        Self { seed: random::derive(seed, &[u64::from_be_bytes(*b"rough\0\0\0")]), dead_ports }
    }

    /// The stream for one node, or with `other` for one pair.
    fn stream(&self, node: NodeIndex, other: Option<NodeIndex>) -> Random {
        random::stream(self.seed, &[node.into(), other.map_or(u64::MAX, u64::from)])
    }

    pub fn quirk(&self, node: NodeIndex) -> Option<Quirk> {
        let mut draw: f64 = self.stream(node, None).random();
        Quirk::SHARES.into_iter().find_map(|(quirk, share)| {
            draw -= share;
            (draw < 0.0).then_some(quirk)
        })
    }

    /// The port under which the owner's table lists a node, if it is not the working one.
    pub fn dead_port(&self, owner: NodeIndex, node: NodeIndex) -> Option<u16> {
        let mut random = self.stream(node, Some(owner));
        (self.quirk(node) == Some(Quirk::Nat) && random.random_bool(DEAD_PORT_SHARE))
            .then(|| self.dead_ports[random.random_range(0..self.dead_ports.len())])
    }

    /// Turns an honest list of the owner's contacts into the one that it hands out.
    pub fn distort(&self, owner: NodeIndex, target: Id, contacts: &mut Vec<Contact>) {
        match self.quirk(owner) {
            Some(Quirk::Truncating) => contacts.truncate(TRUNCATED_CONTACTS),
            Some(Quirk::Poisoner) => {
                for (place, contact) in (1..).zip(contacts) {
                    self.invent(owner, contact, target ^ Distance::new(place));
                }
            }
            // Changing only the last bits keeps every contact in its bucket and in its place.
            Some(Quirk::Phantom) => {
                for contact in contacts {
                    self.invent(owner, contact, contact.id ^ Distance::new(1 + u128::from(owner)));
                }
            }
            _ => {}
        }
    }

    fn invent(&self, owner: NodeIndex, contact: &mut Contact, id: Id) {
        let mut random = self.stream(owner, Some(id.get() as u32 ^ (id.get() >> 96) as u32));
        (contact.id, contact.ip) = (id, unused_ip(random.random()));
    }

    /// How much later than others the node answers.
    pub fn delay(&self, node: NodeIndex, random: &mut impl Rng) -> Duration {
        match self.quirk(node) {
            Some(Quirk::Slow) => Duration::from_millis(random.random_range(SLOW_MILLISECONDS)),
            _ => Duration::ZERO,
        }
    }

    /// What a node sends besides its reply.
    pub fn spam(&self, sender: Contact, node: NodeIndex, reply: &[u8]) -> Vec<Vec<u8>> {
        if self.quirk(node) != Some(Quirk::Spammer) {
            return Vec::new();
        }
        let mut random = self.stream(node, Some(reply.len() as u32));
        let (target, mut invented) = (Id::new(random.random()), sender);
        self.invent(node, &mut invented, target);
        let mut unasked = Vec::new();
        wire::encode(&Message::Res { target, contacts: vec![invented] }, &mut unasked);
        let cut_short = unasked[..unasked.len() - 1].to_vec();
        let noise = (0..64).map(|_| random.random()).collect();
        vec![reply.to_vec(), unasked, cut_short, noise]
    }
}

/// An address in 127.255.0.0/16, where no node lives.
fn unused_ip(number: u16) -> Ipv4Addr {
    let [subnet, host] = number.to_be_bytes();
    Ipv4Addr::new(127, 255, subnet, 1 + host % 254)
}

/// The flood budgets of the nodes that run eMule 0.70 (`PacketTracking.cpp`). It shares no code
/// with the pacing of the client and the crawler, so that it can test them.
#[derive(Debug, Default)]
pub struct SharedBudgets {
    /// When each node's budget for an IP will be full again.
    full_at: HashMap<(NodeIndex, Ipv4Addr), Time>,
}

impl SharedBudgets {
    const CREDIT: Duration = Duration::from_secs(60);

    /// Charges a request, even one that is dropped, and says whether it is within the budget.
    pub fn admit(&mut self, now: Time, node: NodeIndex, from: Ipv4Addr, opcode: Opcode) -> bool {
        let seconds = match opcode {
            Opcode::Req => 6,
            Opcode::HelloReq | Opcode::SearchKeyReq => 20,
            Opcode::BootstrapReq | Opcode::Ping => 30,
            _ => return true,
        };
        let full_at = self.full_at.entry((node, from)).or_default();
        *full_at = now.max(*full_at) + Duration::from_secs(seconds);
        *full_at - now <= Self::CREDIT
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sim::Network;

    #[test]
    fn emule_070_charges_a_bootstrap_and_a_hello_to_the_routing_budget() {
        let mut budgets = SharedBudgets::default();
        let mut admit = |seconds, opcode| {
            budgets.admit(Time::ZERO + Duration::from_secs(seconds), 0, Ipv4Addr::LOCALHOST, opcode)
        };
        // 30 + 20 + 6 of the 60 s of credit leave no room for another routing request.
        assert!(admit(0, Opcode::BootstrapReq) && admit(0, Opcode::HelloReq));
        assert!(admit(0, Opcode::Req) && !admit(0, Opcode::Req));
        // The dropped request was charged too.
        assert!(!admit(7, Opcode::Req) && admit(14, Opcode::Req));
    }

    #[test]
    fn only_liars_hand_out_other_ids_and_only_nats_get_other_ports() {
        let network = Network::new(5000, 0.0, 1).unwrap().roughened(true);
        let (mut liars, mut dead_ports) = (0, 0);
        for owner in network.nodes() {
            let id = network.contact(owner).id;
            let (truth, told) = (
                network.nearest(Time::ZERO, owner, id, 31),
                network.handed_out(Time::ZERO, owner, id, 31),
            );
            let lies = matches!(
                network.quirk(owner),
                Some(Quirk::Poisoner | Quirk::Phantom | Quirk::Truncating)
            );
            assert_eq!(truth != told, lies);
            liars += u32::from(lies);
            for contact in truth.iter().filter(|it| network.node_at(it.address()).is_none()) {
                let node = network.population().nearest(contact.id);
                assert_eq!(network.quirk(node), Some(Quirk::Nat));
                dead_ports += 1;
            }
        }
        // 0.9% of 5,000 nodes, and 5% of 40% of 155,000 contacts.
        assert!((25..65).contains(&liars) && (2500..3700).contains(&dead_ports));
    }
}
