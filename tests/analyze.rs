//! `kad-crawler analyze` and `export`, run as a user runs them.

mod support;

use std::collections::BTreeSet;
use std::fs;
use std::net::Ipv4Addr;
use std::path::{Path, PathBuf};
use std::process::Command;

use kadscope::files::nodes_dat::NodesFile;
use kadscope::id::Id;
use kadscope::wire::Contact;
use serde_json::{Value, json};
use support::{failure, program, stdout};
use tempfile::{TempDir, tempdir};

fn crawler(subcommand: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_kad-crawler"));
    command.arg(subcommand);
    command
}

fn analyze(paths: &[PathBuf]) -> Value {
    let output = crawler("analyze").args(paths).arg("--json").output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    serde_json::from_slice(&output.stdout).unwrap()
}

fn assert_refused(command: &mut Command, path: &Path, reason: &str) {
    let output = command.output().unwrap();
    let stderr = String::from_utf8_lossy(&output.stderr);
    assert_eq!((output.status.code(), output.stdout.len()), (Some(1), 0), "{stderr}");
    assert!(stderr.contains(path.to_str().unwrap()) && stderr.contains(reason), "{stderr}");
}

/// The IDs of a table whose owner begins with 0xa: ten contacts in each bucket from 0 to 15,
/// spread over two sub-prefixes.
fn table() -> Vec<u128> {
    (0..160).map(|at| (0xa ^ (at / 10)) << 124 | (at % 2) << 121 | at).collect()
}

fn save(dir: &Path, name: &str, ids: &[u128]) -> PathBuf {
    let contacts = (1..).zip(ids).map(|(host, &id)| Contact {
        id: Id::new(id),
        ip: Ipv4Addr::from_bits(0x0a00_0000 + host),
        udp_port: 4672,
        tcp_port: 4662,
        version: 8,
    });
    let path = dir.join(name);
    NodesFile::from_contacts(contacts).write(&path).unwrap();
    path
}

#[test]
fn real_tables_agree_with_an_independent_count_on_every_bucket() {
    let dir = Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared/real-tables");
    if !dir.is_dir() {
        assert!(std::env::var_os("CI").is_none(), "{} is absent", dir.display());
        return eprintln!("skipped: {} is absent", dir.display());
    }
    let expected: serde_json::Map<String, Value> =
        serde_json::from_slice(&fs::read(dir.join("expected.json")).unwrap()).unwrap();
    let result = analyze(&expected.keys().map(|name| dir.join(name)).collect::<Vec<_>>());

    assert_eq!(result["inputs"].as_array().unwrap().len(), 8);
    for (position, (name, table)) in expected.iter().enumerate() {
        for key in ["contacts", "owner_first_4_bits", "buckets"] {
            assert_eq!(result["inputs"][position][key], table[key], "{key} of {name}");
        }
    }
    for (size, buckets, mean, uniform) in
        [("8", 11, 2.82, 5.25), ("9", 22, 3.23, 5.59), ("10", 42, 3.90, 5.90)]
    {
        let group = &result["groups"][size];
        let near = |value: &Value, to: f64| (value.as_f64().unwrap() - to).abs() < 0.005;
        assert_eq!(group["buckets"], buckets);
        assert!(near(&group["mean_degree"], mean), "{group}");
        assert!(near(&group["uniform"]["mean_degree"], uniform), "{group}");
    }
}

#[test]
fn a_bucket_that_the_limit_of_200_cut_short_does_not_count() {
    let dir = tempdir().unwrap();
    let near = (1000..1055).map(|low| 0xa << 124 | low);
    let ids: Vec<_> = near.chain(table()).take(200).collect();
    let result = analyze(&[save(dir.path(), "nodes.dat", &ids)]);
    let whole: Vec<_> = (5..14).map(|at| json!({"index": at, "size": 10, "degree": 2})).collect();
    assert_eq!(result["inputs"][0]["buckets"], json!(whole));
}

#[test]
fn a_file_that_is_no_table_is_refused_with_the_reason() {
    let dir = tempdir().unwrap();
    let changed = |change: fn(&mut Vec<u128>)| {
        let mut ids = table();
        change(&mut ids);
        ids
    };
    for (ids, reason) in [
        (changed(|ids| ids.swap(70, 120)), "breaks the order"),
        (changed(|ids| ids.sort()), "sorted by ID"),
        (changed(|ids| ids.extend(table())), "repeats an ID"),
        (changed(|ids| ids.push(0x5 << 124)), "bucket 15 would have 11"),
        (changed(|ids| ids.truncate(3)), "it has 3 contacts"),
        (changed(|ids| ids.truncate(40)), "no level-4 contacts"),
    ] {
        let path = save(dir.path(), "list.dat", &ids);
        assert_refused(crawler("analyze").arg(&path), &path, reason);
    }
    let bootstrap_edition = [[0, 3, 1, 1].map(u32::to_le_bytes).concat(), vec![1; 25]].concat();
    for (bytes, reason) in [
        (&bootstrap_edition[..], "bootstrap edition"),
        (b"<!DOCTYPE html><title>404</title>", "at byte"),
        (b"SQLite format 3\0 and then nothing of the kind", "cannot read the crawl"),
    ] {
        let path = dir.path().join("other.dat");
        fs::write(&path, bytes).unwrap();
        assert_refused(crawler("analyze").arg(&path), &path, reason);
    }
    assert_refused(crawler("analyze").arg(dir.path()), dir.path(), "holds no crawl");
    assert_refused(crawler("export").arg(dir.path()).arg("edges"), dir.path(), "holds no crawl");
}

#[test]
fn a_copy_is_left_out_and_a_later_save_is_pointed_out() {
    let dir = tempdir().unwrap();
    let result = analyze(&[
        save(dir.path(), "nodes.dat", &table()),
        save(dir.path(), "copy.dat", &table()),
        save(dir.path(), "later.dat", &table()[..150]),
    ]);
    assert_eq!(result["groups"]["10"]["histogram"], json!([0, 11 + 10, 0, 0, 0, 0, 0, 0]));
    let warnings = result["warnings"].to_string();
    assert!(warnings.contains("copy.dat is the same table"), "{warnings}");
    assert!(warnings.contains("later.dat shares"), "{warnings}");
}

#[test]
fn the_report_is_written_even_if_nobody_reads_the_output() {
    let dir = tempdir().unwrap();
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let out = dir.path().join("new/report");
    let input = save(dir.path(), "nodes.dat", &table());
    let output = crawler("analyze").arg(input).arg("--out").arg(&out).stdout(writer).output();
    assert!(output.unwrap().status.success());
    for name in ["report.html", "diversity-cdf.svg", "diversity-cdf.csv"] {
        assert!(fs::read_to_string(out.join(name)).unwrap().contains("saved nodes.dat"), "{name}");
    }
}

#[test]
fn wrong_usage_has_status_2() {
    assert_eq!(crawler("analyze").output().unwrap().status.code(), Some(2));
    assert_eq!(crawler("export").args([".", "rows"]).output().unwrap().status.code(), Some(2));
}

/// Two crawls of one generated network, of which the second covers half.
fn two_crawls() -> TempDir {
    let dir = tempdir().unwrap();
    for more in ["--out monday", "--zone 0/1 --out tuesday"] {
        let line = format!("kad-crawler crawl --demo --size 200 --stale 0 {more}");
        stdout(&mut program(&line, &dir));
    }
    dir
}

#[test]
fn crawls_are_compared_and_share_pseudonyms_under_a_studys_key() {
    let dir = two_crawls();
    let run = |line: &str| program(&format!("kad-crawler {line}"), &dir);
    let reachable = &analyze(&[dir.path().join("tuesday")])["networks"][0]["answering_ids"];
    let result: Value = support::json(&mut run("compare monday tuesday --json --out both"));
    let pair = &result["pairs"][0];
    assert_eq!(
        [&pair["stayed"], &pair["left"], &pair["joined"]],
        [reachable, &0.into(), &0.into()]
    );
    let changes = fs::read_to_string(dir.path().join("both/changes.csv")).unwrap();
    assert_eq!(changes.lines().skip(1).count() as u64, reachable.as_u64().unwrap());
    assert!(failure(&mut run("compare monday tuesday --out monday")).contains("holds a crawl"));

    let common_addresses = |flags: &str| {
        let [monday, tuesday] = ["monday", "tuesday"].map(|day| {
            let line = format!("export {day} nodes --format jsonl {flags}");
            let rows: Vec<Value> = support::json_lines(&mut run(&line));
            rows.iter().map(|row| row["ip"].to_string()).collect::<BTreeSet<_>>()
        });
        monday.intersection(&tuesday).cloned().collect::<Vec<_>>()
    };
    let under_one_key = common_addresses("--pseudonym-key study.key");
    assert_eq!(under_one_key.len(), common_addresses("--raw-addresses").len());
    assert!(under_one_key[0].contains("ip-") && common_addresses("").is_empty());
    fs::write(dir.path().join("study.key"), "secret\n").unwrap();
    let message = failure(&mut run("export monday nodes --pseudonym-key study.key"));
    assert!(message.contains("study.key: line 1") && !message.contains("secret"), "{message}");

    // A database is read before the crawl begins.
    let message = failure(&mut run("crawl --demo --geoip study.key --out wednesday"));
    assert!(message.contains("study.key") && !dir.path().join("wednesday").exists(), "{message}");
}
