//! A set of uniformly random IDs, sorted so that every subtree is a contiguous span.

use std::ops::{ControlFlow, Range};

use rand::Rng;
use rayon::slice::ParallelSliceMut;

use crate::id::Id;
use crate::kad::{Layout, Region};
use crate::random;

/// A node's position in the sorted IDs.
pub type NodeIndex = u32;

#[derive(Debug)]
pub struct Population {
    ids: Vec<Id>,
    /// Where the IDs with each `indexed_bits`-bit prefix start, and then their end.
    starts: Vec<NodeIndex>,
    indexed_bits: u32,
}

impl Population {
    pub fn new(size: u32, seed: u64) -> Self {
        let mut random = random::stream(seed, &[]);
        Self::of((0..size).map(|_| Id::new(random.random())).collect())
    }

    pub fn of(mut ids: Vec<Id>) -> Self {
        ids.par_sort_unstable();
        let indexed_bits = ids.len().max(2).ilog2();
        let mut starts = vec![0; (1 << indexed_bits) + 1];
        for id in &ids {
            starts[(id.get() >> (128 - indexed_bits)) as usize + 1] += 1;
        }
        for slot in 1..starts.len() {
            starts[slot] += starts[slot - 1];
        }
        Self { ids, starts, indexed_bits }
    }

    pub fn len(&self) -> u32 {
        self.ids.len() as u32
    }

    pub fn id(&self, node: NodeIndex) -> Id {
        self.ids[node as usize]
    }

    /// The nodes that share their first `bits` bits with `id`.
    #[inline(always)]
    pub fn sharing(&self, id: Id, bits: u32) -> Range<NodeIndex> {
        let free = u128::MAX.unbounded_shr(bits);
        let (first, last) = (id.get() & !free, id.get() | free);
        let slot = |value: u128| (value >> (128 - self.indexed_bits)) as usize;
        let span = self.starts[slot(first)]..self.starts[slot(last) + 1];
        if bits <= self.indexed_bits {
            return span;
        }
        let ids = &self.ids[span.start as usize..span.end as usize];
        let below = ids.partition_point(|id| id.get() < first) as u32;
        let through = ids.partition_point(|id| id.get() <= last) as u32;
        span.start + below..span.start + through
    }

    /// The node nearest to a target, of those that pass a test.
    pub fn nearest_where(&self, target: Id, test: impl Fn(NodeIndex) -> bool) -> Option<NodeIndex> {
        let mut subtrees = (0..=self.indexed_bits).rev().map(|bits| self.sharing(target, bits));
        subtrees.find_map(|span| {
            span.filter(|&node| test(node)).min_by_key(|&node| self.id(node).distance(target))
        })
    }

    #[cfg(test)]
    pub fn nearest(&self, target: Id) -> NodeIndex {
        self.nearest_where(target, |_| true).unwrap()
    }

    /// Visits the leaves of the owner's fully grown tree, nearest to the target first, each with
    /// the nodes that it could hold. The owner is among those of its own leaf.
    pub fn leaves(
        &self,
        layout: &Layout,
        owner: Id,
        target: Id,
        visit: &mut impl FnMut(Region, Range<NodeIndex>) -> ControlFlow<()>,
    ) {
        let _ = self.leaves_under(Region::ALL, layout, owner, target, visit);
    }

    fn leaves_under(
        &self,
        region: Region,
        layout: &Layout,
        owner: Id,
        target: Id,
        visit: &mut impl FnMut(Region, Range<NodeIndex>) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        let span = self.sharing(owner ^ region.nearest(), region.level.into());
        let others = span.len().saturating_sub(usize::from(region.index == 0));
        if others <= layout.capacity(region) || !layout.may_split(region) {
            return visit(region, span);
        }
        let side = owner.distance(target).bits(region.level.into(), 1) as usize;
        self.leaves_under(region.halves()[side], layout, owner, target, visit)?;
        self.leaves_under(region.halves()[1 - side], layout, owner, target, visit)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spans_agree_with_a_linear_search() {
        let population = Population::new(1000, 3);
        let id = population.id(617);
        for bits in [0, 1, 5, 9, 10, 11, 14, 127, 128] {
            let expected: Vec<_> = (0..1000)
                .filter(|&m| population.id(m).distance(id).shared_bits() >= bits)
                .collect();
            assert_eq!(population.sharing(id, bits).collect::<Vec<_>>(), expected, "{bits}");
        }
    }
}
