//! The bucket that a scheme would choose if it knew every node.

use std::ops::Range;

use rand::Rng;

use super::Random;
use crate::id::Id;
use crate::kad::diversity::sub_prefix_bits;
use crate::kad::population::Population;

/// The scheme does not describe its ideal bucket, so it can be simulated only with churn.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the scheme describes no ideal bucket, so it can be simulated only with churn")]
pub struct NoIdealBucket;

/// The IDs that start with some bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Subtree {
    /// Zero after the prefix.
    pub(crate) first: Id,
    pub(crate) bits: u32,
}

impl Subtree {
    pub(crate) fn around(id: Id, bits: u32) -> Self {
        Self { first: Id::new(id.get() & !u128::MAX.unbounded_shr(bits)), bits }
    }

    /// The length of its prefix.
    pub fn level(self) -> u32 {
        self.bits
    }

    /// The half with the lower IDs, then the other. A single ID is both its halves.
    pub fn halves(self) -> [Self; 2] {
        let mut halves = self.parts(1);
        [(); 2].map(|()| halves.next().unwrap_or(self))
    }

    /// The subtrees whose prefix is so many bits longer, as far as an ID has bits, and at most 32.
    pub fn parts(self, more_bits: u32) -> impl Iterator<Item = Self> {
        let bits = (self.bits + more_bits.min(32)).min(128);
        (0..1_u128 << (bits - self.bits)).map(move |value| Self {
            first: Id::new(self.first.get() | value.unbounded_shl(128 - bits)),
            bits,
        })
    }
}

/// An empty bucket whose region has more nodes than the bucket has slots.
pub struct IdealBucket<'a> {
    pub(crate) region: Subtree,
    pub(crate) capacity: usize,
    /// Nodes are numbered in the order of their IDs, so a subtree is a range of them.
    pub(crate) population: &'a Population,
    pub(crate) random: &'a mut Random,
    pub(crate) chosen: &'a mut Vec<u32>,
    /// No node from here on has been chosen. Schemes mostly choose in ascending order.
    pub(crate) unchosen_from: u32,
}

impl IdealBucket<'_> {
    /// The IDs that belong in it.
    pub fn region(&self) -> Subtree {
        self.region
    }

    /// How many contacts it can hold: the paper's k.
    pub fn capacity(&self) -> usize {
        self.capacity
    }

    /// Its region, split by the next ⌊log2 k⌋ bits.
    pub fn sub_prefixes(&self) -> impl Iterator<Item = Subtree> + use<> {
        self.region.parts(sub_prefix_bits(self.capacity))
    }

    /// How many nodes the network has in a part of the region.
    pub fn nodes_in(&self, subtree: Subtree) -> usize {
        self.population.sharing(subtree.first, subtree.bits).len()
    }

    /// Adds a uniformly random further node from a part of the region, if there is one and a slot.
    #[inline(always)]
    pub fn add_one(&mut self, subtree: Subtree) {
        let nodes = self.candidates(subtree);
        if nodes.is_empty() || self.chosen.len() == self.capacity {
            return;
        }
        if nodes.start < self.unchosen_from {
            return self.add_another(nodes);
        }
        self.unchosen_from = nodes.end;
        self.chosen.push(self.random.0.random_range(nodes));
    }

    #[cold]
    fn add_another(&mut self, nodes: Range<u32>) {
        let held = self.chosen.len();
        if self.chosen.iter().filter(|node| nodes.contains(node)).count() < nodes.len() {
            while self.chosen.len() == held {
                let node = self.random.0.random_range(nodes.clone());
                self.add(node);
            }
        }
    }

    /// Adds the nodes of a part of the region, as long as there are slots.
    pub fn add_all(&mut self, subtree: Subtree) {
        self.candidates(subtree).take(self.capacity).for_each(|node| self.add(node));
    }

    #[inline]
    fn add(&mut self, node: u32) {
        let is_new = node >= self.unchosen_from || !self.chosen.contains(&node);
        if is_new && self.chosen.len() < self.capacity {
            self.chosen.push(node);
            self.unchosen_from = self.unchosen_from.max(node + 1);
        }
    }

    /// A scheme may have kept a subtree of another bucket.
    #[inline(always)]
    fn candidates(&self, subtree: Subtree) -> Range<u32> {
        let is_inside = subtree.bits >= self.region.bits
            && subtree.first.distance(self.region.first).shared_bits() >= self.region.bits;
        if is_inside { self.population.sharing(subtree.first, subtree.bits) } else { 0..0 }
    }

    /// The random source of this bucket.
    pub fn random(&mut self) -> &mut Random {
        self.random
    }
}
