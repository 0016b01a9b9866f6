//! Propositions 1 to 4, and what buckets have in common, against brute force.

use rand::Rng;

use super::brute_force::{self, deviation};
use super::{Law, SCHEMES, first_reply, merged_as_distinct, table_one};
use crate::kad::{Design, SchemeName, System};
use crate::model::miss::Misses;
use crate::model::reply::{Heard, Outcomes, Replier};
use crate::model::states::Nearest;
use crate::model::zones::{Zone, width, zones};
use crate::random::{Random, stream};

const TRIALS: usize = 20_000;
/// In standard errors. The tests make some thousand comparisons.
const TOLERANCE: f64 = 4.5;

fn draw_bucket(zone: Zone, scheme: SchemeName, nodes: &[f64], random: &mut Random) -> Vec<f64> {
    brute_force::bucket(nodes, width(zone.level), scheme, zone.slots.capacity, random)
}

/// The greatest deviation of any state.
fn worst_deviation(model: &Law, drawn: &Law) -> f64 {
    let chance = |law: &Law, state| law.get(state).copied().unwrap_or_default();
    let of = |state| deviation(chance(model, state), chance(drawn, state), TRIALS);
    model.keys().chain(drawn.keys()).map(of).fold(0.0, f64::max)
}

#[test]
fn one_bucket_misses_the_responsible_node_as_often_as_a_drawn_one() {
    let (size, random) = (1000, &mut stream(1, &[]));
    for design in table_one() {
        let zones = zones(&design, size).unwrap();
        let mut misses = Misses::new(&zones, size, 0.0);
        for (at, &zone) in zones.iter().enumerate().filter(|(_, zone)| zone.level <= 8) {
            let trials = if zone.level <= 3 { TRIALS / 5 } else { TRIALS };
            let missed = (0..trials).filter(|_| {
                let nodes = brute_force::nodes(size - 1, width(zone.level), random);
                brute_force::misses(&draw_bucket(zone, design.scheme, &nodes, random), &nodes)
            });
            let share = missed.count() as f64 / trials as f64;
            let chance = misses.chance(Nearest::NONE.with(at, 1), 1.0);
            let off = deviation(chance, share, trials);
            assert!(off < TOLERANCE, "{design}, level {}: {chance}, drawn {share}", zone.level);
        }
    }
}

#[test]
fn the_buckets_of_a_round_miss_together_more_often_than_independent_ones() {
    let (size, random) = (1000, &mut stream(2, &[]));
    for (scheme, levels) in SCHEMES.into_iter().flat_map(|s| [(s, [6, 6, 6]), (s, [6, 5, 4])]) {
        let zones = zones(&Design::new(System::Mdht, scheme), size).unwrap();
        let asked = levels.map(|level| zones.iter().position(|z| z.level == level).unwrap());
        let all_missed = (0..TRIALS).filter(|_| {
            let mut nodes = brute_force::nodes(size - 1, width(levels[2]), random);
            let inside = |zone: Zone| zone.start + zone.width() * random.random::<f64>();
            nodes.extend(asked.map(|at| zones[at]).map(inside));
            let draw = |at: usize| draw_bucket(zones[at], scheme, &nodes, random);
            asked.map(draw).iter().all(|contacts| brute_force::misses(contacts, &nodes))
        });
        let share = all_missed.count() as f64 / TRIALS as f64;

        let mut misses = Misses::new(&zones, size, 0.0);
        let round = asked.iter().fold(Nearest::NONE, |round, &at| round.with(at, 3));
        let together = misses.chance(round, 1.0);
        let apart: f64 =
            asked.iter().map(|&at| misses.chance(Nearest::NONE.with(at, 1), 1.0)).product();
        let case = format!("{scheme:?} {levels:?}: {together} or {apart}, drawn {share}");
        assert!(deviation(together, share, TRIALS) < TOLERANCE, "{case}");
        if levels[0] == levels[2] {
            assert!(deviation(apart, share, TRIALS) > TOLERANCE && apart < share, "{case}");
        }
    }
}

#[test]
fn the_law_of_every_reply_sums_to_one() {
    for (design, size) in table_one().flat_map(|design| [(design, 100), (design, 100_000)]) {
        let zones = zones(&design, size).unwrap();
        for (zone, length) in (0..zones.len()).flat_map(|at| (1..=4).map(move |n| (at, n))) {
            let law = first_reply(&Replier::new(&zones, zone, size, length), length);
            let total: f64 = law.values().sum();
            assert!((total - 1.0).abs() < 1e-12, "{design}, zone {zone}, {length}: {total}");
        }
    }
}

#[test]
fn the_contacts_of_a_reply_lie_where_those_of_a_drawn_bucket_do() {
    let random = &mut stream(3, &[]);
    for design in table_one() {
        // Forty nodes to a slot. iMDHT's bucket of 16 stands for its large ones.
        let (size, level) = (if design.system == System::Imdht { 10_240 } else { 6400 }, 4);
        let zones = zones(&design, size).unwrap();
        let at = zones.iter().position(|zone| zone.level == level).unwrap();
        let mut draw = || {
            let nodes = brute_force::nodes(size, width(level), random);
            draw_bucket(zones[at], design.scheme, &nodes, random)
        };
        let buckets: Vec<_> = (0..TRIALS).map(|_| draw()).collect();
        for length in 1..=4 {
            let mut drawn = Law::new();
            for contacts in &buckets {
                drawn.add(brute_force::state(contacts, &zones, length), 1.0 / TRIALS as f64);
            }
            let model = first_reply(&Replier::new(&zones, at, size, length), length);
            let off = worst_deviation(&model, &drawn);
            assert!(off < TOLERANCE, "{design}, {length} contacts: {off}");
        }
    }
}

#[test]
fn a_node_that_two_replies_list_counts_once() {
    let (level, random) = (4, &mut stream(4, &[]));
    // Few nodes make duplicates common. The diverse scheme needs enough for every sub-prefix.
    for (scheme, size) in SCHEMES.into_iter().zip([800, 1600]) {
        let zones = zones(&Design::new(System::Mdht, scheme), size).unwrap();
        let at = zones.iter().position(|zone| zone.level == level).unwrap();
        let mut drawn = Law::new();
        for _ in 0..TRIALS {
            let nodes = brute_force::nodes(size, width(level), random);
            let mut reply = || draw_bucket(zones[at], scheme, &nodes, random)[..2].to_vec();
            let mut listed = [reply(), reply()].concat();
            listed.sort_by(f64::total_cmp);
            listed.dedup();
            drawn.add(brute_force::state(&listed, &zones, 3), 1.0 / TRIALS as f64);
        }

        let replier = Replier::new(&zones, at, size, 2);
        let first = first_reply(&replier, 3);
        let fresh = 1.0 - 8.0 / (size as f64 * width(level));
        let mut model = Law::new();
        for (&nearest, &chance) in &first {
            replier.reply(Heard { nearest, most: 3, fresh }, chance, &mut model);
        }
        assert!((model.values().sum::<f64>() - 1.0).abs() < 1e-12);
        let [off, if_ignored] =
            [model, merged_as_distinct(&first, &first, 3)].map(|law| worst_deviation(&law, &drawn));
        assert!(off < TOLERANCE && if_ignored > 2.0 * TOLERANCE, "{scheme:?}: {off}, {if_ignored}");
    }
}
