//! `kad-crawler monitor`, and what reads its folder.

mod support;

use std::fs;
use std::path::Path;

use serde_json::Value;
use support::{failure, json, json_lines, program, stdout, with_file_limit};
use tempfile::TempDir;

/// The sessions of the generated network, as Steiner, En-Najjary and Biersack fitted them.
const SHAPE: f64 = 0.61511;
const SCALE_SECONDS: f64 = 169.5385 * 60.0;
const ROUGH: &str = "--loss 10% --outage 2h";
const SMALL: &str = "kad-crawler monitor --demo --size 20 --time-limit 6h --out watch";

fn median_seconds() -> f64 {
    SCALE_SECONDS * 2_f64.ln().powf(1.0 / SHAPE)
}

fn rows(what: &str, folder: impl AsRef<Path>) -> Vec<Value> {
    json_lines(&mut program(&format!("kad-crawler export watch {what} --format jsonl"), folder))
}

fn count(rows: &[Value], flag: &str) -> usize {
    rows.iter().filter(|row| row[flag] == true).count()
}

#[test]
#[ignore = "takes over a minute"]
fn a_week_gives_shape_and_scale_within_a_tenth_and_the_median_within_a_twentieth() {
    for options in ["", ROUGH] {
        let line = format!("kad-crawler monitor --demo --json {options}");
        let summary: Value = json(&mut program(&line, TempDir::new().unwrap().path()));
        let sessions = &summary["sessions"];
        for (value, truth, tolerance) in [
            (&sessions["weibull"]["shape"], SHAPE, 0.1),
            (&sessions["weibull"]["scale_seconds"], SCALE_SECONDS, 0.1),
            (&sessions["median_seconds"], median_seconds(), 0.05),
        ] {
            assert!((value.as_f64().unwrap() / truth - 1.0).abs() < tolerance, "{value} {options}");
        }
    }
}

#[test]
fn three_days_with_loss_and_an_outage_give_the_truth_and_rows_that_agree() {
    let folder = TempDir::new().unwrap();
    let line =
        format!("kad-crawler monitor --demo --size 300 --time-limit 3d --out watch --json {ROUGH}");
    let summary: Value = json(&mut program(&line, &folder));
    let sessions = &summary["sessions"];
    for (interval, truth) in [
        (&sessions["weibull"]["shape_ci95"], SHAPE),
        (&sessions["weibull"]["scale_ci95"], SCALE_SECONDS),
        (&sessions["median_ci95"], median_seconds()),
    ] {
        let [low, high] = ["low", "high"].map(|end| interval[end].as_f64().unwrap());
        assert!((low..high).contains(&truth) && high < 1.5 * low, "{truth} in {interval}");
    }
    assert_eq!(
        (&summary["rounds"], &summary["resolution_seconds"]),
        (&(70 * 12).into(), &300.0.into())
    );
    assert_eq!(summary["gaps"].as_array().unwrap().len(), 1);
    assert_eq!(summary["provenance"]["source"], "generated");

    let (exported, rounds) = (rows("sessions", &folder), rows("rounds", &folder));
    assert_eq!(sessions["count"], exported.len());
    assert_eq!(sessions["censored"], count(&exported, "censored"));
    assert_eq!(summary["arrivals"], count(&exported, "arrived"));
    assert_eq!(summary["departures"], count(&exported, "departed"));
    for round in rounds.iter().step_by(35) {
        let number = round["round"].as_u64();
        let spans = |it: &&Value| {
            (it["first_round"].as_u64()..=it["last_round"].as_u64()).contains(&number)
        };
        assert_eq!(round["online"], exported.iter().filter(spans).count());
    }
    let after_gap = rounds.iter().find(|round| round["follows_gap"] == true).unwrap();
    assert!(after_gap["departures"].is_null() && after_gap["arrivals"].is_null());
    let bytes = fs::metadata(folder.path().join("watch/monitor.sqlite")).unwrap().len();
    assert!(bytes < 100_000 + 80 * exported.len() as u64, "{bytes}");

    stdout(&mut program("kad-crawler crawl --demo --size 100 --stale 0 --out crawl", &folder));
    stdout(&mut program("kad-crawler analyze crawl watch --out both", &folder));
    for profile in ["watch", "both/profile.json"] {
        let line = format!("kad-lab simulate --json --size 10 --warmup 1m --churn {profile}");
        let simulated: Value = json(&mut program(&line, &folder));
        let [used, fitted] = [&simulated["churn"]["session_shape"], &sessions["weibull"]["shape"]];
        assert!((used.as_f64().unwrap() - fitted.as_f64().unwrap()).abs() < 1e-9, "{profile}");
    }
}

#[test]
fn addresses_are_pseudonyms_and_can_be_located() {
    let folder = TempDir::new().unwrap();
    // Tor's list, with all of loopback in one country.
    fs::write(folder.path().join("geoip"), "2130706432,2147483647,NZ\n").unwrap();
    let summary: Value = json(&mut program(&format!("{SMALL} --json --geoip geoip"), &folder));
    assert_eq!(summary["countries"]["NZ"], summary["distinct_ids"]);
    let line = "kad-crawler analyze watch --out watch --json --geoip geoip";
    let again: Value = json(&mut program(line, &folder));
    assert_eq!(
        (&again["sessions"], &again["countries"]),
        (&summary["sessions"], &summary["countries"])
    );

    let session = &rows("sessions --geoip geoip", &folder)[0];
    assert!(session["ip"].as_str().unwrap().starts_with("ip-") && session["country"] == "NZ");
    assert!(
        rows("sessions --raw-addresses", &folder)[0]["ip"].as_str().unwrap().starts_with("127.")
    );
    for name in ["rows.csv", "rows.csv", "rows.parquet"] {
        stdout(&mut program(&format!("kad-crawler export watch sessions --out {name}"), &folder));
    }
}

#[test]
fn mistakes_and_damage_get_a_clear_error() {
    let folder = TempDir::new().unwrap();
    stdout(&mut program(SMALL, &folder));
    let refuses = |line: &str, cause: &str| {
        let error = failure(&mut program(line, &folder));
        assert!(error.contains(cause), "{line}: {error}");
    };
    refuses(SMALL, "already holds a monitor");
    refuses("kad-crawler crawl --demo --out watch", "holds a monitor");
    refuses("kad-crawler monitor --resume --out watch", "cannot be resumed");
    refuses("kad-crawler monitor --resume --out .", "holds no monitor");
    refuses("kad-crawler export watch nodes", "is a monitor, not a crawl");
    refuses("kad-crawler monitor --demo --size 20 --loss 100% --out new", "nobody answered");
    refuses("kad-crawler monitor --demo --time-limit 1s --out new", "before its first round");
    assert!(!folder.path().join("new").exists());

    let full_disk = &mut with_file_limit(&program(&format!("{SMALL} --force"), &folder), 500_000);
    assert!(failure(full_disk).contains("earlier rounds are kept"));
    assert!((2..72).contains(&rows("rounds", &folder).len()));

    let db = rusqlite::Connection::open(folder.path().join("watch/monitor.sqlite")).unwrap();
    for (damage, cause) in [
        ("UPDATE sessions SET last_round = 5000 WHERE session = 3", "session 3 is damaged"),
        ("DELETE FROM rounds WHERE round = 1", "round 1 is missing"),
        ("PRAGMA user_version = 2", "install a newer kadscope"),
    ] {
        db.execute_batch(damage).unwrap();
        refuses("kad-crawler analyze watch", cause);
    }
}

#[cfg(target_os = "linux")]
#[test]
fn it_is_read_while_it_runs_and_goes_on_after_kill_9() {
    use std::time::Duration;

    use support::background::Background;

    let folder = TempDir::new().unwrap();
    let wait_for = |is_done: &dyn Fn() -> bool| {
        let pause = || std::thread::sleep(Duration::from_millis(300));
        assert!((0..200).any(|_| is_done() || (pause(), false).1));
    };
    let rounds = || {
        let output = program("kad-crawler analyze watch --json", &folder).output().unwrap();
        let analysis = serde_json::from_slice::<Value>(&output.stdout).ok();
        analysis.map_or(0, |analysis| analysis["rounds"].as_u64().unwrap())
    };
    let monitor = |options: &str| {
        program(&format!("kad-crawler monitor --only 127.0.0.0/8 --out watch {options}"), &folder)
    };
    let testnet = "kad-lab testnet --size 50 --stale 0 --time-limit 3m --out .";
    let _testnet = Background::start(&mut program(testnet, &folder));
    wait_for(&|| folder.path().join("nodes.dat").exists());

    let first_run = Background::start(&mut monitor("--nodes nodes.dat --every 1s"));
    wait_for(&|| rounds() >= 2);
    assert!(failure(&mut monitor("--resume")).contains("another monitor is writing"));
    drop(first_run);
    let stored = rounds();
    assert!(failure(&mut monitor("--resume --every 2s")).contains("--every differs"));
    assert!(failure(&mut monitor("--resume --zone 5")).contains("--zone differs"));

    let second_run = Background::start(&mut monitor("--resume --json"));
    wait_for(&|| rounds() > stored);
    let summary: Value = second_run.stop_with_json();
    let online = [&summary["online"]["min"], &summary["online"]["max"], &summary["distinct_ids"]];
    assert_eq!(online, [50; 3]);
    assert_eq!([&summary["arrivals"], &summary["departures"]], [0; 2]);

    let db = rusqlite::Connection::open(folder.path().join("watch/monitor.sqlite")).unwrap();
    db.execute_batch("UPDATE rounds SET start_us = start_us + 7.2e9, end_us = end_us + 7.2e9")
        .unwrap();
    assert!(failure(&mut monitor("--resume")).contains("the clock is 2 hours behind"));
}
