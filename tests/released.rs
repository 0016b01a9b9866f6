//! Files that version 0.1.0 wrote, opened by today's programs and library.
//!
//! Expected values are what that version printed; see `tests/released/README.md`.

mod support;

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io;
use std::path::Path;

use flate2::read::GzDecoder;
use kadscope::kad::diversity_degree;
use kadscope::store::{Crawl, Status};
use md5::{Digest, Md5};
use serde_json::{Value, json};
use support::{failure, json, program, stdout};
use tempfile::TempDir;

/// A temporary folder with a copy of one released folder in it, under the same name.
fn copy_of(name: &str) -> TempDir {
    let folder = TempDir::new().unwrap();
    let copy = folder.path().join(name);
    fs::create_dir(&copy).unwrap();
    let released = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/released").join(name);
    for entry in fs::read_dir(released).unwrap() {
        let from = entry.unwrap().path();
        let to = copy.join(from.file_name().unwrap());
        if from.extension() == Some("gz".as_ref()) {
            let mut unpacked = GzDecoder::new(File::open(from).unwrap());
            io::copy(&mut unpacked, &mut File::create(to.with_extension("")).unwrap()).unwrap();
        } else {
            fs::copy(from, to).unwrap();
        }
    }
    folder
}

fn read_json(folder: &TempDir, name: &str) -> Value {
    serde_json::from_slice(&fs::read(folder.path().join(name)).unwrap()).unwrap()
}

fn run(line: &str, folder: &TempDir) -> Value {
    json(&mut program(&format!("{line} --json"), folder))
}

/// Every key of `expected` must have the same value in `actual`, which may have more keys.
fn assert_includes(actual: &Value, expected: &Value, at: &str) {
    match expected {
        Value::Object(keys) => {
            for (key, value) in keys {
                assert_includes(&actual[key], value, &format!("{at}.{key}"));
            }
        }
        Value::Array(items) => {
            assert_eq!(actual.as_array().map(Vec::len), Some(items.len()), "{at}");
            for (index, item) in items.iter().enumerate() {
                assert_includes(&actual[index], item, &format!("{at}[{index}]"));
            }
        }
        Value::Number(number) => assert_eq!(actual.as_f64(), number.as_f64(), "{at}"),
        _ => assert_eq!(actual, expected, "{at}"),
    }
}

#[test]
fn crawls_give_the_same_analysis() {
    for name in ["finished", "killed"] {
        let folder = copy_of(name);
        let expected = read_json(&folder, &format!("{name}/analyze.json"));
        assert_includes(&run(&format!("kad-crawler analyze {name}"), &folder), &expected, name);
    }
}

#[test]
fn crawls_give_the_same_rows() {
    let nodes = "id,ip,udp_port,tcp_port,version,outcome,rtt_ms,seen,requests,anomaly,contacts,\
                 peer,source";
    let edges = "owner,contact,owner_peer,contact_peer,bucket,whole,source";
    let buckets = "owner,index,size,degree,whole,owner_peer,source";
    for (name, rows, columns, digest) in [
        ("finished", "nodes", nodes, "46551b1ba1e33ca33dea71725c3da02b"),
        ("finished", "edges", edges, "4199dde09e7bf813c14a6826e985593d"),
        ("finished", "buckets", buckets, "2c9fd02012b60baafdfb21d32ba50d27"),
        ("killed", "nodes", nodes, "bc725945d1cfb9f542cccc4763264ab4"),
        ("killed", "edges", edges, "19d9fd0ef4c1761683ecabe1a7ee1824"),
        ("killed", "buckets", buckets, "9f53612fa7f278a5db793c95edf80ab5"),
    ] {
        let folder = copy_of(name);
        let csv = stdout(&mut program(&format!("kad-crawler export {name} {rows}"), &folder));
        let lines: Vec<Vec<_>> = csv.lines().map(|line| line.split(',').collect()).collect();
        let place = |column| lines[0].iter().position(|&name| name == column).unwrap();
        let places: Vec<_> = columns.split(',').map(place).collect();
        let mut md5 = Md5::new();
        for line in &lines {
            md5.update(places.iter().map(|&at| line[at]).collect::<Vec<_>>().join(",") + "\n");
        }
        assert_eq!(format!("{:x}", md5.finalize()), digest, "{rows} of {name}");
    }
}

#[test]
fn a_killed_crawl_resumes_and_keeps_its_tables() {
    let folder = copy_of("killed");
    // Its network is gone. No peer lies in this range, so nothing is sent.
    let resumed = run("kad-crawler crawl --resume --out killed --only 127.255.255.0/24", &folder);
    let expected = json!({
        "discovered": 188, "complete": 66, "requests": 417, "ending": "finished",
        "networks": [{"outcomes": {"complete": 66, "fenced": 122}}],
        "groups": read_json(&folder, "killed/analyze.json")["groups"],
    });
    assert_includes(&resumed, &expected, "resumed");
}

const RESUME: &str = "kad-client measure --demo --runs 2 --warmup 1m --resume \
                      --keywords measurement/words.txt --out measurement";

fn log_in(folder: &TempDir) -> String {
    fs::read_to_string(folder.path().join("measurement/measurement.jsonl")).unwrap()
}

/// The released measurement, as if the second run of this scheme had been cut short.
fn measurement_lacking_a_run_of(scheme: &str) -> TempDir {
    let folder = copy_of("measurement");
    let end = format!("{{\"scheme\":\"{scheme}\",\"run\":2,\"type\":\"end\"}}\n");
    let log = log_in(&folder).replace(&end, "");
    fs::write(folder.path().join("measurement/measurement.jsonl"), log).unwrap();
    folder
}

#[test]
fn a_finished_measurement_reports_all_its_runs_and_names_its_revisions() {
    let folder = copy_of("measurement");
    let before = log_in(&folder);
    let result = run(&format!("{RESUME} --size 500"), &folder);
    assert_includes(&result, &read_json(&folder, "measurement/measure.json"), "measure");
    assert_eq!(result["settings"]["revisions"], json!({"standard": 1, "diverse": 1}));
    let warnings = result["warnings"].to_string();
    assert!(warnings.contains("diverse: these are figures of revision 1."), "{warnings}");
    assert!(!warnings.contains("standard: these are") && !warnings.contains("0.1.0"), "{warnings}");
    assert_eq!(log_in(&folder), before);
}

#[test]
fn a_measurement_is_reported_but_not_resumed_under_another_revision() {
    let folder = measurement_lacking_a_run_of("diverse");
    let before = log_in(&folder);
    let message = failure(&mut program(&format!("{RESUME} --size 500"), &folder));
    for expected in ["diverse began as revision 1, and is now revision 2", "0.1.0", "--out"] {
        assert!(message.contains(expected), "{message}");
    }
    assert_eq!(log_in(&folder), before);
    assert!(folder.path().join("measurement/report.html").exists());
}

#[test]
fn a_measurement_resumes_a_scheme_that_kept_its_revision() {
    let folder = measurement_lacking_a_run_of("standard");
    let before = log_in(&folder);
    for other in ["--size 600", "--size 500 --rough"] {
        let message = failure(&mut program(&format!("{RESUME} {other}"), &folder));
        assert!(message.contains("arguments or keywords differ"), "{message}");
    }
    let result = run(&format!("{RESUME} --size 500"), &folder);
    let mut expected = read_json(&folder, "measurement/measure.json");
    expected["schemes"].as_object_mut().unwrap().remove("standard");
    assert_includes(&result, &expected, "measure");
    assert_eq!(result["schemes"]["standard"]["finished_runs"], 2);
    // The new run's counterpart was made by the old client.
    assert_eq!(result["gains"][0]["pairs"], 1);
    assert!(result["warnings"].to_string().contains("0.1.0 made 3 of the 4 runs"), "{result}");
    assert!(log_in(&folder).starts_with(&before.replace("\"version\":1,", "\"version\":2,")));
    assert_eq!(run(&format!("{RESUME} --size 500"), &folder)["warnings"], result["warnings"]);
}

#[test]
#[cfg(target_os = "linux")]
fn a_state_folder_keeps_its_identity() {
    use std::io::{BufRead, BufReader};
    use std::process::Stdio;

    use kadscope::files::nodes_dat::NodesFile;

    let folder = copy_of("state");
    let contacts = |name| -> Vec<_> {
        let file = NodesFile::read(&folder.path().join(name)).unwrap();
        file.records.iter().map(|record| record.contact).collect()
    };
    let (saved, secret) = (contacts("state/nodes.dat"), read_json(&folder, "state/secret.json"));
    assert_eq!(saved.len(), 18);

    let mut testnet = program("kad-lab testnet --size 150 --out net --time-limit 1m", &folder);
    let mut testnet = testnet.stderr(Stdio::piped()).spawn().unwrap();
    BufReader::new(testnet.stderr.as_mut().unwrap()).read_line(&mut String::new()).unwrap();
    // The saved contacts are gone, so the node may send only to one peer of the new network.
    let mut peers = contacts("net/nodes.dat").into_iter();
    let peer = peers.find(|peer| saved.iter().all(|old| old.ip != peer.ip)).unwrap();
    let network = format!("--bootstrap {} --only {}/32 --bind 127.0.0.1", peer.address(), peer.ip);
    let line = format!("kad-client run --state state --time-limit 3s --json {network}");
    let output = program(&line, &folder).output().unwrap();
    testnet.kill().unwrap();
    testnet.wait().unwrap();

    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let result: Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!(result["id"], "f18d6ce93d6cf1ee5e41ab087439611e");
    assert_eq!(result["bootstrap"]["peers_fenced_off"], saved.len());
    assert_eq!(read_json(&folder, "state/secret.json")["secret"], secret["secret"]);
}

/// Recomputes the report's figures through the public reader. Returns its whole buckets.
fn assert_library_agrees_with_analyze(folder: &TempDir, name: &str) -> u64 {
    let crawl = Crawl::open(folder.path().join(name)).unwrap();
    let (mut tables, mut fill, mut full_by_degree) = (0, [0_u64; 11], [0_u64; 8]);
    let read = crawl.for_each_table(|table| {
        assert_eq!(table.all_buckets().count(), 11);
        tables += u64::from(table.whole_buckets().count() > 0);
        for bucket in table.whole_buckets() {
            fill[bucket.size as usize] += 1;
            if bucket.size == 10 {
                full_by_degree[bucket.degree as usize - 1] += 1;
            }
            let owner = table.owner().contact.id;
            let ids = table.contacts().map(|peer| peer.contact.id);
            let ids = ids.filter(|id| id.distance(owner).get() >> 124 == u128::from(bucket.index));
            assert_eq!(diversity_degree(ids, 4, 10), Some(bucket.degree));
        }
    });
    read.unwrap();
    let mut outcomes = BTreeMap::<_, u64>::new();
    crawl.peers().iter().for_each(|peer| *outcomes.entry(peer.outcome).or_default() += 1);
    let count = |status| crawl.peers().iter().filter(|peer| peer.status == status).count();
    let (reachable, stale) = (count(Status::Reachable), count(Status::Stale));

    let whole_buckets = fill.iter().sum();
    let recomputed = json!({
        "provenance": {"source": crawl.source().name()},
        "groups": {"10": {"histogram": full_by_degree}},
        "inputs": [{"tables": tables, "whole_buckets": whole_buckets}],
        "networks": [{
            "coverage": crawl.coverage(),
            "lower_bound": !crawl.is_finished(),
            "answering_ids": reachable,
            "peers": {"silent": stale},
            "outcomes": outcomes,
            "bucket_fill": fill,
        }],
    });
    assert_includes(&run(&format!("kad-crawler analyze {name}"), folder), &recomputed, name);
    whole_buckets
}

#[test]
fn the_library_gives_the_figures_of_analyze() {
    assert_eq!(assert_library_agrees_with_analyze(&copy_of("finished"), "finished"), 1650);
    assert_eq!(assert_library_agrees_with_analyze(&copy_of("killed"), "killed"), 726);
}

#[test]
fn the_library_leaves_out_liars_and_marks_unproven_buckets() {
    let folder = copy_of("finished");
    let db = rusqlite::Connection::open(folder.path().join("finished/crawl.sqlite")).unwrap();
    let first_and_last = "SELECT min(peer), max(peer) FROM visits WHERE outcome = 'complete'";
    let (liar, unproven): (u32, u32) =
        db.query_row(first_and_last, [], |row| row.try_into()).unwrap();
    db.execute("UPDATE visits SET anomaly = 'disordered' WHERE peer = ?", [liar]).unwrap();
    db.execute("UPDATE visits SET whole = whole & ~(1 << 7) WHERE peer = ?", [unproven]).unwrap();
    drop(db);
    assert_eq!(assert_library_agrees_with_analyze(&folder, "finished"), 1650 - 11 - 1);

    let crawl = Crawl::open(folder.path().join("finished")).unwrap();
    assert_eq!(crawl.peers()[liar as usize].anomaly, Some("disordered"));
    let mut marked = Vec::new();
    let read = crawl.for_each_table(|table| {
        let unproven = table.all_buckets().filter(|bucket| !bucket.whole);
        marked.extend(unproven.map(|bucket| (table.owner().index, bucket.index)));
    });
    read.unwrap();
    assert_eq!(marked, [(unproven as usize, 7)]);
}

#[test]
fn the_library_names_what_it_cannot_read_and_passes_on_the_callers_error() {
    let folder = copy_of("finished");
    let error = Crawl::open(&folder).unwrap_err().to_string();
    assert!(error.contains(folder.path().to_str().unwrap()) && error.contains("holds no crawl"));

    let crawl = Crawl::open(folder.path().join("finished")).unwrap();
    let mut calls = 0;
    let read: Result<(), Box<dyn std::error::Error>> = crawl.try_for_each_table(|_| {
        calls += 1;
        Err("enough".into())
    });
    assert_eq!((read.unwrap_err().to_string(), calls), ("enough".to_owned(), 1));
}

#[test]
fn the_degree_of_any_bucket() {
    let ids = |values: &[u128]| -> Vec<_> {
        values.iter().map(|&value| kadscope::id::Id::new(value)).collect()
    };
    let top: Vec<_> = (0..128).map(|value| value << 120).collect();
    assert_eq!(diversity_degree(ids(&top), 1, 128), Some(128));
    assert_eq!(diversity_degree(ids(&top), 0, 128), Some(64));
    assert_eq!(diversity_degree(ids(&[0, u128::MAX]), 0, 2), Some(2));
    assert_eq!(diversity_degree(ids(&[u128::MAX]), 0, 1), Some(1));
    assert_eq!(diversity_degree(ids(&[2, 3]), 127, 10), Some(2));
    assert_eq!(diversity_degree(ids(&[]), 4, 10), Some(0));
    for (values, prefix_bits, capacity) in [(&top[..], 1, 127), (&top, 2, 128), (&[], 129, 8)] {
        assert_eq!(diversity_degree(ids(values), prefix_bits, capacity), None);
    }
}
