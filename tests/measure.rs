//! `kad-client measure`, broken off and resumed; and its log, exported and pooled.

#![cfg(target_os = "linux")]

mod support;

use std::fs;
use std::process::{Command, Stdio};

use serde_json::Value;
use support::{failure, json, json_lines, program, stdout, with_file_limit};
use tempfile::TempDir;

const RUNS: usize = 6;

struct Bench {
    folder: TempDir,
    unbroken: Value,
    /// Of the unbroken measurement's log.
    size: u64,
}

impl Bench {
    fn new() -> Self {
        let folder = TempDir::new().unwrap();
        let words: String = (0..40).map(|number| format!("word{number}\n")).collect();
        fs::write(folder.path().join("words"), words).unwrap();
        let mut bench = Self { folder, unbroken: Value::Null, size: 0 };
        bench.unbroken = json(&mut bench.measure("unbroken"));
        bench.size = bench.log("unbroken").len() as u64;
        bench
    }

    fn measure(&self, out: &str) -> Command {
        let plan = "--keywords words --runs 3 --warmup 2m --json";
        program(&format!("kad-client measure --demo --size 2000 {plan} --out {out}"), &self.folder)
    }

    fn log(&self, out: &str) -> Vec<u8> {
        fs::read(self.folder.path().join(out).join("measurement.jsonl")).unwrap_or_default()
    }

    /// Checks that resuming keeps the log, does only the missing runs, and gives the unbroken
    /// result. Returns how many runs had finished.
    fn check_resumed(&self, out: &str) -> usize {
        let count = |log: &[u8], text| String::from_utf8_lossy(log).matches(text).count();
        let before = self.log(out);
        let resumed: Value = json(self.measure(out).arg("--resume"));
        for key in ["complete", "schemes", "gains", "warnings"] {
            assert_eq!(resumed[key], self.unbroken[key], "{key} of {out}");
        }
        let whole_lines = before.iter().rposition(|&byte| byte == b'\n').map_or(0, |at| at + 1);
        let after = self.log(out);
        let added = after.strip_prefix(&before[..whole_lines]).unwrap();
        let finished = count(&before, r#""type":"end"}"#);
        assert_eq!(count(added, r#""type":"start""#), RUNS - finished, "{out}");
        finished
    }
}

#[test]
fn a_killed_measurement_resumes_to_the_same_result() {
    let bench = Bench::new();
    let mut finished = Vec::new();
    for share in [0, 1, 30, 60] {
        let out = format!("killed-{share}");
        let log = bench.folder.path().join(&out).join("measurement.jsonl");
        let mut client = bench.measure(&out).stdout(Stdio::null()).spawn().unwrap();
        while !fs::metadata(&log).is_ok_and(|file| file.len() >= bench.size * share / 100)
            && client.try_wait().unwrap().is_none()
        {
            std::thread::yield_now();
        }
        client.kill().unwrap();
        client.wait().unwrap();
        finished.push(bench.check_resumed(&out));
    }
    assert!(finished.iter().any(|&runs| runs < RUNS), "no kill came in time");

    // The one moment that is too short to hit: between making the log and writing to it.
    fs::create_dir(bench.folder.path().join("empty")).unwrap();
    fs::write(bench.folder.path().join("empty/measurement.jsonl"), "").unwrap();
    bench.check_resumed("empty");
}

#[test]
fn a_full_disk_stops_the_measurement_and_loses_no_finished_run() {
    let bench = Bench::new();
    let mut finished = Vec::new();
    for limit in [4096, bench.size / 2, bench.size - 1] {
        let out = format!("full-{limit}");
        let message = failure(&mut with_file_limit(&bench.measure(&out), limit));
        assert!(message.contains(&format!("cannot write {out}/measurement.jsonl")), "{message}");
        assert!(message.contains("--resume"), "{message}");
        finished.push(bench.check_resumed(&out));
    }
    assert!(finished[0] == 0 && (1..RUNS).contains(&finished[2]), "{finished:?}");
}

#[test]
fn a_disk_too_full_for_the_header_leaves_nothing_in_the_way() {
    let folder = TempDir::new().unwrap();
    // The header holds the arguments, so this name takes it past one block.
    let out = "x".repeat(250);
    let measure = program(&format!("kad-client measure --demo --out {out}"), &folder);
    let message = failure(&mut with_file_limit(&measure, 512));
    assert!(message.contains("cannot write") && !message.contains("--resume"), "{message}");
    assert!(!folder.path().join(out).exists());
}

#[test]
fn the_time_limit_holds_while_joining() {
    let folder = TempDir::new().unwrap();
    let silent = std::net::UdpSocket::bind("127.0.0.1:0").unwrap();
    let peer = silent.local_addr().unwrap();
    let line = format!("kad-client measure --bootstrap {peer} --only 127.0.0.0/8 --out m");
    let message = failure(program(&line, &folder).args(["--time-limit", "300ms"]));
    assert!(message.contains("--time-limit") && message.contains("asked 1 of 1"), "{message}");
    assert!(!folder.path().join("m").exists());
}

#[test]
fn the_time_limit_reports_what_there_is() {
    let folder = TempDir::new().unwrap();
    let line = "kad-client measure --demo --size 2000 --runs 10000 --time-limit 2s --out m --json";
    let result: Value = json(&mut program(line, &folder));
    assert_eq!(result["complete"], false);
}

/// The mean over runs of each run's mean, as the guide's query has it.
fn mean_hops(rows: &[Value], scheme: &str) -> f64 {
    let mut runs = std::collections::BTreeMap::<_, Vec<_>>::new();
    for row in rows.iter().filter(|row| row["scheme"] == scheme && row["counted"] == true) {
        runs.entry(row["run"].as_u64()).or_default().extend(row["hops"].as_f64());
    }
    let mean = |values: &[f64]| values.iter().sum::<f64>() / values.len() as f64;
    mean(&runs.values().map(|hops| mean(hops)).collect::<Vec<_>>())
}

#[test]
fn an_export_has_each_lookup_once_and_gives_the_reports_means() {
    let bench = Bench::new();
    failure(&mut with_file_limit(&bench.measure("broken"), bench.size / 2));
    let export = |rows: &str| -> Vec<Value> {
        json_lines(&mut program(
            &format!("kad-client export broken {rows} --format jsonl"),
            &bench.folder,
        ))
    };
    assert!(export("lookups").iter().all(|row| row["counted"] == row["finished"]));

    json::<Value>(bench.measure("broken").arg("--resume"));
    let (lookups, samples) = (export("lookups"), export("samples"));
    assert_eq!(lookups.len(), RUNS * 40);
    for scheme in ["standard", "diverse"] {
        let reported = &bench.unbroken["schemes"][scheme];
        assert!(
            (mean_hops(&lookups, scheme) - reported["mean_hops"].as_f64().unwrap()).abs() < 1e-12
        );
        let sent = |run: u32| {
            let own = samples.iter().filter(|row| row["scheme"] == scheme && row["run"] == run);
            own.filter_map(|row| row["sent"].as_u64()).max().unwrap()
        };
        assert_eq!(reported["messages"], (1..=3).map(sent).sum::<u64>());
    }
    // An export replaces an earlier one without --force.
    for name in ["rows.csv", "rows.csv", "rows.parquet", "rows.parquet"] {
        stdout(&mut program(
            &format!("kad-client export broken samples --out {name}"),
            &bench.folder,
        ));
    }
}

#[test]
fn a_report_pools_like_measurements_and_names_what_keeps_others_apart() {
    let bench = Bench::new();
    let report =
        |inputs: &str| program(&format!("kad-client report --json {inputs}"), &bench.folder);
    let alone: Value = json(&mut report("unbroken/measurement.jsonl --out unbroken"));
    assert_eq!(
        (&alone["schemes"], &alone["gains"]),
        (&bench.unbroken["schemes"], &bench.unbroken["gains"])
    );

    let other: Value =
        json(bench.measure("other").args(["--seed", "2", "--scheme", "diverse,standard"]));
    let pooled: Value = json(&mut report("unbroken other --out both"));
    let means = |of: &Value| of["schemes"]["diverse"]["run_means"].as_array().unwrap().clone();
    assert_eq!(means(&pooled), [means(&bench.unbroken), means(&other)].concat());
    assert!(pooled["complete"] == true && pooled["gains"][0]["pairs"] == 6);
    assert_eq!(pooled["inputs"][1]["first_run"], 4);
    assert!(failure(&mut report("unbroken other --out other")).contains("holds a measurement"));

    for (out, arguments, named) in [
        ("again", "--seed 1", "hold the same runs"),
        ("slower", "--interval 4s", "differ in --interval. unbroken has 3 s; slower has 4 s"),
        ("stale", "--stale 40%", "differ in the generated network"),
        ("single", "--scheme standard", "differ in --scheme"),
    ] {
        json::<Value>(bench.measure(out).args(arguments.split(' ')));
        let message = failure(&mut report(&format!("unbroken {out}")));
        assert!(message.contains(named), "{message}");
    }
}
