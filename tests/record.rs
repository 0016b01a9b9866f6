//! What the programs record with `--pcap` gives their own results again.

mod support;

use std::process::Command;

use serde_json::Value;
use support::{KAD_CLIENT, KAD_CRAWLER, hop_counts_logged_and_rebuilt, json};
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
fn the_capture_of_a_measurement_gives_its_hop_counts() {
    let folder = TempDir::new().unwrap();
    let mut measure = Command::new(KAD_CLIENT);
    measure
        .current_dir(&folder)
        .args("measure --demo --runs 1 --pcap m.pcap --out . --json".split(' '));
    json::<Value>(&mut measure);
    let (logged, rebuilt) =
        hop_counts_logged_and_rebuilt(folder.path(), &folder.path().join("m.pcap"));
    assert_eq!((logged.len(), rebuilt.len()), (1000, 1000));
    let differing =
        logged.iter().zip(&rebuilt).filter(|(logged, rebuilt)| logged != rebuilt).count();
    println!("{differing} differ");
    assert_eq!(differing, 0);
}
