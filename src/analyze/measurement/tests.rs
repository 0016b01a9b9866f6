use rand::Rng;
use serde_json::{Value, json};

use super::*;
use crate::id::Id;
use crate::kad::BALANCED;
use crate::node::Reachability;
use crate::node::measure::Sample;
use crate::random;
use crate::store::{Run, fixture};

/// A 0 stands for a failure.
fn run(hops: &[u32], degree: u32, sent: u64, finished: bool) -> Run {
    let sample = |seconds: f64, degrees, sent| Sample {
        seconds,
        warmup: seconds <= 60.0,
        degrees,
        contacts: 20,
        sent: [("req".into(), sent), ("hello".into(), 10)].into(),
        ..Sample::default()
    };
    Run {
        lookups: hops.iter().map(|&hops| fixture::lookup((hops > 0).then_some(hops))).collect(),
        samples: vec![sample(60.0, vec![1], 5), sample(120.0, vec![degree - 1, degree + 1], sent)],
        finished,
        ..Run::default()
    }
}

fn analyse(runs: impl IntoIterator<Item = ((SchemeName, u32), Run)>) -> (Value, String) {
    let runs = runs.into_iter().collect();
    let measurement = Measurement { settings: fixture::settings(), runs, superseded_lookups: 0 };
    let analysis = MeasurementAnalysis::of(&measurement);
    let dir = tempfile::tempdir().unwrap();
    analysis.report().write(dir.path()).unwrap();
    (serde_json::to_value(&analysis).unwrap(), analysis.report().to_string())
}

#[test]
fn a_run_cut_short_skews_no_comparison() {
    let (json, text) = analyse([
        ((STANDARD, 1), run(&[3, 4], 4, 80, true)),
        ((STANDARD, 2), run(&[4, 5], 5, 100, true)),
        ((STANDARD, 3), run(&[1], 2, 20, false)),
        ((DIVERSE, 1), run(&[3, 0], 7, 115, true)),
    ]);
    let standard = &json["schemes"]["standard"];
    for (key, expected) in [
        ("lookups", json!(4)),
        ("mean_hops", json!(4.0)),
        ("cdf", json!([0.0, 0.0, 0.25, 0.75, 1.0])),
        ("mean_degree", json!(4.5)),
        ("messages", json!(230)),
        ("messages_by_kind", json!({"hello": 10.0, "req": 90.0})),
    ] {
        assert_eq!(standard[key], expected, "{key}");
    }
    assert_eq!(standard["cut_short"]["mean_hops"], 1.0);
    assert_eq!(standard["latency_ms"]["median"], 400.0);
    assert_eq!(
        standard["degree_over_time"][0],
        json!({"minute": 1, "runs": 2, "mean_degree": 1.0})
    );
    // Only run 1 has a counterpart: 3 hops against 3.5.
    assert_eq!(json["gains"][0]["percent"], (1.0 - 3.0 / 3.5) * 100.0);
    assert_eq!(json["gains"][0]["extra_messages_percent"], 25.0);
    for expected in ["(incomplete)", "only 2 of 3 runs", "nobody answered 1 of 2", "4.08%"] {
        assert!(text.contains(expected), "{text}");
    }
    assert!(!text.contains("flood limits delayed") && !json.to_string().contains("192.0.2.1"));
}

#[test]
fn unfinished_runs_alone_give_no_interval_and_no_gain() {
    let mut held = run(&[2], 4, 80, false);
    held.lookups[0].held = 1;
    let (json, text) = analyse([
        ((STANDARD, 1), held),
        ((STANDARD, 2), run(&[5, 5], 5, 80, false)),
        ((DIVERSE, 1), run(&[3, 3], 7, 80, true)),
    ]);
    let standard = &json["schemes"]["standard"];
    assert_eq!(standard["mean_hops"], 4.0);
    assert!(
        ["ci95", "degree_interval", "messages_per_run"].iter().all(|of| standard[of].is_null())
    );
    assert_eq!(json["gains"], json!([]));
    assert!(text.contains("standard (provisional)") && text.contains("delayed 1 of 3"), "{text}");
}

#[test]
fn an_empty_log_still_makes_a_report() {
    let (json, text) = analyse([]);
    assert!(json["schemes"]["diverse"]["mean_hops"].is_null());
    assert!(text.contains("no lookup has ended"), "{text}");
}

#[test]
fn lookups_that_end_far_from_the_target_are_counted_and_warned_of() {
    let mut random = random::stream(1, &[]);
    let nodes: Vec<_> = (0..5000).map(|_| Id::new(random.random())).collect();
    let mut with_dead_ends = |dead_ends| {
        let mut run = run(&[3; 400], 4, 80, true);
        for (number, lookup) in run.lookups.iter_mut().enumerate() {
            lookup.target = Id::new(random.random());
            let nearest = *nodes.iter().min_by_key(|node| node.distance(lookup.target)).unwrap();
            let first_hop = Id::new(lookup.target.get() ^ 1 << 124);
            lookup.path = vec![if number < dead_ends { first_hop } else { nearest }];
        }
        run
    };
    let (json, text) =
        analyse([((STANDARD, 1), with_dead_ends(0)), ((DIVERSE, 1), with_dead_ends(30))]);
    assert_eq!(["standard", "diverse"].map(|of| &json["schemes"][of]["dead_ends"]), [0, 30]);
    assert!(text.contains("diverse: 30 of 400") && !text.contains("standard: 0 of"), "{text}");
}

#[test]
fn gains_pair_runs_by_number_even_where_one_has_no_mean() {
    let hops = [(STANDARD, [4, 0, 10, 16, 9]), (DIVERSE, [3, 2, 8, 13, 0])];
    let (json, _) = analyse(hops.into_iter().flat_map(|(scheme, hops)| {
        (1..).zip(hops).map(move |(number, hops)| ((scheme, number), run(&[hops], 4, 80, true)))
    }));
    let gain = &json["gains"][0];
    let number = |value: &Value| value.as_f64().unwrap();
    // The differences 1, 2 and 3 give 2 ± 4.3027 / √3, of a mean of 10.
    assert_eq!(gain["pairs"], 3);
    assert!((number(&gain["percent"]) - 20.0).abs() < 1e-9, "{gain}");
    assert!((number(&gain["interval"]["low"]) + 4.841).abs() < 1e-2, "{gain}");
}

#[test]
fn a_gain_that_comes_from_dead_ends_vanishes_among_successful_lookups() {
    let mut stuck = run(&[4, 4, 4, 1, 0], 7, 80, true);
    stuck.lookups[3].path = vec![Id::new(1 << 121)];
    let (json, text) = analyse([((STANDARD, 1), run(&[4; 5], 4, 80, true)), ((DIVERSE, 1), stuck)]);
    let (gain, diverse) = (&json["gains"][0], &json["schemes"]["diverse"]);
    assert_eq!([&gain["percent"], &gain["successful"]["percent"]], [18.75, 0.0]);
    assert_eq!([&diverse["outside_zone"], &diverse["successful"]["lookups"]], [1, 3]);
    assert!(text.contains("diverse: 1 of 5 lookups ended outside"), "{text}");
}

#[test]
fn every_lookup_begun_is_counted_and_the_excluded_enter_no_mean() {
    let mut crashed = run(&[2], 4, 80, false);
    crashed.samples[1].begun = 4;
    let mut cut_off = run(&[3, 5], 4, 80, true);
    cut_off.excluded = vec![(crate::node::measure::Exclusion::Outage, fixture::lookup(Some(1)))];
    let (json, text) = analyse([((STANDARD, 1), cut_off), ((STANDARD, 2), crashed)]);
    let standard = &json["schemes"]["standard"];
    assert_eq!((&standard["begun"], &standard["mean_hops"]), (&json!(7), &json!(4.0)));
    assert_eq!(standard["excluded"], json!({"outage": 1, "interrupted": 3}));
    assert!(text.contains("standard: our own link was down"), "{text}");
}

#[test]
fn unequal_addresses_and_reachability_are_warned_of() {
    let warnings = |lanes: [u32; 4], last_port: Reachability| {
        let slots = [(STANDARD, 1), (STANDARD, 2), (DIVERSE, 1), (DIVERSE, 2)];
        let (json, _) = analyse(slots.into_iter().zip(lanes).map(|(slot, lane)| {
            let mut run = Run { lane: Some(lane), ..run(&[3], 4, 80, true) };
            let port = if slot == (DIVERSE, 2) { last_port } else { Reachability::Open };
            run.samples[1].reachability = Some(port);
            (slot, run)
        }));
        ["each address", "UDP port"].map(|text| json["warnings"].to_string().contains(text))
    };
    assert_eq!(warnings([1, 2, 2, 1], Reachability::Unknown), [false, false]);
    assert_eq!(warnings([1, 1, 2, 2], Reachability::Firewalled), [true, true]);
}

#[test]
fn each_scheme_is_compared_with_all_that_sort_before_it() {
    let mine = "a-scheme".parse().unwrap();
    let hops = [(mine, 1), (BALANCED, 2), (DIVERSE, 4), (STANDARD, 8)];
    let analysis = MeasurementAnalysis::of(&Measurement {
        settings: Settings { schemes: hops.map(|of| of.0).into(), ..fixture::settings() },
        runs: hops.map(|(scheme, hops)| ((scheme, 1), run(&[hops], 4, 80, true))).into(),
        superseded_lookups: 0,
    });
    let gains: Vec<_> = analysis.gains().map(|(of, over, gain)| (of, over, gain.percent)).collect();
    let expected = [
        (DIVERSE, STANDARD, 50.0),
        (BALANCED, STANDARD, 75.0),
        (BALANCED, DIVERSE, 50.0),
        (mine, STANDARD, 87.5),
        (mine, DIVERSE, 75.0),
        (mine, BALANCED, 50.0),
    ];
    assert_eq!(gains, expected);
    assert_eq!(analysis.mean_hops(mine), Some(1.0));
}

/// A finished run of lookups that take these times. A 0 stands for a failure.
fn timed(latencies: &[u32], sent: u64) -> Run {
    let hops: Vec<_> = latencies.iter().map(|&ms| if ms > 0 { 2 } else { 0 }).collect();
    let mut run = run(&hops, 4, sent, true);
    for (lookup, &ms) in run.lookups.iter_mut().zip(latencies) {
        lookup.latency_ms = (ms > 0).then_some(f64::from(ms));
    }
    run
}

fn assert_near(value: &Value, expected: f64) {
    assert!((value.as_f64().unwrap() - expected).abs() < 1e-2, "{value} is not {expected}");
}

#[test]
fn hops_latency_success_and_messages_come_first_and_together() {
    let (json, text) = analyse([
        ((STANDARD, 1), timed(&[300, 300, 300, 300], 90)),
        ((STANDARD, 2), timed(&[400, 400, 400, 400], 90)),
        ((STANDARD, 3), timed(&[800, 800, 800, 800], 90)),
        ((DIVERSE, 1), timed(&[210, 210, 210, 210], 100)),
        ((DIVERSE, 2), timed(&[300, 300, 300, 0], 100)),
        ((DIVERSE, 3), timed(&[690, 690, 690, 690], 100)),
    ]);
    // The medians of all lookups are 400 and 300. The runs save 90, 100 and 110 ms, which gives a
    // margin of 4.3027 × 10 / √3 = 24.84 ms, or 6.21% of 400.
    let gain = &json["gains"][0];
    assert_near(&gain["median_latency_percent"], 25.0);
    assert_near(&gain["median_latency_interval"]["low"], 18.79);
    assert_near(&gain["median_latency_interval"]["high"], 31.21);
    assert_near(&gain["success_points"], -100.0 / 12.0);
    assert_near(&json["schemes"]["diverse"]["success_rate"], 11.0 / 12.0);
    let first_line_with = |word| text.lines().find(|line| line.contains(word)).unwrap();
    for (word, cells) in [
        ("diverse", ["2.0000", "300.0", "91.67%", "110.0"]),
        ("diverse over", ["25.00%", "18.79% to 31.21%", "-8.33 points", "+10.00%"]),
    ] {
        assert!(cells.iter().all(|cell| first_line_with(word).contains(cell)), "{text}");
    }
}

#[test]
fn a_run_without_answers_lowers_the_success_but_not_the_latency() {
    let (json, _) = analyse([
        ((STANDARD, 1), timed(&[200], 90)),
        ((STANDARD, 2), timed(&[900], 90)),
        ((DIVERSE, 1), timed(&[250], 90)),
        ((DIVERSE, 2), timed(&[0], 90)),
    ]);
    let gain = &json["gains"][0];
    assert_eq!([&gain["success_points"], &gain["median_latency_percent"]], [-50.0, -25.0]);
    assert!(gain["median_latency_interval"].is_null());
}

#[test]
fn only_another_revision_of_a_built_in_scheme_is_warned_of() {
    let revisions = [(STANDARD, 1), (DIVERSE, 99), ("mine".parse().unwrap(), 5)];
    let schemes = revisions.map(|of| of.0).into();
    let settings = Settings { schemes, revisions: revisions.into(), ..fixture::settings() };
    let runs = BTreeMap::new();
    let analysis = MeasurementAnalysis::of(&Measurement { settings, runs, superseded_lookups: 0 });
    let warnings: Vec<_> = analysis.warnings.iter().filter(|of| of.contains("revision")).collect();
    assert_eq!(warnings.len(), 1, "{warnings:?}");
    assert!(warnings[0].starts_with("diverse: these are figures of revision 99."));
    let expected = json!({"standard": 1, "diverse": 99, "mine": 5});
    assert_eq!(json!(analysis)["settings"]["revisions"], expected);
}

#[test]
fn runs_of_two_versions_or_networks_are_warned_of_and_never_paired() {
    let later = |hops| Run { time: Some(1.0), ..run(&[hops], 4, 80, true) };
    let (json, _) = analyse([
        ((STANDARD, 1), run(&[4], 4, 80, true)),
        ((DIVERSE, 1), run(&[3], 4, 80, true)),
        ((STANDARD, 2), later(9)),
        ((DIVERSE, 2), run(&[1], 4, 80, true)),
        ((STANDARD, 3), Run { network: Some("Another.".into()), ..later(9) }),
        ((DIVERSE, 3), later(1)),
    ]);
    assert_eq!(json["gains"][0]["pairs"], 1);
    assert_eq!(json["gains"][0]["percent"], 25.0);
    let warnings = json["warnings"].to_string();
    for expected in ["0.1.0 made 3 of the 6 runs", "1 of the 6 runs had another", "Another."] {
        assert!(warnings.contains(expected), "{warnings}");
    }
}
