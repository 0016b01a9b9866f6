//! The paper's own chain, rebuilt to find where it falls short of its simulation.
//!
//! `cargo test --lib model::tests::paper -- --nocapture` prints what each departure changes.

use statrs::distribution::{Binomial, Discrete};
use statrs::function::factorial::ln_binomial;

use super::{Law, first_reply, merged_as_distinct, table_one};
use crate::kad::{DIVERSE, Design, STANDARD, System};
use crate::model::miss::Misses;
use crate::model::predict;
use crate::model::reply::{Outcomes, Replier};
use crate::model::states::Nearest;
use crate::model::zones::{Zone, width, zones};

const SIZE: u64 = 10_000;

/// Where the contacts of a node in each zone lie: its three nearest, and its two nearest.
type Replies = [Vec<Law>; 2];

/// The mean hop count if a round fails with the chance `miss`, and the replies are then drawn as
/// though nothing were known of the failure, and as though no two listed the same node.
fn mean_hops(zones: &[Zone], replies: &Replies, mut miss: impl FnMut(Nearest) -> f64) -> f64 {
    let requester = |(at, zone): (usize, &Zone)| (Nearest::NONE.with(at, 1), zone.width());
    let mut states: Law = zones.iter().enumerate().map(requester).collect();
    let (mut mean, mut lists) = (1.0, &replies[0]);
    while !states.is_empty() {
        for (asked, chance) in std::mem::take(&mut states) {
            let failed = chance * miss(asked);
            mean += failed;
            if failed > 1e-7 {
                let start = Law::from([(Nearest::NONE, failed)]);
                let merge = |law, at: usize| merged_as_distinct(&law, &lists[at], 3);
                for (state, chance) in asked.zones().fold(start, merge) {
                    states.add(state, chance);
                }
            }
        }
        lists = &replies[1];
    }
    mean
}

/// The law of a reply from the zone `at`, if its nodes had the bucket of the zone `like`.
fn reply(zones: &[Zone], at: usize, like: &Zone, length: usize) -> Law {
    let mut zones = zones.to_vec();
    (zones[at].level, zones[at].slots) = (like.level, like.slots);
    first_reply(&Replier::new(&zones, at, SIZE, length), 3)
}

/// The paper's chain: over bit distances, with independent misses. Where one bit distance spans
/// two zones, as in KAD, a node draws its zone by their widths. `miss` is by zone.
fn papers_mean_hops(zones: &[Zone], miss: &[f64]) -> f64 {
    let bit_distances = self::zones(&Design::new(System::Mdht, STANDARD), SIZE).unwrap();
    let mut missed = vec![0.0; bit_distances.len()];
    let mut replies: Replies = [(); 2].map(|()| vec![Law::new(); bit_distances.len()]);
    for (at, span) in bit_distances.iter().enumerate() {
        let overlap = |zone: &Zone| (zone.end.min(span.end) - zone.start.max(span.start)).max(0.0);
        let shares =
            || zones.iter().zip(miss).map(|(z, miss)| (z, miss * overlap(z) / span.width()));
        missed[at] = shares().map(|(_, share)| share).sum();
        for (zone, share) in shares().filter(|&(_, share)| share > 1e-9) {
            for (laws, length) in replies.iter_mut().zip([3, 2]) {
                for (state, chance) in reply(&bit_distances, at, zone, length) {
                    laws[at].add(state, chance * share / missed[at]);
                }
            }
        }
    }
    mean_hops(&bit_distances, &replies, |asked| asked.zones().map(|at| missed[at]).product())
}

/// The chance of a miss by Proposition 2 with its misprints mended, but with its occupancy term:
/// all ways to split a number of nodes over the sub-prefixes count as equally likely.
fn miss_by_compositions(zone: &Zone) -> f64 {
    let (capacity, others) = (zone.slots.capacity as u64, zone.slots.reserved() as u64 - 1);
    let likely = |trials: u64, chance: f64| {
        let (law, mean) = (Binomial::new(chance, trials).unwrap(), trials as f64 * chance);
        let reach = 5.0 * mean.sqrt() + 5.0;
        ((mean - reach) as u64..=trials.min((mean + reach) as u64)).map(move |n| (n, law.pmf(n)))
    };
    let passed_over =
        |nodes: u64, occupied: u64| (nodes - capacity) as f64 / (nodes - occupied) as f64;
    let miss = |nodes: u64, here: u64| match (here, nodes - here) {
        (0, _) => passed_over(nodes, 0),
        (_, 0) => (1.0 - 1.0 / here as f64) * passed_over(nodes, 1),
        (_, rest) => {
            let all = ln_binomial(rest + others - 1, others - 1);
            let share = |i| (ln_binomial(others, i) + ln_binomial(rest - 1, i - 1) - all).exp();
            let free: f64 = (1..=others).map(|i| share(i) * passed_over(nodes, i + 1)).sum();
            (1.0 - 1.0 / here as f64) * free
        }
    };
    let given = |nodes| -> f64 {
        likely(nodes, 1.0 / (others + 1) as f64).map(|(here, p)| p * miss(nodes, here)).sum()
    };
    let overflows = likely(SIZE - 1, width(zone.level)).filter(|&(nodes, _)| nodes > capacity);
    overflows.map(|(nodes, chance)| chance * given(nodes)).sum()
}

#[test]
fn taking_misses_for_independent_accounts_for_the_papers_shortfall() {
    // Table I: the paper's model, and its simulation.
    let published = [
        (2.88697, 2.89185),
        (2.75416, 2.76774),
        (2.30470, 2.31113),
        (2.12828, 2.14716),
        (1.98609, 1.98609),
        (1.95535, 1.95610),
    ];
    println!("paper's model, compositions, rebuilt, zones, joint misses, ours, paper's simulation");
    for (design, (model, simulated)) in table_one().zip(published) {
        let zones = zones(&design, SIZE).unwrap();
        let mut misses = Misses::new(&zones, SIZE, 0.0);
        let single: Vec<_> =
            (0..zones.len()).map(|at| misses.chance(Nearest::NONE.with(at, 1), 1.0)).collect();
        let replies = [3, 2].map(|length| {
            zones.iter().enumerate().map(|(at, zone)| reply(&zones, at, zone, length)).collect()
        });

        let rebuilt = papers_mean_hops(&zones, &single);
        let compositions = if design.scheme == DIVERSE {
            papers_mean_hops(&zones, &zones.iter().map(miss_by_compositions).collect::<Vec<_>>())
        } else {
            rebuilt
        };
        let by_zones =
            mean_hops(&zones, &replies, |asked| asked.zones().map(|at| single[at]).product());
        let joint = mean_hops(&zones, &replies, |asked| misses.chance(asked, 1.0));
        let ours = predict(&design, SIZE, 0.0).unwrap().mean_hops;
        let row = [model, compositions, rebuilt, by_zones, joint, ours, simulated];
        println!("{design}: {row:.4?}");

        let tolerance = if design.scheme == DIVERSE { 0.003 } else { 0.0006 };
        assert!((rebuilt - model).abs() < tolerance);
        assert!(by_zones < simulated - 0.003 && (joint - simulated).abs() < 0.002);
    }
}
