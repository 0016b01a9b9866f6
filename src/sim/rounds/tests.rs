use std::collections::BTreeSet;

use super::*;
use crate::kad::population::Population;
use crate::kad::{BALANCED, DIVERSE, Design, STANDARD, SchemeName, System};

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
            let scenario = Scenario { design, ..Scenario::built_in(system, scheme, 600) };
            let tables = tables_of(&scenario, seed).unwrap().0;
            let stored: Vec<_> = (0..600).map(|owner| full_table(&tables, owner)).collect();
            let mut rounds = Rounds::default();
            for requester in 0..300 {
                let target = Id::new(random.random());
                let responsible = tables.population.nearest(target);
                if responsible != requester {
                    let (hops, _) = rounds.count(&Lookup {
                        own: &tables,
                        others: &tables,
                        parallelism: design.parallelism,
                        rule: HopRule::Rounds,
                        requester,
                        target,
                        responsible,
                    });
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
            let tables = tables_of(&Scenario::built_in(system, scheme, 3000), 5).unwrap().0;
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
    let [adopters, others] = Group::BOTH.map(|group| &counts[group as usize].hops);
    assert_eq!(adopters.lookups() + others.lookups(), 20_000);
    assert!((4600..5400).contains(&adopters.lookups()), "{adopters:?}");
    assert!(adopters.mean().unwrap() < others.mean().unwrap());
}

/// Each node: its ID, and its contacts unless it is dead. The first looks up ID 0.
fn look_up_among(nodes: &[(u8, Option<&[u8]>)], rule: HopRule) -> (Option<u32>, bool) {
    let id = |byte: u8| Id::new(u128::from(byte) << 120);
    let population = Population::of(nodes.iter().map(|node| id(node.0)).collect());
    let index = |byte: u8| population.sharing(id(byte), 128).start;
    let mut stored = vec![None; nodes.len()];
    for &(owner, table) in nodes {
        stored[index(owner) as usize] = table.map(|it| it.iter().copied().map(index).collect());
    }
    let (requester, target) = (index(nodes[0].0), Id::new(0));
    let tables = &Tables::stored(population, stored);
    let responsible = tables.population.nearest_where(target, |it| tables.is_live(it)).unwrap();
    let parallelism = Parallelism::EMULE;
    let lookup =
        Lookup { own: tables, others: tables, parallelism, rule, requester, target, responsible };
    Rounds::default().count(&lookup)
}

#[test]
fn a_round_of_dead_contacts_is_a_round_but_no_hop_on_the_wire() {
    let nodes = [
        (200, Some(&[50, 51, 52, 60][..])),
        (50, None),
        (51, None),
        (52, None),
        (60, Some(&[5])),
        (5, Some(&[])),
    ];
    assert_eq!(look_up_among(&nodes, HopRule::Wire), (Some(2), true));
    assert_eq!(look_up_among(&nodes, HopRule::Rounds), (Some(3), true));
}

#[test]
fn a_measured_lookup_goes_on_and_may_find_a_shorter_path() {
    // The requester's fourth contact lists the responsible node, but is asked only afterwards.
    let nodes = [
        (200, Some(&[50, 51, 52, 60][..])),
        (50, Some(&[20])),
        (51, Some(&[21])),
        (52, Some(&[22])),
        (20, Some(&[5])),
        (21, Some(&[])),
        (22, Some(&[])),
        (60, Some(&[5])),
        (5, Some(&[])),
    ];
    assert_eq!(look_up_among(&nodes, HopRule::Wire), (Some(3), true));
    assert_eq!(look_up_among(&nodes, HopRule::Measured), (Some(2), true));
}

#[test]
fn a_node_behind_two_dead_ones_is_found_by_asking_again() {
    let nodes =
        [(200, Some(&[60][..])), (60, Some(&[1, 2, 5])), (1, None), (2, None), (5, Some(&[]))];
    assert_eq!(look_up_among(&nodes, HopRule::Wire), (Some(2), true));
}

#[test]
fn a_dead_end_has_the_hops_of_the_nearest_node_that_answered() {
    let nodes = [(200, Some(&[60][..])), (60, Some(&[30])), (30, Some(&[])), (5, Some(&[]))];
    assert_eq!(look_up_among(&nodes, HopRule::Wire), (Some(2), false));
    assert_eq!(look_up_among(&nodes, HopRule::Rounds), (Some(2), false));
    let alone = [(200, Some(&[60][..])), (60, None), (5, Some(&[]))];
    assert_eq!(look_up_among(&alone, HopRule::Wire), (None, false));
}

#[test]
fn ideal_buckets_in_a_crawl_are_as_stale_as_its_entries() {
    // Half of the nodes are dead, but only a tenth of the entries were.
    let stored = (0..20_000).map(|node| (node % 2 == 0).then(Vec::new)).collect();
    let crawled = Tables::stored(Population::new(20_000, 1), stored);
    let scheme = Scenario::built_in(System::Kad, DIVERSE, 2).scheme;
    let tables = crawled.starting_from(vec![true; 20_000], 0.1).adopting(&scheme, 1.0).unwrap();
    let entries: Vec<_> = (0..200).flat_map(|owner| full_table(&tables, 100 * owner)).collect();
    let stale = entries.iter().filter(|&&node| node % 2 == 1).count() as f64;
    assert!((stale / entries.len() as f64 - 0.1).abs() < 0.01, "{stale} of {}", entries.len());
}
