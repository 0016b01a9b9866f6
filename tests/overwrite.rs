//! What users recorded is never replaced without `--force`, and all programs read values alike.
#![cfg(target_os = "linux")]

mod support;

use std::fs;

use serde_json::Value;
use support::pcap::recorded;
use support::{failure, json, program, stdout};
use tempfile::TempDir;

const CRAWL: &str = "kad-crawler crawl --demo --size 100 --stale 0";
const MEASURE: &str = "kad-client measure --demo --size 1k --runs 1 --warmup 0 --keywords words";
const MODEL: &str = "kad-lab model --size 100";

/// A folder with a capture, a keyword list and a crawl.
fn workspace() -> TempDir {
    let folder = TempDir::new().unwrap();
    fs::copy(recorded("ethernet.pcap"), folder.path().join("capture")).unwrap();
    fs::write(folder.path().join("words"), "lighthouse\n").unwrap();
    stdout(&mut program(&format!("{CRAWL} --out crawl"), &folder));
    folder
}

#[test]
fn a_users_file_is_replaced_only_by_force() {
    let folder = workspace();
    for (line, file) in [
        ("kad-crawler export crawl edges --out a/mine.csv", "a/mine.csv"),
        ("kad-crawler export crawl nodes --out b/measurement.jsonl", "b/measurement.jsonl"),
        ("kad-crawler analyze crawl --out c", "c/report.html"),
        ("kad-lab replay capture --write d/old.pcap", "d/old.pcap"),
        ("kad-lab reproduce --quick --part fig4 --out e", "e/results.json"),
        ("kad-lab testnet --size 5 --time-limit 1ms --out f", "f/nodes.dat"),
        ("kad-lab simulate --size 100 --lookups 100 --out g", "g/hop-cdf.csv"),
        ("kad-client run --demo --size 1k --time-limit 2m --pcap h/old.pcap", "h/old.pcap"),
    ] {
        let path = folder.path().join(file);
        fs::create_dir(path.parent().unwrap()).unwrap();
        fs::write(&path, "mine").unwrap();
        let message = failure(&mut program(line, &folder));
        assert!(message.contains(file) && message.contains("--force"), "{line}: {message}");
        assert_eq!(fs::read(&path).unwrap(), b"mine", "{line}");
        stdout(program(line, &folder).arg("--force"));
        assert_ne!(fs::read(&path).unwrap(), b"mine", "{line}");
    }
}

#[test]
fn a_recording_keeps_its_own_report() {
    let folder = workspace();
    stdout(&mut program(&format!("{MEASURE} --out measured"), &folder));
    stdout(&mut program(&format!("{CRAWL} --seed 2 --out other"), &folder));
    let reports = || {
        ["crawl", "measured"]
            .map(|dir| fs::read(folder.path().join(dir).join("report.html")).unwrap())
    };
    let before = reports();
    for line in [
        format!("{CRAWL} --out crawl"),
        format!("{CRAWL} --out measured"),
        format!("{MEASURE} --out crawl"),
        format!("{MEASURE} --out measured"),
        format!("{MODEL} --out crawl"),
        "kad-crawler analyze other --out crawl".into(),
        "kad-lab replay capture --lookups --out measured".into(),
    ] {
        assert!(failure(&mut program(&line, &folder)).contains("holds a"), "{line}");
    }
    assert!(reports() == before);

    let again =
        format!("{CRAWL} --size 60 --out crawl --force --json").replacen("--size 100", "", 1);
    assert_eq!(json::<Value>(&mut program(&again, &folder))["responded"], 60);
    stdout(&mut program(&format!("{MEASURE} --out measured --force"), &folder));
}

#[test]
fn what_was_derived_is_derived_again() {
    let folder = workspace();
    for line in [
        "kad-crawler analyze crawl --out crawl",
        "kad-crawler analyze crawl --out report",
        "kad-crawler export crawl edges --out edges.csv",
        "kad-crawler export crawl nodes --out nodes.jsonl",
        "kad-crawler export crawl buckets --out buckets.parquet",
        "kad-lab reproduce --quick --part fig4 --out paper",
        &format!("{MODEL} --out model"),
    ] {
        stdout(&mut program(line, &folder));
        stdout(&mut program(line, &folder));
    }
}

#[test]
fn an_unknown_extension_is_not_filled_with_csv() {
    let folder = workspace();
    for name in ["edges.xlsx", "edges.csv.gz", "edges.parqet"] {
        let line = format!("kad-crawler export crawl edges --out {name}");
        assert_eq!(program(&line, &folder).output().unwrap().status.code(), Some(2));
        assert!(!folder.path().join(name).exists());
    }
    stdout(&mut program("kad-crawler export crawl edges --out edges.txt --format csv", &folder));
}

#[test]
fn sizes_and_durations_read_the_same_in_every_program() {
    let folder = TempDir::new().unwrap();
    for line in [
        "kad-crawler crawl --demo --size 0.1k --stale 0 --max-nodes 1k --rate 1M --time-limit 60",
        "kad-client run --demo --size 1,000 --time-limit 120",
        "kad-lab simulate --size 0.1k --lookups 1k",
    ] {
        stdout(&mut program(line, &folder));
    }
}

#[test]
fn the_time_limit_holds_while_a_test_network_grows() {
    let folder = TempDir::new().unwrap();
    let line = "kad-lab testnet --size 20k --churn 10000s --time-limit 100ms --out net";
    assert!(failure(&mut program(line, &folder)).contains("still growing"));
}
