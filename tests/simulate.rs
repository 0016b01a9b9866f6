//! `kad-lab simulate` and `reproduce`, run as a user runs them.

mod support;

use std::process::Command;

use serde_json::Value;
use support::{KAD_LAB, failure, json, program, stdout};

fn lab(arguments: &str) -> Command {
    let mut command = Command::new(KAD_LAB);
    command.args(arguments.split(' '));
    command
}

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap()
}

#[test]
fn the_means_of_table_one_are_the_papers() {
    for (design, paper) in [
        ("mdht --scheme standard", 2.89185),
        ("mdht --scheme diverse", 2.76774),
        ("imdht --scheme standard", 2.31113),
        ("imdht --scheme diverse", 2.14716),
        ("kad --scheme standard", 1.98609),
        ("kad --scheme diverse", 1.95610),
    ] {
        let command = format!("simulate --json --size 10000 --lookups 150k --system {design}");
        let result: Value = json(&mut lab(&command));
        assert!((number(&result["mean_hops"]) - paper).abs() < 0.005, "{design}: {result}");
        assert!(number(&result["ci95"]) < 0.006 && result["lookups"] == 150_000);
        assert_eq!(result["provenance"]["source"], "generated");
    }
}

#[test]
fn a_seed_gives_one_result_on_any_number_of_threads() {
    for case in ["--size 3000 --lookups 20001", "--size 60 --churn 1h --warmup 1h --runs 3"] {
        let run = |threads, seed| {
            let command =
                format!("simulate --json --scheme balanced --deployed 40% --seed {seed} {case}");
            let mut result: Value = json(lab(&command).env("RAYON_NUM_THREADS", threads));
            result["provenance"].take();
            result
        };
        let result = run("1", 5);
        assert_eq!(result, run("3", 5));
        assert_ne!(result, run("3", 6));
        let [all, adopters, others] =
            [&result, &result["adopters"], &result["others"]].map(|of| number(&of["lookups"]));
        assert!(all == adopters + others && adopters > 0.0 && others > adopters);
    }
}

#[test]
fn a_network_that_is_still_filling_its_tables_is_not_called_steady() {
    let printed = stdout(&mut lab("simulate --size 300 --churn 20000 --warmup 10m --runs 1"));
    assert!(printed.contains("not shown to be in a steady state"), "{printed}");
}

#[test]
fn lookups_that_do_not_arrive_bring_a_warning() {
    // At one probe a minute, buckets this large are still mostly unverified.
    let command = "simulate --size 100 --churn 10000 --warmup 10m --runs 1 --bucket-size 255";
    assert!(stdout(&mut lab(command)).contains("of the lookups reached the nearest node"));
}

#[test]
fn a_grown_network_with_nobody_online_is_not_served() {
    let dir = tempfile::tempdir().unwrap();
    stdout(lab("testnet --size 10 --time-limit 1ms --out").arg(dir.path()));
    let grown = "testnet --size 10 --churn 10000s --warmup 0s --time-limit 1ms --out";
    let output = lab(grown).arg(dir.path()).output().unwrap();
    assert!(String::from_utf8_lossy(&output.stderr).contains("no node is online"));
    assert!(!output.status.success() && !dir.path().join("nodes.dat").exists());
}

#[test]
fn the_smallest_cases_run_and_impossible_ones_are_refused() {
    let two: Value = json(&mut lab("simulate --json --size 2 --lookups 7"));
    assert_eq!((number(&two["mean_hops"]), number(&two["lookups"])), (1.0, 7.0));
    let nobody =
        "simulate --size 2 --churn 1s --warmup 0s --duration 1m --scheme diverse --deployed 0";
    assert!(stdout(&mut lab(nobody)).contains("\"with the scheme\" made no lookup"));
    for wrong in [
        "--size 1",
        "--size 10M --churn 1h",
        "--churn 0",
        "--warmup 1h",
        "--churn 1h --like grown",
        "--churn 1h --stale 10%",
        "--churn 1h --sessions pareto --session-shape 0.5",
        "--like grown --system mdht",
        "--from crawl --size 100",
        "--deployed 2",
        "--deployed 50%",
        "--lookups 10 --runs 11",
    ] {
        let output = lab(&format!("simulate {wrong}")).output().unwrap();
        assert_eq!(output.status.code(), Some(2), "{wrong}");
    }
}

#[test]
fn reproduce_sets_our_values_beside_the_papers() {
    let dir = tempfile::tempdir().unwrap();
    let result: Value =
        json(lab("reproduce --quick --part fig4,table1 --json --out").arg(dir.path()));
    let cells = result["table1"].as_array().unwrap();
    assert_eq!(cells.len(), 9);
    for cell in cells.iter().filter(|cell| cell["scheme"] != "balanced") {
        for ours in [&cell["mean_hops"], &cell["model"]["mean_hops"]] {
            assert!((number(ours) - number(&cell["paper"]["mean_hops"])).abs() < 0.005, "{cell}");
        }
    }
    for file in ["report.html", "fig5-kad.svg", "fig5-imdht.csv", "fig4-empty-bucket-bound.svg"] {
        assert!(dir.path().join(file).exists(), "{file}");
    }
}

#[test]
fn reproduce_takes_the_age_of_its_grown_networks() {
    let dir = tempfile::tempdir().unwrap();
    let command = "reproduce --quick --part fig3 --churn-warmup 6m --out";
    let printed = stdout(lab(command).arg(dir.path()));
    assert!(printed.contains("0.1 h"), "{printed}");
}

#[test]
fn a_matrix_sets_the_latency_and_is_recorded() {
    let dir = tempfile::tempdir().unwrap();
    for (name, text) in [("near", "0 40\n40 0"), ("far", "0;800\n800;0"), ("s", "0 .2\n.2 0")] {
        std::fs::write(dir.path().join(name), text).unwrap();
    }
    let run = |line: &str| program(line, dir.path());
    let simulate = "kad-lab simulate --json --size 40 --churn 1h --warmup 20m --runs 1 --latency";
    let [near, far]: [Value; 2] =
        ["near", "far"].map(|name| json(&mut run(&format!("{simulate} {name}"))));
    assert!(number(&near["latency_ms"]["median"]) < 400.0, "{near}");
    assert!(number(&far["latency_ms"]["median"]) >= 790.0, "{far}");
    assert!(far["churn"]["round_trips"].as_str().unwrap().contains("2 hosts with a median of 800"));
    assert!(failure(&mut run(&format!("{simulate} s"))).contains("seem to be seconds"));
    assert!(!run("kad-lab simulate --latency near").output().unwrap().status.success());

    std::fs::write(dir.path().join("words"), "lighthouse\n").unwrap();
    let measure =
        "kad-client measure --demo --size 500 --runs 1 --warmup 1m --keywords words --out m";
    stdout(&mut run(&format!("{measure} --latency near")));
    let log = std::fs::read_to_string(dir.path().join("m/measurement.jsonl")).unwrap();
    assert!(log.contains("2 hosts with a median of 40 ms"));
    let refusal = failure(&mut run(&format!("{measure} --resume --latency far")));
    assert!(refusal.contains("differ"), "{refusal}");
}

#[test]
fn the_attackers_share_is_reported_only_where_there_are_attackers() {
    let line = "simulate --size 40 --churn 1h --warmup 20m --runs 2 --scheme standard,diverse";
    let attacked: Value = json(&mut lab(&format!("{line} --attackers 10% --json")));
    for scheme in ["standard", "diverse"].map(|name| &attacked["schemes"][name]) {
        assert_eq!(scheme["churn"]["attackers"], 4);
        for share in [&scheme["attacker_share"], &scheme["top_attacker_share"]] {
            assert!(number(&share["mean"]) > 0.02 && number(&share["ci95"]) >= 0.0, "{share}");
        }
    }
    assert!(stdout(&mut lab(&format!("{line} --attackers 10%"))).contains("Attackers'"));
    assert!(!stdout(&mut lab(&format!("{line} --json"))).contains("attacker"));
    for (share, cause) in [("60%", "from 0 to 0.5"), ("1%", "less than one attacker")] {
        let output = lab(&format!("{line} --attackers {share}")).output().unwrap();
        assert!(String::from_utf8_lossy(&output.stderr).contains(cause), "{output:?}");
    }
}

#[test]
fn the_model_with_stale_contacts_is_within_a_percent_of_the_simulator() {
    for design in ["kad --scheme standard --stale 32%", "mdht --scheme diverse --stale 20%"] {
        let [modelled, simulated] = ["model", "simulate --lookups 30k"].map(|command| {
            let result: Value = json(&mut lab(&format!("{command} --json --system {design}")));
            number(&result["mean_hops"])
        });
        assert!((modelled / simulated - 1.0).abs() < 0.01, "{design}: {modelled}, {simulated}");
    }
}

#[test]
fn a_client_alone_gains_less_than_everyone_together() {
    let line = "simulate --json --like grown --size 100k --scheme standard,diverse --lookups 20k";
    let result: Value = json(&mut lab(line));
    let gain = &result["gains"][0];
    let (alone, together) = (number(&gain["one_client"]["percent"]), number(&gain["percent"]));
    assert!(1.0 < alone && alone + 1.0 < together, "{gain}");
}

#[test]
#[cfg(target_os = "linux")]
fn a_crawl_gives_back_its_profile_and_its_hops() {
    let dir = tempfile::tempdir().unwrap();
    let run = |line: &str| -> Value { json(&mut program(&format!("{line} --json"), &dir)) };
    let read = |path: &str| std::fs::read_to_string(dir.path().join(path)).unwrap();
    let crawl = run("kad-crawler crawl --demo --size 2000 --scope full --stale 25% --out full");
    // The built-in profile is the truth. A shape has a digit for each contact, and one below 3
    // for each sub-prefix.
    let fill_and_degree = |text: &str| {
        let profile: Value = serde_json::from_str(text).unwrap();
        let shapes = profile["levels"]["value"][0]["shapes"].as_str().unwrap();
        let mean = |digits: &str| {
            shapes.matches(|c| digits.contains(c)).count() as f64 / shapes.split(' ').count() as f64
        };
        (mean("0123456789abcdef") / 10.0, mean("012"))
    };
    let (truth, seen) = (include_str!("../src/sim/grown.json"), read("full/profile.json"));
    let [truth, found] = [truth, &seen].map(fill_and_degree);
    assert!((truth.0 - found.0).abs() < 0.02 && (truth.1 - found.1).abs() < 0.1, "{found:?}");
    assert!(number(&crawl["groups"]["10"]["mean_degree"]) < 5.3, "uniform IDs have 5.9");
    let profile: Value = serde_json::from_str(&seen).unwrap();
    assert!((number(&profile["stale_share"]["value"]) - 0.25).abs() < 0.02, "{profile}");
    assert_eq!(profile["size"]["value"], crawl["responded"]);
    assert!(profile["size"]["measured"] == true && profile["sessions"]["measured"] == false);
    assert!(!seen.contains("127."));

    let [crawled, drawn] = ["--from full", "--like full/profile.json"]
        .map(|tables| run(&format!("kad-lab simulate --lookups 20k {tables}")));
    assert_eq!(crawled["size"], drawn["size"]);
    assert!((number(&crawled["mean_hops"]) / number(&drawn["mean_hops"]) - 1.0).abs() < 0.015);
    assert!(number(&crawled["success_rate"]["mean"]) > 0.98);

    run("kad-crawler crawl --demo --size 100 --stale 0 --out top");
    std::fs::write(dir.path().join("edited"), seen.replace("\"size\"", "\"nodes\"")).unwrap();
    for (arguments, cause) in [
        ("--from top", "its scope is level4"),
        ("--like edited", "edited: nodes: unknown field"),
        ("--like grwon", "grwon is not uniform, grown or"),
        ("--churn full", "sessions.measured is false"),
    ] {
        let message = failure(&mut program(&format!("kad-lab simulate {arguments}"), &dir));
        assert!(message.contains(cause), "{message}");
    }
}

#[test]
fn an_automatic_warmup_lasts_until_the_tables_have_filled() {
    let line = "simulate --json --size 100 --churn 9years --session-shape 2 --runs 1 --warmup";
    let [young, steady] =
        ["40m", "auto"].map(|it| json::<Value>(&mut lab(&format!("{line} {it}"))));
    assert_eq!(
        (&young["churn"]["steady"], &steady["churn"]["steady"]),
        (&false.into(), &true.into())
    );
    let churn = &steady["churn"];
    assert_eq!(
        (&churn["session_shape"], &churn["duration_seconds"]),
        (&2.0.into(), &1200.0.into())
    );
    let end = number(&churn["warmup_seconds"]) + 1200.0;
    assert!(end % 3600.0 == 0.0 && 3600.0 < end && end < number(&churn["warmup_limit_seconds"]));
}

#[test]
#[cfg(target_os = "linux")]
fn a_network_that_cannot_fit_the_memory_is_refused_at_once() {
    let line = "simulate --size 8M --churn kad --lookup-interval 1s";
    assert!(failure(&mut lab(line)).contains("GiB of memory"));
}
