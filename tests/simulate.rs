//! `kad-lab simulate` and `reproduce`, run as a user runs them.

mod support;

use std::process::Command;

use serde_json::Value;
use support::{KAD_LAB, json, stdout};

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
    let run = |line: &str| support::program(line, dir.path());
    let simulate = "kad-lab simulate --json --size 40 --churn 1h --warmup 20m --runs 1 --latency";
    let [near, far]: [Value; 2] =
        ["near", "far"].map(|name| json(&mut run(&format!("{simulate} {name}"))));
    assert!(number(&near["latency_ms"]["median"]) < 400.0, "{near}");
    assert!(number(&far["latency_ms"]["median"]) >= 790.0, "{far}");
    assert!(far["churn"]["round_trips"].as_str().unwrap().contains("2 hosts with a median of 800"));
    assert!(support::failure(&mut run(&format!("{simulate} s"))).contains("seem to be seconds"));
    assert!(!run("kad-lab simulate --latency near").output().unwrap().status.success());

    std::fs::write(dir.path().join("words"), "lighthouse\n").unwrap();
    let measure =
        "kad-client measure --demo --size 500 --runs 1 --warmup 1m --keywords words --out m";
    stdout(&mut run(&format!("{measure} --latency near")));
    let log = std::fs::read_to_string(dir.path().join("m/measurement.jsonl")).unwrap();
    assert!(log.contains("2 hosts with a median of 40 ms"));
    let refusal = support::failure(&mut run(&format!("{measure} --resume --latency far")));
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
