//! Steadiness and the comparison of simulated schemes, on made-up runs.

use std::iter::repeat_n;
use std::time::Duration;

use serde_json::{Value, json};

use super::churn::Steadiness;
use super::simulation::{SimulatedSchemes, Simulation};
use crate::kad::{DIVERSE, HopCounts, STANDARD, SchemeName, System};
use crate::sim::{Churn, ChurnRun, Group, Observed, Scenario, simulate_churn};
use crate::store::fixture;

fn scenario(scheme: SchemeName) -> Scenario {
    Scenario::built_in(System::Kad, scheme, 20)
}

fn churn() -> Churn {
    let (warmup, duration) = (Duration::from_secs(120), Duration::from_secs(40));
    Churn { warmup, duration, ..Churn::new(Duration::from_secs(10_000)) }
}

/// Takes pairs of a hop count and the number of lookups that have it.
fn lookups(counts: &[(u32, usize)]) -> HopCounts {
    counts.iter().flat_map(|&(hops, lookups)| repeat_n(Some(hops), lookups)).collect()
}

/// Lookups of 2.5 hops, of which 80% succeed in 2 hops.
fn usual() -> Observed {
    let mut observed = Observed {
        hops: lookups(&[(2, 5000), (3, 5000)]),
        arrived: lookups(&[(2, 8000)]),
        latencies_ms: vec![400.0],
        sent: 10_000,
        node_time: Duration::from_secs(1800),
        ..Observed::default()
    };
    let tables = &mut observed.tables;
    (tables.tables, tables.contacts, tables.stale) = (10, 2000, 100);
    (tables.top_buckets, tables.top_degrees) = (100, 500);
    observed
}

/// A run whose last third of the warm-up is `usual`, and whose measurement is `measured`.
fn run(measured: Observed) -> ChurnRun {
    let mut run = simulate_churn(&scenario(STANDARD), &churn(), 1, 1);
    for (number, window) in run.windows.iter_mut().enumerate() {
        let observed = match number {
            0..8 => Observed { sent: 1, ..usual() },
            8..12 => usual(),
            _ => measured.clone(),
        };
        window.groups = [observed, Observed::default()];
    }
    run
}

fn is_steady(measured: Observed) -> bool {
    Steadiness::of(&[run(measured)]).steady
}

#[test]
fn a_network_is_steady_up_to_the_tolerances_and_not_beyond() {
    assert!(is_steady(usual()));
    // 125 hops more or fewer change the mean by 0.5%.
    for (long, steady) in [(4874, false), (4876, true), (5124, true), (5126, false)] {
        let hops = lookups(&[(2, 10_000 - long), (3, long)]);
        assert_eq!(is_steady(Observed { hops, ..usual() }), steady, "{long}");
    }
    for (sent, steady) in [(9699, false), (9701, true), (10_299, true), (10_301, false)] {
        assert_eq!(is_steady(Observed { sent, ..usual() }), steady, "{sent}");
    }
    assert!(!is_steady(Observed::default()), "without data nothing is shown to be steady");
}

fn assert_near(value: &Value, expected: f64) {
    assert!((value.as_f64().unwrap() - expected).abs() < 1e-2, "{value} is not {expected}");
}

#[test]
fn schemes_with_churn_are_compared_in_hops_success_latency_and_messages() {
    let changed = Observed {
        hops: lookups(&[(2, 10_000)]),
        arrived: lookups(&[(1, 8500)]),
        latencies_ms: vec![300.0],
        sent: 11_000,
        ..usual()
    };
    let simulate = |(of, measured)| Simulation::of_churn(scenario(of), &churn(), &[run(measured)]);
    let both = SimulatedSchemes::of([(DIVERSE, changed), (STANDARD, usual())].map(simulate).into());
    let json = json!(both);
    for (path, expected) in [
        ("/gains/0/percent", 20.0),
        ("/gains/0/successful/percent", 50.0),
        ("/gains/0/extra_messages_percent", 10.0),
        ("/gains/0/success_points", 5.0),
        ("/gains/0/median_latency_percent", 25.0),
        ("/schemes/standard/messages_per_node_hour/mean", 20_000.0),
        ("/schemes/standard/contacts/mean", 200.0),
        ("/schemes/standard/stale_share/mean", 0.05),
        ("/schemes/standard/mean_degree/mean", 5.0),
    ] {
        assert_near(json.pointer(path).expect(path), expected);
    }
    let text = both.report(fixture::info().provenance).to_string();
    for shown in ["diverse: The network is not", "standard: Only 80.0%", "+5.00 points"] {
        assert!(text.contains(shown), "{text}");
    }
    assert!(!text.contains("standard: The network is not"), "{text}");
}

#[test]
fn a_partly_deployed_scheme_has_a_paired_gain_for_each_group() {
    // Each run has the hops of one adopter's lookup, then those of another node's.
    let simulate = |scheme, hops: [[u32; 2]; 3]| {
        let runs = hops.map(|[adopter, other]| {
            let mut run = [other; 2];
            run[Group::Adopters as usize] = adopter;
            run.map(|hops| crate::sim::StaticCounts { hops: lookups(&[(hops, 1)]), arrived: 1 })
        });
        Simulation::of_static(Scenario { deployed: 0.5, ..scenario(scheme) }, &runs)
    };
    let both = SimulatedSchemes::of(vec![
        simulate(STANDARD, [[4, 5], [10, 5], [16, 5]]),
        simulate(DIVERSE, [[3, 5], [8, 5], [13, 5]]),
    ]);
    let pairs: Vec<_> = both.gains().map(|(scheme, over, _)| (scheme, over)).collect();
    assert_eq!((pairs, both.mean_hops(DIVERSE)), (vec![(DIVERSE, STANDARD)], Some(6.5)));
    let gain = json!(both.gains[0]);
    // The differences 1, 2 and 3 give 2 ± 4.3027 / √3, of a mean of 10.
    assert_near(&gain["adopters"]["interval"]["low"], -4.841);
    assert_near(&gain["others"]["percent"], 0.0);
    assert!(gain["success_points"].is_null());
}
