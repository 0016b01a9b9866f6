use std::collections::BTreeSet;

use super::*;
use crate::kad::{BALANCED, DIVERSE, Design, STANDARD, SchemeName, System};
use crate::sim::scenario::Group;

const SCHEMES: [SchemeName; 3] = [STANDARD, DIVERSE, BALANCED];

fn full_table(tables: &Tables, owner: NodeIndex) -> Vec<NodeIndex> {
    let mut found = Vec::new();
    tables.nearest(Time::ZERO, owner, Id::new(0), usize::MAX, &mut Vec::new(), &mut found);
    found.into_iter().map(|(_, node)| node).collect()
}

/// The definition, on stored tables and with nothing left out.
fn brute_force(
    tables: &Tables,
    Parallelism { alpha, beta }: Parallelism,
    stored: &[Vec<NodeIndex>],
    requester: NodeIndex,
    target: Id,
) -> u32 {
    let nearest = |nodes: &mut dyn Iterator<Item = NodeIndex>, count: u8| {
        let mut nodes: Vec<_> = nodes.collect();
        nodes.sort_by_key(|&node| tables.population.id(node).distance(target));
        nodes.truncate(count.into());
        nodes
    };
    let responsible = nearest(&mut (0..stored.len() as NodeIndex), 1)[0];
    let mut known: BTreeSet<_> = stored[requester as usize].iter().copied().collect();
    let mut asked = BTreeSet::from([requester]);
    let mut hops = 1;
    while !known.contains(&responsible) {
        for node in nearest(&mut known.difference(&asked).copied(), alpha) {
            asked.insert(node);
            known.extend(nearest(&mut stored[node as usize].iter().copied(), beta));
        }
        hops += 1;
    }
    hops
}

#[test]
fn lookups_on_drawn_tables_equal_those_on_stored_ones() {
    let mut random = random::stream(1, &[]);
    for (seed, (system, scheme)) in (0..).zip(System::ALL.into_iter().zip(SCHEMES)) {
        for (alpha, beta, bucket_size) in [(3, 2, 3), (4, 1, 2), (1, 1, 1), (9, 1, 1)] {
            let layout = system.layout().with_bucket_sizes(&[bucket_size]);
            let design =
                Design { system, layout, scheme, parallelism: Parallelism { alpha, beta } };
            let tables = Tables::ideal(
                &Scenario { design, ..Scenario::built_in(system, scheme, 600) },
                seed,
            )
            .unwrap();
            let stored: Vec<_> = (0..600).map(|owner| full_table(&tables, owner)).collect();
            let mut rounds = Rounds::default();
            for requester in 0..300 {
                let target = Id::new(random.random());
                let responsible = tables.population.nearest(target);
                if responsible != requester {
                    let hops =
                        rounds.count(&tables, design.parallelism, requester, target, responsible);
                    assert_eq!(
                        hops,
                        Some(brute_force(&tables, design.parallelism, &stored, requester, target))
                    );
                }
            }
        }
    }
}

#[test]
fn buckets_are_full_and_spread_as_their_scheme_demands() {
    for system in System::ALL {
        for scheme in SCHEMES {
            let tables = Tables::ideal(&Scenario::built_in(system, scheme, 3000), 5).unwrap();
            let (layout, population) = (system.layout(), &tables.population);
            let distance = |node| population.id(node).distance(population.id(1234));
            let table: Vec<_> = full_table(&tables, 1234).into_iter().map(distance).collect();
            let others: Vec<_> = (0..3000).filter(|&node| node != 1234).map(distance).collect();
            for &other in others.iter().step_by(7) {
                let leaf = layout.final_leaf(other);
                let (level, capacity) = (u32::from(leaf.level), layout.capacity(leaf));
                // How many share at least, or exactly, so many bits with `other`.
                let count = |of: &[crate::id::Distance], bits: u32, exactly: bool| {
                    let shared = of.iter().map(|d| (d.get() ^ other.get()).leading_zeros());
                    shared.filter(|&shared| shared == bits || !exactly && shared > bits).count()
                };
                assert_eq!(count(&table, level, false), count(&others, level, false).min(capacity));
                if scheme == DIVERSE {
                    assert!(count(&table, level + capacity.ilog2(), false) > 0);
                }
                for bits in (level..level + 12).filter(|_| scheme == BALANCED) {
                    let (with, against) =
                        (count(&table, bits + 1, false), count(&table, bits, true));
                    assert!(with + 1 >= against || with == count(&others, bits + 1, false));
                }
            }
        }
    }
}

#[test]
fn a_share_of_the_requesters_is_counted_apart() {
    let scenario = Scenario::built_in(System::Mdht, DIVERSE, 5000);
    let counts = simulate_static(&Scenario { deployed: 0.25, ..scenario }, 20_000, 1).unwrap();
    let [adopters, others] = Group::BOTH.map(|group| &counts[group as usize]);
    assert_eq!(adopters.lookups() + others.lookups(), 20_000);
    assert!((4600..5400).contains(&adopters.lookups()), "{adopters:?}");
    assert!(adopters.mean().unwrap() < others.mean().unwrap());
}
