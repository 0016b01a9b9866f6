//! What the programs record with `--pcap` gives their own results again.

mod support;

use std::process::Command;

use serde_json::Value;
use support::{KAD_CRAWLER, json, program};
use tempfile::TempDir;

#[test]
fn the_capture_of_a_crawl_gives_its_cdf() {
    for options in
        ["--size 1500", "--size 1500 --max-nodes 200", "--size 3000 --zone 5", "--size 20"]
    {
        let folder = TempDir::new().unwrap();
        let crawler = |arguments: &str| -> Value {
            json(Command::new(KAD_CRAWLER).current_dir(&folder).args(arguments.split(' ')))
        };
        let crawl = crawler(&format!("crawl --demo --stale 0 --pcap c.pcap --json {options}"));
        let replayed = crawler("analyze c.pcap --json");
        assert_eq!(replayed["groups"], crawl["groups"], "{options}");
        assert_eq!(replayed["inputs"][0]["tables"], crawl["complete"], "{options}");
        assert_eq!(replayed["provenance"]["source"], "generated");
    }
}

#[test]
fn the_capture_of_a_measurement_gives_its_results_by_client() {
    for options in ["--warmup 5m", "--warmup 0s --size 3000", "--warmup 1m --rough"] {
        let folder = TempDir::new().unwrap();
        let words: String = (0..150).map(|number| format!("word{number}\n")).collect();
        std::fs::write(folder.path().join("words"), words).unwrap();
        let run = |line: &str| -> Value { json(&mut program(line, &folder)) };
        let measured = run(&format!(
            "kad-client measure --demo --runs 2 --keywords words --pcap m.pcap --out m --json {options}"
        ));
        let replayed = run("kad-lab replay m.pcap --lookups --measurement m --json");
        for key in ["schemes", "gains"] {
            assert_eq!(replayed["measurement"][key], measured[key], "{key} with {options}");
        }
        assert_eq!(replayed["warnings"], Value::Array(Vec::new()), "{options}");

        let alone = run("kad-lab replay m.pcap --lookups --json");
        let clients = alone["clients"].as_array().unwrap();
        let mut means: Vec<_> = clients.iter().map(|of| of["mean_hops"].to_string()).collect();
        let schemes = measured["schemes"].as_object().unwrap().values();
        let runs = schemes.flat_map(|scheme| scheme["run_means"].as_array().unwrap());
        let mut expected: Vec<_> = runs.map(Value::to_string).collect();
        means.sort();
        expected.sort();
        assert_eq!(means, expected, "{options}");
    }
}

#[test]
fn real_daemons_whole_traffic_shows_no_loss() {
    let line = "kad-lab replay captures/ethernet.pcap --keys captures/hosts.json --lookups --json";
    let replayed: Value = json(&mut program(line, env!("CARGO_MANIFEST_DIR")));
    assert_eq!((&replayed["loss"], &replayed["warmup"]["lookups"]), (&Value::Null, &0.into()));
    assert!(replayed["searches"]["lookups"].as_u64() > Some(0));
}
