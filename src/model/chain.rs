//! The Markov chain over the zones of the α nearest contacts.
//!
//! A lookup goes on for as long as some node that it has not heard of is nearer than all that it
//! has. So the chain needs no terminal state and no conditioning on "not yet found": it follows
//! the contacts, and how much their buckets have thinned out the unheard nodes.

use serde::Serialize;

use super::miss::Misses;
use super::round::{Asked, Round, max_misses};
use super::states::{Nearest, Shares, States};
use super::zones::zones;
use super::{Unsupported, check_coverage};
use crate::kad::{Design, Parallelism};

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Prediction {
    pub mean_hops: f64,
    /// From 1 hop up.
    pub cdf: Vec<f64>,
    /// The most that the paths cut from the chain could add to the mean.
    pub truncation_error: f64,
}

/// The hop counts of lookups for random targets in a static network of `size` live nodes, in
/// which the share `stale` of the contacts are dead.
pub fn predict(design: &Design, size: u64, stale: f64) -> Result<Prediction, Unsupported> {
    check_coverage(design, size, stale)?;
    // Longer replies from four nodes branch into ten times as many paths.
    let Parallelism { alpha, beta } = design.parallelism;
    follow_paths(design, size, stale, if alpha > 3 && beta > 1 { 1e-10 } else { 1e-11 })
}

/// Cuts each path that is less likely than `negligible` to be taken and to last another round.
pub fn follow_paths(
    design: &Design,
    live: u64,
    stale: f64,
    negligible: f64,
) -> Result<Prediction, Unsupported> {
    // Dead nodes fill buckets and replies like any other.
    let size = (live as f64 / (1.0 - stale)).round() as u64;
    let zones = zones(design, size)?;
    let mut misses = Misses::new(&zones, size, stale);
    let Parallelism { alpha, beta } = design.parallelism;
    // The first hop is a round like the others, in which the requester asks itself.
    let first_round = Round::new(&zones, size, alpha, alpha, negligible);
    let later_round = Round::new(&zones, size, alpha, beta, negligible);
    // Lookups whose requester is responsible never start.
    let started = 1.0 - 1.0 / live as f64;

    let mut states = States::default();
    for (at, zone) in zones.iter().enumerate() {
        states.add(Nearest::NONE.with(at, 1), zone.width(), Shares::ALL);
    }
    let (mut cdf, mut cut) = (Vec::new(), 0.0);
    while !states.is_empty() {
        let (mut unfinished, mut going_on) = (0.0, Vec::new());
        for (asked, chance, shares) in states.iter() {
            let missed = chance * misses.chance(asked, shares.unheard());
            unfinished += missed;
            if missed < negligible {
                cut += missed * asked.get(0).map_or(0.0, max_misses);
            } else {
                going_on.push(Asked { nodes: asked, chance, unheard: shares.unheard() });
            }
        }
        states = if cdf.is_empty() { &first_round } else { &later_round }.after(going_on);
        cut += states.cut;
        if stale > 0.0 {
            states = states.answering(stale, alpha.into());
        }
        cdf.push(1.0 - unfinished / started);
    }
    let mean_hops = 1.0 + cdf.iter().map(|share| 1.0 - share).sum::<f64>();
    if cdf.last() != Some(&1.0) {
        cdf.push(1.0);
    }
    Ok(Prediction { mean_hops, cdf, truncation_error: cut / started })
}
