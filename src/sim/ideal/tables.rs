//! Routing tables that are never stored: a bucket is drawn anew, and alike, whenever it is needed.

use std::ops::{ControlFlow, Range};

use rand::Rng;

use crate::id::{Distance, Id};
use crate::random::{self, Random};
use crate::routing::diversity::sub_prefix_bits;
use crate::routing::{Region, Scheme};
use crate::sim::population::{Member, Population, bucket_key};
use crate::sim::scenario::Scenario;

/// A contact, and its distance from some target.
pub type Found = (Distance, Member);

pub struct IdealTables {
    pub scenario: Scenario,
    population: Population,
    seed: u64,
}

impl IdealTables {
    pub fn new(scenario: Scenario, seed: u64) -> Self {
        Self { scenario, population: Population::new(scenario.size, seed), seed }
    }

    pub fn population(&self) -> &Population {
        &self.population
    }

    /// Replaces `found` with the owner's `count` contacts nearest to the target, in that order.
    /// `bucket` is room to work in.
    pub fn nearest(
        &self,
        owner: Member,
        target: Id,
        count: usize,
        bucket: &mut Vec<Member>,
        found: &mut Vec<Found>,
    ) {
        let population = &self.population;
        let layout = &self.scenario.design.layout;
        found.clear();
        population.leaves(layout, population.id(owner), target, &mut |leaf, span| {
            self.draw(owner, leaf, span, bucket);
            found
                .extend(bucket.iter().map(|&other| (population.id(other).distance(target), other)));
            if found.len() < count { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        });
        if found.len() > count {
            found.select_nth_unstable(count);
            found.truncate(count);
        }
        found.sort_unstable();
    }

    /// Replaces `bucket` with the owner's contacts in a leaf, whose members are `span`.
    pub fn draw(&self, owner: Member, leaf: Region, span: Range<Member>, bucket: &mut Vec<Member>) {
        let capacity = self.scenario.design.layout.capacity(leaf);
        bucket.clear();
        if span.len() <= capacity || span.contains(&owner) {
            return bucket.extend(span.filter(|&member| member != owner));
        }
        let mut random = random::stream(self.seed, &[3, bucket_key(owner, leaf)]);
        let prefix = Prefix::of(self.population.id(owner) ^ leaf.nearest(), leaf.level.into());
        match self.scenario.scheme_of(self.scenario.group_of(self.seed, owner)) {
            Scheme::Standard => {}
            Scheme::Diverse => {
                let parts = prefix.parts(sub_prefix_bits(capacity)).map(|part| self.span(part));
                let occupied = parts.filter(|span| !span.is_empty());
                bucket.extend(occupied.map(|span| random.random_range(span)));
            }
            Scheme::Balanced => self.spread(prefix, capacity, &mut random, bucket),
        }
        while bucket.len() < capacity {
            let member = random.random_range(span.clone());
            if !bucket.contains(&member) {
                bucket.push(member);
            }
        }
    }

    fn span(&self, prefix: Prefix) -> Range<Member> {
        self.population.sharing(prefix.id, prefix.bits)
    }

    /// Deals `count` slots to the two halves of a subtree as evenly as their members allow.
    /// A coin gives away the odd one. A lone slot goes to any member, as it does in the client.
    fn spread(&self, prefix: Prefix, count: usize, random: &mut Random, bucket: &mut Vec<Member>) {
        if count == 0 {
            return;
        }
        let span = self.span(prefix);
        if span.len() <= count {
            return bucket.extend(span);
        }
        if count == 1 {
            return bucket.push(random.random_range(span));
        }
        let [low, high] = [0, 1].map(|bit| prefix.extended(1, bit));
        let members_low = self.span(low).len();
        let fair = (count + usize::from(random.random_bool(0.5))) / 2;
        let slots_low = fair.clamp(count.saturating_sub(span.len() - members_low), members_low);
        self.spread(low, slots_low, random, bucket);
        self.spread(high, count - slots_low, random, bucket);
    }
}

/// The IDs whose first `bits` bits are those of `id`. Its other bits are zero.
#[derive(Clone, Copy)]
struct Prefix {
    id: Id,
    bits: u32,
}

impl Prefix {
    fn of(id: Id, bits: u32) -> Self {
        Self { id: Id::new(id.get() & !u128::MAX.unbounded_shr(bits)), bits }
    }

    fn extended(self, more_bits: u32, value: u128) -> Self {
        let bits = self.bits + more_bits;
        Self { id: Id::new(self.id.get() | value << (128 - bits)), bits }
    }

    fn parts(self, more_bits: u32) -> impl Iterator<Item = Self> {
        (0..1 << more_bits).map(move |value| self.extended(more_bits, value))
    }
}
