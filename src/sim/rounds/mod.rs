//! The paper's static setting: nobody leaves, every bucket is as full as can be, and lookups go
//! in strict rounds, as the model assumes.
//!
//! Each round asks the α nearest contacts not yet asked, and each of them returns its β nearest.
//! The hop count is 1 if the requester's table holds the responsible node, 2 if a reply of the
//! first round lists it, and so on.

#[cfg(test)]
mod tests;

use rand::Rng;
use rayon::prelude::*;

use super::scenario::{ByGroup, Scenario};
use super::tables::{Found, Tables};
use crate::id::Id;
use crate::kad::population::NodeIndex;
use crate::kad::{HopCounts, Parallelism};
use crate::random;
use crate::selection::NoIdealBucket;
use crate::time::Time;

/// Draws one network of at least two nodes, and counts the hops of lookups in it, by the
/// requester's group. The result does not depend on the number of threads.
pub fn simulate_static(
    scenario: &Scenario,
    lookups: u64,
    seed: u64,
) -> Result<ByGroup<HopCounts>, NoIdealBucket> {
    let tables = Tables::ideal(scenario, seed)?;
    let (population, parallelism) = (&tables.population, scenario.design.parallelism);
    let look_up = |(mut counts, mut rounds): (ByGroup<HopCounts>, Rounds), number| {
        let mut random = random::stream(seed, &[12, number]);
        loop {
            let requester = random.random_range(0..population.len());
            let target = Id::new(random.random());
            let responsible = population.nearest(target);
            if requester != responsible {
                let hops = rounds.count(&tables, parallelism, requester, target, responsible);
                counts[scenario.group_of(seed, requester) as usize].add(hops);
                return (counts, rounds);
            }
        }
    };
    let parts = (0..lookups).into_par_iter().fold(Default::default, look_up);
    Ok(parts.map(|(counts, _)| counts).reduce(Default::default, |mut sum, part| {
        sum.iter_mut().zip(&part).for_each(|(sum, part)| sum.merge(part));
        sum
    }))
}

/// The buffers of a lookup, kept for the next.
#[derive(Default)]
struct Rounds {
    unasked: Vec<Found>,
    asked: Vec<NodeIndex>,
    own: Vec<Found>,
    reply: Vec<Found>,
    bucket: Vec<NodeIndex>,
}

impl Rounds {
    /// `None` if there is nobody left to ask, which full buckets rule out.
    fn count(
        &mut self,
        tables: &Tables,
        Parallelism { alpha, beta }: Parallelism,
        requester: NodeIndex,
        target: Id,
        responsible: NodeIndex,
    ) -> Option<u32> {
        let Self { unasked, asked, own, reply, bucket } = self;

        let alpha = usize::from(alpha);
        let mut wanted = alpha;
        tables.nearest(Time::ZERO, requester, target, wanted, bucket, own);
        unasked.clone_from(own);
        asked.clear();
        asked.push(requester);
        if own.first()?.1 == responsible {
            return Some(1);
        }
        for hops in 2.. {
            // The rest of the own table is drawn only if one of it could be among the next α.
            while own.len() == wanted
                && unasked.get(alpha - 1).is_none_or(|last| Some(last) > own.last())
            {
                wanted *= 2;
                tables.nearest(Time::ZERO, requester, target, wanted, bucket, own);
                learn(own, asked, unasked);
            }
            unasked.first()?;
            let round = asked.len();
            asked.extend(unasked.drain(..alpha.min(unasked.len())).map(|(_, node)| node));
            for &node in &asked[round..] {
                tables.nearest(Time::ZERO, node, target, beta.into(), bucket, reply);
                if reply.first().is_some_and(|&(_, nearest)| nearest == responsible) {
                    return Some(hops);
                }
                learn(reply, asked, unasked);
            }
        }
        None
    }
}

fn learn(contacts: &[Found], asked: &[NodeIndex], unasked: &mut Vec<Found>) {
    for contact in contacts.iter().filter(|(_, node)| !asked.contains(node)) {
        if let Err(position) = unasked.binary_search(contact) {
            unasked.insert(position, *contact);
        }
    }
}
