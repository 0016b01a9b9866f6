use std::collections::BTreeSet;

use super::*;
use crate::id::Id;
use crate::kad::{BALANCED, DIVERSE, PROXIMITY, STANDARD, SchemeName, System};
use crate::sim::Scenario;
use crate::time::Time;

const HOUR: Duration = Duration::from_secs(3600);

fn scenario(system: System, scheme: SchemeName, size: u32) -> Scenario {
    Scenario::built_in(system, scheme, size)
}

/// Ten times fewer lookups than by default, for speed.
fn churn(mean_session: Duration, warmup: Duration) -> Churn {
    Churn { warmup, duration: HOUR, lookup_interval: HOUR / 6, ..Churn::new(mean_session) }
}

fn measured(scenario: &Scenario, churn: &Churn) -> Observed {
    let run = simulate_churn(scenario, churn, 1, 1);
    run.measured().iter().flat_map(|window| &window.groups).collect()
}

#[test]
fn where_nobody_leaves_every_lookup_arrives_and_no_contact_is_stale() {
    let churn = churn(HOUR * 10_000_000, 2 * HOUR);
    let seen = measured(&scenario(System::Kad, STANDARD, 150), &churn);
    assert_eq!((seen.tables.stale, seen.hops.failed()), (0, 0));
    assert_eq!(seen.arrived, seen.hops);
    // Each node is online for the whole hour, and looks up every ten minutes on average.
    let nodes = seen.tables.tables / MEASURED_WINDOWS as u64;
    assert!((seen.node_time.as_secs_f64() - 3600.0 * nodes as f64).abs() < 1e-3);
    assert!((seen.hops.lookups() as f64 / (6 * nodes) as f64 - 1.0).abs() < 0.1);
}

#[test]
fn churn_keeps_the_size_and_leaves_stale_contacts() {
    let churn = churn(HOUR, 2 * HOUR);
    let seen = measured(&scenario(System::Mdht, STANDARD, 500), &churn);
    assert!(
        (450.0..550.0).contains(&(seen.node_time.as_secs_f64() / 3600.0)),
        "{}",
        seen.node_time.as_secs_f64()
    );
    assert!(seen.tables.stale > seen.tables.contacts / 10);
    assert!((seen.hops.lookups() / 2..seen.hops.lookups()).contains(&seen.arrived.lookups()));
}

#[test]
fn diverse_buckets_shorten_lookups_under_churn() {
    let churn = Churn { warmup: HOUR, ..Churn::new(5 * HOUR) };
    let [standard, diverse] =
        [STANDARD, DIVERSE].map(|scheme| measured(&scenario(System::Mdht, scheme, 600), &churn));
    let degree = |of: &Observed| of.tables.top_degrees as f64 / of.tables.top_buckets as f64;
    assert!(degree(&diverse) > degree(&standard) + 1.0);
    assert!(diverse.hops.mean().unwrap() < standard.hops.mean().unwrap());
}

#[test]
fn a_frozen_network_hands_out_the_nearest_of_its_grown_tables() {
    let churn = churn(HOUR, HOUR);
    let mut simulator = EventSimulator::new(&scenario(System::Kad, STANDARD, 200), &churn, 1, 2);
    simulator.run_until(churn.warmup, &Watch { progress: &|_| {}, should_stop: &|| false });
    let network = simulator.freeze();
    let (live, gone): (Vec<_>, Vec<_>) = network.nodes().partition(|&node| network.is_live(node));
    assert!((160..240).contains(&live.len()));
    let listed: BTreeSet<_> =
        live.iter().flat_map(|&owner| network.table(owner)).map(|c| c.id).collect();
    assert!(gone.iter().any(|&node| listed.contains(&network.contact(node).id)));
    let (owner, target) =
        (*live.iter().max_by_key(|&&owner| network.table(owner).len()).unwrap(), Id::new(7 << 125));
    let mut table = network.table(owner);
    table.sort_by_key(|contact| contact.id.distance(target));
    assert_eq!(network.nearest(Time::ZERO, owner, target, 11), table[..11]);
}

#[test]
fn every_scheme_meets_the_same_sessions() {
    let online = |scheme| -> Vec<u32> {
        let run = simulate_churn(&scenario(System::Kad, scheme, 100), &churn(HOUR, HOUR), 1, 1);
        run.windows.iter().map(Window::online).collect()
    };
    assert_eq!(online(STANDARD), online(BALANCED));
}

#[test]
fn lookups_of_nodes_that_leave_or_have_not_joined_are_counted_as_begun() {
    let minutes = |count: u64| Duration::from_secs(60 * count);
    let churn = Churn { warmup: minutes(10), duration: minutes(30), ..Churn::new(minutes(10)) };
    let seen = measured(&scenario(System::Kad, STANDARD, 100), &churn);
    // One a minute for each node online; a lookup takes 40 s of a session of 600 s.
    let due = seen.node_time.as_secs_f64() / 60.0;
    assert!((seen.begun as f64 / due - 1.0).abs() < 0.05, "{} of {due}", seen.begun);
    assert!((seen.hops.lookups() as f64) < 0.97 * seen.begun as f64);
}

/// Everything that a run counts.
fn counts(scenario: &Scenario, churn: &Churn, threads: usize) -> (String, Observed) {
    let mut run = simulate_churn(scenario, churn, 1, threads);
    for observed in run.windows.iter_mut().flat_map(|window| &mut window.groups) {
        observed.latencies_ms.sort_by(f32::total_cmp);
    }
    (format!("{run:?}"), run.measured().iter().flat_map(|window| &window.groups).collect())
}

#[test]
fn a_seed_gives_the_same_counts_on_any_number_of_threads_when_flood_limits_bind() {
    let churn = Churn {
        warmup: HOUR / 15,
        duration: HOUR / 10,
        lookup_interval: Duration::from_secs(1),
        ..Churn::new(HOUR / 6)
    };
    let [(one, seen), (two, _), (seven, _)] =
        [1, 2, 7].map(|threads| counts(&scenario(System::Kad, STANDARD, 10), &churn, threads));
    // A lookup that no limit holds back takes at least three requests and their replies.
    assert!(seen.hops.mean().is_some() && seen.sent < 6 * seen.begun, "{seen:?}");
    assert!(one == two && one == seven);
}

#[test]
fn a_seed_gives_the_same_counts_on_any_number_of_threads_with_schemes_and_attackers() {
    let churn = Churn { warmup: HOUR / 12, duration: HOUR / 12, ..Churn::new(HOUR / 4) };
    for attackers in [0, 5] {
        let scenario =
            Scenario { attackers, deployed: 0.5, ..scenario(System::Kad, PROXIMITY, 80) };
        let [(one, seen), (three, _)] = [1, 3].map(|threads| counts(&scenario, &churn, threads));
        assert!(seen.hops.lookups() > 200 && one == three);
    }
}

#[test]
fn compact_handles_change_nothing() {
    let churn = Churn { warmup: HOUR / 4, duration: HOUR / 4, ..Churn::new(HOUR / 2) };
    let scenario = Scenario { deployed: 0.5, ..scenario(System::Kad, PROXIMITY, 150) };
    let mut simulator = EventSimulator::new(&scenario, &churn, 1, 1).with_full_handles();
    simulator.run_until(HOUR / 2 + DRAIN, &Watch { progress: &|_| {}, should_stop: &|| false });
    let full = simulator.result(simulator.closed_windows());
    assert!(format!("{full:?}") == format!("{:?}", simulate_churn(&scenario, &churn, 1, 1)));
}

#[test]
fn attackers_enter_each_table_once_and_are_not_counted_as_nodes() {
    let attacked = Scenario { attackers: 15, ..scenario(System::Kad, STANDARD, 150) };
    let seen = measured(&attacked, &churn(HOUR * 10_000_000, HOUR));
    let tables = seen.tables;
    // Each attacker has greeted each node several times by then, and an IP gets one entry.
    assert!((10 * tables.tables..=15 * tables.tables).contains(&tables.attackers), "{tables:?}");
    assert!(0 < tables.top_attackers && tables.top_attackers <= tables.attackers, "{tables:?}");
    assert_eq!(tables.stale, 0);
    // Only the tables of the honest nodes count.
    let unattacked = Scenario { attackers: 0, size: 135, ..attacked };
    let run = simulate_churn(&unattacked, &churn(HOUR * 10_000_000, HOUR / 60), 1, 1);
    assert_eq!(tables.tables, u64::from(run.windows[0].online()) * MEASURED_WINDOWS as u64);
}

#[test]
fn a_lookup_that_ends_at_an_attacker_is_no_success() {
    // Nobody leaves, so without attackers every lookup would succeed.
    let attacked = Scenario { attackers: 100, ..scenario(System::Kad, STANDARD, 200) };
    let seen = measured(&attacked, &churn(HOUR * 10_000_000, HOUR / 6));
    assert!(10 * seen.arrived.lookups() < 9 * seen.hops.lookups(), "{:?}", seen.arrived);
}
