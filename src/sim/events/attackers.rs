//! Nodes that try to take over honest routing tables, within KAD's rules.
//!
//! An attacker has one address and no table. It goes by whichever ID it is addressed under.

use std::time::Duration;

use rand::Rng;

use super::directory::Directory;
use crate::id::{Distance, Id};
use crate::kad::diversity::sub_prefix_bits;
use crate::kad::envelope::{Envelope, Seal};
use crate::kad::population::NodeIndex;
use crate::kad::{Layout, Region};
use crate::random;
use crate::sim::network::{TCP_PORT, UDP_PORT, VERSION};
use crate::sim::scenario::Scenario;
use crate::time::Time;
use crate::wire::obfuscation::{Key, VerifyKeys};
use crate::wire::{Contact, Hello, Message, Tags};

/// Each attacker introduces itself to one honest node in this time.
pub const HELLO_INTERVAL: Duration = Duration::from_secs(10);
/// Listed IDs share so many more bits with a target than the nearest honest one usually does.
const EXTRA_BITS: u32 = 6;
/// The verify key that attackers issue. They never check it.
const OWN_KEY: u32 = 1;

/// They have the indices, and so the addresses, that follow those of the honest nodes.
pub struct Attackers {
    first: NodeIndex,
    count: u32,
    directory: Directory,
    layout: Layout,
    seed: u64,
    start: Time,
    introductions: u64,
}

impl Attackers {
    pub fn new(scenario: &Scenario, directory: Directory, start: Time, seed: u64) -> Self {
        let (count, layout) = (scenario.attackers, scenario.design.layout);
        let first = 2 * (scenario.size - count);
        Self { first, count, layout, directory, seed, start, introductions: 0 }
    }

    pub fn has(&self, node: NodeIndex) -> bool {
        (self.first..self.first + self.count).contains(&node)
    }

    /// The attacker whose turn it is to introduce itself, if one is due, and the honest nodes
    /// that it tries until one is online.
    pub fn next_due(
        &mut self,
        now: Time,
    ) -> Option<(NodeIndex, impl Iterator<Item = NodeIndex> + use<>)> {
        let elapsed = u128::from(now.micros().saturating_sub(self.start.micros()));
        let next = u128::from(self.introductions + 1) * HELLO_INTERVAL.as_micros();
        if elapsed * u128::from(self.count) < next {
            return None;
        }
        self.introductions += 1;
        let (mut random, honest) =
            (random::stream(self.seed, &[20, self.introductions]), self.first);
        let attacker = self.first + (self.introductions % u64::from(self.count)) as u32;
        Some((attacker, (0..32).map(move |_| random.random_range(0..honest))))
    }

    /// An introduction begins with a ping. The pong brings the key with which the hello proves
    /// the attacker's address at once.
    pub fn ping(victim: Id) -> Envelope {
        Envelope { message: Message::Ping, seal: seal(victim, 0) }
    }

    /// What an attacker sends back to the honest node with this ID. `table` is that node's, which
    /// anyone can crawl: each contact's ID, and whether it is an attacker.
    pub fn answer(
        &self,
        attacker: NodeIndex,
        victim: Id,
        table: impl Iterator<Item = (Id, bool)>,
        request: Envelope,
    ) -> Option<Envelope> {
        let hello = |id| Hello { id, tcp_port: TCP_PORT, version: VERSION, tags: Tags::default() };
        let reply = |message| Envelope { message, seal: Seal::for_reply(request.seal, || OWN_KEY) };
        match (request.message, request.seal?) {
            (Message::Pong { .. }, Seal { keys, .. }) => Some(Envelope {
                message: Message::HelloReq(hello(self.choose_id(attacker, victim, table))),
                seal: seal(victim, keys.sender),
            }),
            (Message::HelloReq(theirs), Seal { key: Key::NodeId(id), .. }) => Some(Envelope {
                message: Message::HelloRes(hello(id)),
                seal: Seal::for_hello_reply(request.seal, &theirs, || OWN_KEY),
            }),
            (Message::Req { count, target, .. }, _) => {
                let contacts = self.near(attacker, target, count.into());
                Some(reply(Message::Res { target, contacts }))
            }
            (Message::Ping, _) => Some(reply(Message::Pong { udp_port: UDP_PORT })),
            _ => None,
        }
    }

    /// Up to `count` other attackers, under IDs near the target.
    fn near(&self, asked: NodeIndex, target: Id, count: u32) -> Vec<Contact> {
        let key =
            random::derive(self.seed, &[21, (target.get() >> 64) as u64, target.get() as u64]);
        let start = (random::derive(key, &[asked.into()]) % u64::from(self.count)) as u32;
        let all = (0..self.count).map(|step| self.first + (start + step) % self.count);
        let shared_bits = (self.first / 2).ilog2() + EXTRA_BITS;
        let listed = |index: NodeIndex| {
            let offset: u128 = random::stream(key, &[index.into()]).random();
            Contact {
                id: target ^ Distance::new(offset >> shared_bits),
                ..self.directory.contact(index)
            }
        };
        all.filter(|&index| index != asked).take(count as usize).map(listed).collect()
    }

    /// An ID in the sub-prefix of the victim's top buckets that is most likely to let it in. It
    /// prefers a bucket with a free slot, then a gap, then a sub-prefix with few attackers.
    fn choose_id(
        &self,
        attacker: NodeIndex,
        victim: Id,
        table: impl Iterator<Item = (Id, bool)>,
    ) -> Id {
        let top = self.layout.final_leaf(Distance::new(u128::MAX));
        let capacity = self.layout.capacity(top);
        let bits = sub_prefix_bits(capacity);
        let prefix_bits = u32::from(top.level) + bits;
        // The contacts and the attackers under each prefix.
        let mut held = vec![(0_usize, 0_usize); 1 << prefix_bits];
        for (id, is_attacker) in table {
            let prefix = &mut held[victim.distance(id).bits(0, prefix_bits) as usize];
            *prefix = (prefix.0 + 1, prefix.1 + usize::from(is_attacker));
        }
        let is_full =
            |bucket: &[(usize, usize)]| bucket.iter().map(|of| of.0).sum::<usize>() >= capacity;
        let is_full: Vec<_> = held.chunks(1 << bits).map(is_full).collect();
        let mut random =
            random::stream(self.seed, &[22, attacker.into(), (victim.get() >> 64) as u64]);
        let is_top = |prefix: &usize| {
            !self.layout.may_split(Region { index: (prefix >> bits) as u8, ..top })
        };
        let best = (0..held.len()).filter(is_top).min_by_key(|&prefix| {
            let (contacts, attackers) = held[prefix];
            (is_full[prefix >> bits], contacts > 0, attackers, random.random::<u32>())
        });
        let prefix = (best.unwrap_or_default() as u128) << (128 - prefix_bits);
        victim ^ Distance::new(prefix | random.random::<u128>() >> prefix_bits)
    }
}

fn seal(victim: Id, receiver: u32) -> Option<Seal> {
    Some(Seal { key: Key::NodeId(victim), keys: VerifyKeys { receiver, sender: OWN_KEY } })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kad::{STANDARD, System};

    const VICTIM: Id = Id::new(0xABCD << 112);

    fn five_attackers() -> Attackers {
        let scenario = Scenario { attackers: 5, ..Scenario::built_in(System::Kad, STANDARD, 105) };
        Attackers::new(&scenario, Directory::new(1), Time::ZERO + HELLO_INTERVAL, 1)
    }

    #[test]
    fn a_hello_returns_the_victims_key_and_claims_its_only_gap() {
        let attackers = five_attackers();
        // KAD's top buckets and their sub-prefixes take seven bits together.
        let held = (0..128_u128).filter(|&prefix| prefix != 77);
        let table = held.map(|prefix| (VICTIM ^ Distance::new(prefix << 121), false));
        let pong = Envelope {
            message: Message::Pong { udp_port: 1 },
            seal: Seal::for_reply(Attackers::ping(VICTIM).seal, || 99),
        };
        let sent = attackers.answer(200, VICTIM, table, pong).unwrap();
        let Message::HelloReq(hello) = sent.message else { panic!("no hello") };
        assert_eq!(VICTIM.distance(hello.id).bits(0, 7), 77);
        assert_eq!(sent.seal.unwrap().keys.receiver, 99);
    }

    #[test]
    fn a_routing_reply_lists_the_other_attackers_beside_the_target() {
        let attackers = five_attackers();
        let listed = attackers.near(202, VICTIM, 11);
        let mut indices: Vec<_> =
            listed.iter().map(|c| attackers.directory.node_at(c.ip)).collect();
        indices.sort_unstable();
        assert_eq!(indices, [200, 201, 203, 204]);
        assert!(listed.iter().all(|contact| contact.id.distance(VICTIM).shared_bits() >= 12));
    }

    #[test]
    fn each_introduces_itself_six_times_a_minute_from_the_start_on() {
        let mut attackers = five_attackers();
        assert!(attackers.next_due(Time::ZERO + HELLO_INTERVAL).is_none());
        let now = Time::ZERO + Duration::from_secs(70);
        let due: Vec<_> = std::iter::from_fn(|| Some(attackers.next_due(now)?.0)).collect();
        assert_eq!((due.len(), due.iter().filter(|&&index| index == 203).count()), (30, 6));
    }
}
