//! The routing tables of a generated network: drawn from the seed, or stored.

use std::ops::{ControlFlow, Range};

use rand::Rng;

use super::presence::Presence;
use super::scenario::{Group, Scenario};
use crate::id::{Distance, Id};
use crate::kad::population::{NodeIndex, Population};
use crate::kad::{Layout, Region, extend_nearest};
use crate::random;
use crate::selection::{IdealBucket, NoIdealBucket, Random, Subtree};
use crate::time::Time;

/// A contact, and its distance from some target.
pub type Found = (Distance, NodeIndex);

#[derive(Debug)]
pub struct Tables {
    pub population: Population,
    layout: Layout,
    seed: u64,
    source: Source,
}

/// A drawn bucket is never stored: it is drawn again, and alike, whenever it is needed.
#[derive(Debug)]
pub enum Source {
    /// Each bucket is a uniform sample of its region, as full as can be.
    Uniform,
    /// The same, of the nodes that the owner believes to be online.
    Churning(Presence),
    /// The scenario's adopters have their scheme's ideal buckets, and the others uniform ones.
    Ideal(Scenario),
    /// Each node's contacts, as a simulation left them.
    Stored(Vec<Box<[NodeIndex]>>),
}

impl Tables {
    pub fn uniform(layout: Layout, nodes: u32, seed: u64) -> Self {
        Self { population: Population::new(nodes, seed), layout, seed, source: Source::Uniform }
    }

    pub fn ideal(scenario: &Scenario, seed: u64) -> Result<Self, NoIdealBucket> {
        let tables = Self::uniform(scenario.design.layout, scenario.size, seed);
        // One trial tells whether the scheme describes its ideal bucket at all.
        let (anywhere, random) =
            (Subtree::around(Id::new(0), 0), &mut Random(random::stream(seed, &[])));
        tables.fill_ideal(scenario, anywhere, 1, random, &mut Vec::new())?;
        Ok(tables.with_source(Source::Ideal(scenario.clone())))
    }

    pub fn with_source(self, source: Source) -> Self {
        Self { source, ..self }
    }

    /// `None` if everyone is always online.
    pub fn presence(&self) -> Option<&Presence> {
        if let Source::Churning(presence) = &self.source { Some(presence) } else { None }
    }

    /// Replaces `found` with the owner's `count` contacts nearest to the target, in that order.
    /// `bucket` is room to work in.
    pub fn nearest(
        &self,
        now: Time,
        owner: NodeIndex,
        target: Id,
        count: usize,
        bucket: &mut Vec<NodeIndex>,
        found: &mut Vec<Found>,
    ) {
        let population = &self.population;
        let with_distance = |&node: &NodeIndex| (population.id(node).distance(target), node);
        found.clear();
        if let Source::Stored(tables) = &self.source {
            extend_nearest(found, count, tables[owner as usize].iter().map(with_distance), |it| {
                it.0
            });
        } else {
            population.leaves(&self.layout, population.id(owner), target, &mut |leaf, span| {
                self.draw(now, owner, leaf, span, bucket);
                extend_nearest(found, count, bucket.iter().map(with_distance), |it| it.0);
                if found.len() < count { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
            });
        }
    }

    /// Replaces `bucket` with the owner's contacts in a leaf, whose nodes are `span`. The order of
    /// the draws is the same at every call, so a bucket changes only as its nodes come and go.
    pub fn draw(
        &self,
        now: Time,
        owner: NodeIndex,
        leaf: Region,
        span: Range<NodeIndex>,
        bucket: &mut Vec<NodeIndex>,
    ) {
        let (capacity, presence) = (self.layout.capacity(leaf), self.presence());
        let is_listed =
            |&node: &NodeIndex| presence.is_none_or(|it| it.is_listed(owner, node, now.second()));
        bucket.clear();
        if span.len() <= capacity || span.contains(&owner) {
            return bucket.extend(span.filter(|&node| node != owner).filter(is_listed));
        }
        let key = u64::from(owner) << 16 | u64::from(leaf.level) << 8 | u64::from(leaf.index);
        let mut random = Random(random::stream(self.seed, &[3, key]));
        if let Source::Ideal(scenario) = &self.source
            && scenario.group_of(self.seed, owner) == Group::Adopters
        {
            let region =
                Subtree::around(self.population.id(owner) ^ leaf.nearest(), leaf.level.into());
            // A scheme that describes only some buckets leaves the others uniform.
            let _ = self.fill_ideal(scenario, region, capacity, &mut random, bucket);
        }
        let mut unlisted = Vec::new();
        while bucket.len() < capacity.min(span.len() - unlisted.len()) {
            let node = random.0.random_range(span.clone());
            if !bucket.contains(&node) && !unlisted.contains(&node) {
                if is_listed(&node) { bucket.push(node) } else { unlisted.push(node) }
            }
        }
    }

    fn fill_ideal(
        &self,
        scenario: &Scenario,
        region: Subtree,
        capacity: usize,
        random: &mut Random,
        chosen: &mut Vec<NodeIndex>,
    ) -> Result<(), NoIdealBucket> {
        let population = &self.population;
        scenario.scheme.fill_ideal(&mut IdealBucket {
            region,
            capacity,
            population,
            random,
            chosen,
            unchosen_from: 0,
        })
    }
}
