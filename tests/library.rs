//! An outside scheme, through the public API alone, gets what the built-in ones get.
#![cfg(target_os = "linux")]

mod support;

use std::io::{BufRead, BufReader};
use std::net::Ipv4Addr;
use std::process::Stdio;
use std::time::Duration;

use kadscope::experiment::{Measurement, Simulation};
use kadscope::files::nodes_dat::NodesFile;
use kadscope::id::Distance;
use kadscope::selection::{
    Admission, Bucket, Diverse, Entry, IdealBucket, NoIdealBucket, Random, Refresh, Scheme,
    Standard, Verification,
};
use serde_json::{Value, to_value};
use support::{json, program};
use tempfile::TempDir;

/// Another scheme under a name of its own.
#[derive(Clone)]
struct Alias<S>(&'static str, S);

impl<S: Scheme + Clone> Scheme for Alias<S> {
    fn name(&self) -> &str {
        self.0
    }

    fn admit(&mut self, bucket: &Bucket, newcomer: &Entry) -> Admission {
        self.1.admit(bucket, newcomer)
    }

    fn refresh(&mut self, bucket: &Bucket, random: &mut Random) -> Refresh {
        self.1.refresh(bucket, random)
    }

    fn verification(&self, bucket: &Bucket, contact: &Entry) -> Verification {
        self.1.verification(bucket, contact)
    }

    fn learns_from_lookups(&self) -> bool {
        self.1.learns_from_lookups()
    }

    fn probe_delay(&self) -> Duration {
        self.1.probe_delay()
    }

    fn wants_refresh(&self, bucket: &Bucket) -> bool {
        self.1.wants_refresh(bucket)
    }

    fn fill_ideal(&self, bucket: &mut IdealBucket) -> Result<(), NoIdealBucket> {
        self.1.fill_ideal(bucket)
    }
}

/// Refreshes every bucket each minute, by asking the own nearest neighbour.
#[derive(Clone)]
struct Restless;

impl Scheme for Restless {
    fn name(&self) -> &str {
        "restless"
    }

    fn wants_refresh(&self, bucket: &Bucket) -> bool {
        bucket.since_refresh().is_none_or(|time| time.as_secs() >= 60)
    }

    fn refresh(&mut self, bucket: &Bucket, random: &mut Random) -> Refresh {
        Refresh::at(bucket.random_distance(random)).asking_near(Distance::new(0))
    }
}

fn minutes(count: u64) -> Duration {
    Duration::from_secs(60 * count)
}

fn with_churn() -> Simulation {
    Simulation::new(150).churn(minutes(120)).warmup(minutes(10)).duration(minutes(5)).runs(2)
}

#[test]
fn an_outside_scheme_gets_the_gain_that_the_program_prints() {
    for (simulation, flags) in [
        (Simulation::new(10_000).lookups(50_000), "--lookups 50k"),
        (with_churn(), "--size 150 --churn 2h --warmup 10m --duration 5m --runs 2"),
    ] {
        let line = format!("kad-lab simulate --scheme standard,diverse --json {flags}");
        let printed: Value = json(&mut program(&line, "."));
        let result =
            simulation.scheme(Alias("mine", Diverse::default())).scheme(Standard).run().unwrap();
        let (gain, expected) = (result.gain("mine", "standard").unwrap(), &printed["gains"][0]);
        // JSON is parsed to within the last bit.
        let is_near =
            |value: f64, expected: &Value| (value - expected.as_f64().unwrap()).abs() < 1e-9;
        assert!(is_near(gain.percent, &expected["percent"]), "{flags}");
        assert!(is_near(*gain.interval.unwrap().start(), &expected["interval"]["low"]));
        assert!(is_near(
            result.mean_hops("mine").unwrap(),
            &printed["schemes"]["diverse"]["mean_hops"]
        ));
        assert_eq!(to_value(&result).unwrap()["provenance"]["source"], "generated");
    }
}

#[test]
fn the_paired_gain_is_the_papers_and_can_be_asked_either_way_round() {
    let schemes = Simulation::new(10_000).scheme(Standard).scheme(Diverse::default());
    let result = schemes.lookups(200_000).run().unwrap();
    // Table I has 1.98609 and 1.95610 hops for KAD.
    let gain = result.gain("diverse", "standard").unwrap();
    assert!((gain.percent - 1.51).abs() < 0.15, "{gain}");
    let [standard, diverse] = ["standard", "diverse"].map(|name| result.mean_hops(name).unwrap());
    let loss = result.gain("standard", "diverse").unwrap();
    assert!((loss.percent - 100.0 * (1.0 - standard / diverse)).abs() < 1e-9);
    assert!(loss.interval.unwrap().contains(&loss.percent));
    assert_eq!(result.gain("balanced", "standard"), None);
}

#[test]
fn a_scheme_decides_when_to_refresh_and_pays_in_messages() {
    let result = with_churn().scheme(Standard).scheme(Restless).run().unwrap();
    let extra = to_value(&result).unwrap()["gains"][0]["extra_messages_percent"].as_f64();
    assert!(extra.unwrap() > 5.0, "{extra:?}");
    let folder = TempDir::new().unwrap();
    let page = std::fs::read_to_string(result.write_report(folder.path()).unwrap()).unwrap();
    assert!(page.contains("restless") && result.to_string().contains("restless"));
}

#[test]
fn what_cannot_be_run_is_refused_with_its_cause() {
    let small = || Simulation::new(100).lookups(100);
    for (simulation, cause) in [
        (small(), "no scheme"),
        (small().scheme(Restless), "restless: the scheme describes no ideal bucket"),
        (small().scheme(Standard).scheme(Standard), "standard is named twice"),
        (small().scheme(Alias("My Scheme", Standard)), "\"My Scheme\""),
        (small().scheme(Standard).warmup(minutes(1)), "call churn first"),
        (small().scheme(Standard).churn(Duration::ZERO), "at least a second"),
        (small().scheme(Standard).deployed(f64::NAN), "from 0 to 1"),
        (small().scheme(Standard).runs(0), "a run"),
        (Simulation::new(1).scheme(Standard), "not 1"),
    ] {
        let message = simulation.run().unwrap_err().to_string();
        assert!(message.contains(cause), "{message}");
    }
}

fn plan(measurement: Measurement, folder: &TempDir) -> Measurement {
    let words = folder.path().join("words");
    std::fs::write(&words, "lighthouse\nkeeper\nharbour\n").unwrap();
    measurement.scheme(Standard).scheme(Restless).keywords(words).warmup(Duration::ZERO)
}

#[test]
fn an_outside_scheme_is_measured_in_a_generated_network() {
    let folder = TempDir::new().unwrap();
    let result = plan(Measurement::generated(5000), &folder).runs(3).run(folder.path()).unwrap();
    assert!(result.gain("restless", "standard").is_some());
    assert_eq!(to_value(&result).unwrap()["schemes"]["restless"]["lookups"], 9);
}

#[test]
#[ignore = "takes most of a minute on the real clock; .ci/run runs it"]
fn an_outside_scheme_is_measured_on_a_socket() {
    let folder = TempDir::new().unwrap();
    let path = |name: &str| folder.path().join(name);
    let mut testnet = program("kad-lab testnet --size 300 --time-limit 3m --out net", &folder);
    let mut testnet = testnet.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
    BufReader::new(testnet.stderr.take().unwrap()).read_line(&mut String::new()).unwrap();
    let saved = NodesFile::read(&path("net/nodes.dat")).unwrap();
    let live = plan(Measurement::on_socket(saved.contacts()), &folder)
        .runs(1)
        .interval(Duration::from_millis(100));
    let [first, second] = ["127.0.0.2:0", "127.0.0.3:0"].map(|address| address.parse().unwrap());
    let result = live.only(Ipv4Addr::LOCALHOST, 8).bind(first).bind(second).run(&path("live"));
    testnet.kill().and_then(|()| testnet.wait()).unwrap();
    assert!(result.unwrap().gain("restless", "standard").is_some());
}
