//! The paper's static setting: nobody leaves, every bucket is as full as can be, and lookups go
//! in rounds.

mod lookup;

#[cfg(test)]
mod tests;

use rand::Rng;
use rayon::prelude::*;

use self::lookup::Rounds;
use super::scenario::{ByGroup, Scenario};
use super::tables::Tables;
use crate::id::Id;
use crate::kad::HopCounts;
use crate::random;
use crate::selection::NoIdealBucket;

/// Draws one network of at least two nodes, and counts the hops of lookups in it, by the
/// requester's group. The result does not depend on the number of threads.
pub fn simulate_static(
    scenario: &Scenario,
    lookups: u64,
    seed: u64,
) -> Result<ByGroup<HopCounts>, NoIdealBucket> {
    let tables = Tables::ideal(scenario, seed)?;
    let population = &tables.population;
    let look_up = |(mut counts, mut rounds): (ByGroup<HopCounts>, Rounds), number| {
        let mut random = random::stream(seed, &[12, number]);
        loop {
            let requester = random.random_range(0..population.len());
            let target = Id::new(random.random());
            let responsible = population.nearest(target);
            if requester != responsible {
                let hops = rounds.count(
                    &tables,
                    scenario.design.parallelism,
                    requester,
                    target,
                    responsible,
                );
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
