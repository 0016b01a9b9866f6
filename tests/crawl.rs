//! `kad-crawler crawl`, over loopback UDP.

#![cfg(target_os = "linux")]

mod support;

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, SystemTime};

use serde_json::Value;
use support::{KAD_CRAWLER, KAD_LAB, json, json_lines, stdout, with_file_limit};
use tempfile::TempDir;

/// A running `kad-lab testnet`, and a folder to work in.
struct Testnet {
    server: Child,
    folder: TempDir,
}

impl Testnet {
    fn start(size: u32) -> Self {
        let folder = TempDir::new().unwrap();
        let mut command = Command::new(KAD_LAB);
        command.args(["testnet", "--time-limit", "2m", "--out", ".", "--size", &size.to_string()]);
        let mut server = command.current_dir(&folder).stderr(Stdio::piped()).spawn().unwrap();
        let mut line = String::new();
        BufReader::new(server.stderr.take().unwrap()).read_line(&mut line).unwrap();
        assert!(line.starts_with("Serving"), "{line}");
        Self { server, folder }
    }

    fn crawler(&self, arguments: &str) -> Command {
        let mut command = Command::new(KAD_CRAWLER);
        command.current_dir(&self.folder).args(arguments.split_whitespace());
        command
    }

    /// Crawls from different hosts share no flood limit.
    fn crawl_from(&self, host: u8, arguments: &str) -> Command {
        self.crawler(&format!("crawl --only 127.0.0.0/8 --bind 127.0.0.{host} --json {arguments}"))
    }

    fn complete_nodes(&self, crawl: &str) -> BTreeSet<String> {
        let rows = stdout(&mut self.crawler(&format!("export {crawl} nodes")));
        // The later columns, such as how many tables list the node, depend on the rest of the crawl.
        let own_columns = |row: &str| row.split(',').take(12).collect::<Vec<_>>().join(",");
        rows.lines().map(own_columns).filter(|row| row.contains(",complete,")).collect()
    }

    /// Checks that a resumed crawl keeps what it had, and equals one that was never broken.
    /// Returns how many nodes it had finished.
    fn check_resumed(&self, host: u8, crawl: &str, seeds: &str, unbroken: &Value) -> usize {
        let before = self.complete_nodes(crawl);
        // As if the flood limits had had time to recover.
        let earlier = SystemTime::now() - Duration::from_secs(120);
        for entry in self.folder.path().join(crawl).read_dir().unwrap() {
            File::open(entry.unwrap().path()).unwrap().set_modified(earlier).unwrap();
        }
        let resume = format!("--resume {seeds} --out {crawl}");
        let resumed: Value = json(&mut self.crawl_from(host, &resume));
        for key in ["discovered", "responded", "complete", "ending"] {
            assert_eq!(resumed[key], unbroken[key], "{key} of {crawl}");
        }
        assert_eq!(histograms(&resumed), histograms(unbroken));
        assert!(before.is_subset(&self.complete_nodes(crawl)));
        before.len()
    }

    fn failure(&self, arguments: &str) -> (Option<i32>, String) {
        let output = self.crawler(arguments).output().unwrap();
        assert!(output.stdout.is_empty());
        (output.status.code(), String::from_utf8(output.stderr).unwrap())
    }
}

impl Drop for Testnet {
    fn drop(&mut self) {
        let _ = self.server.kill();
        let _ = self.server.wait();
    }
}

fn histograms(result: &Value) -> [&Value; 3] {
    ["8", "9", "10"].map(|size| &result["groups"][size]["histogram"])
}

#[test]
fn a_uniform_demo_gives_the_curve_of_uniform_ids_and_says_that_it_is_generated() {
    let folder = TempDir::new().unwrap();
    let mut command = Command::new(KAD_CRAWLER);
    command.args(["crawl", "--demo", "--like", "uniform", "--size", "3000", "--stale", "0"]);
    command.args(["--json", "--out"]);
    let result: Value = json(command.arg(folder.path()));
    assert_eq!(result["complete"], 3000);
    assert_eq!(result["groups"]["10"]["buckets"], 33_000);
    // Ten draws without replacement from some 190 IDs are a little more diverse than 5.90.
    let mean = result["groups"]["10"]["mean_degree"].as_f64().unwrap();
    assert!((5.8..6.0).contains(&mean), "{mean}");
    assert_eq!(result["provenance"]["source"], "generated");
    let page = fs::read_to_string(folder.path().join("report.html")).unwrap();
    assert!(page.contains("generated network"));
}

#[test]
fn a_crawl_is_stored_and_never_overwritten() {
    let net = Testnet::start(60);
    let crawl = "crawl --nodes nodes.dat --only 127.0.0.0/8 --out first --json";
    let result: Value = json(&mut net.crawler(crawl));
    assert_eq!((&result["discovered"], &result["complete"]), (&60.into(), &60.into()));

    let (status, message) = net.failure(crawl);
    assert_eq!(status, Some(1));
    assert!(message.contains("already holds a crawl"), "{message}");
    let nodes: Vec<Value> = json_lines(&mut net.crawler("export first nodes --format jsonl"));
    assert_eq!(nodes.iter().filter(|node| node["outcome"] == "complete").count(), 60);

    let again: Value =
        json(&mut net.crawler("crawl --resume --only 127.0.0.0/8 --out first --json"));
    assert_eq!((&again["requests"], &again["groups"]), (&result["requests"], &result["groups"]));
}

#[test]
fn a_crawl_with_nobody_to_ask_fails_and_leaves_nothing() {
    let net = Testnet::start(5);
    let (status, message) = net.failure("crawl --nodes nodes.dat --only 127.0.0.0/24 --out none");
    assert_eq!(status, Some(1));
    assert!(message.contains("5 addresses fenced off, 0 requests"), "{message}");
    assert!(!net.folder.path().join("none").exists());
    assert_eq!(net.failure("crawl").0, Some(2));
}

#[test]
fn a_killed_crawl_resumes_to_the_same_result() {
    let net = Testnet::start(500);
    let unbroken: Value = json(&mut net.crawl_from(1, "--nodes nodes.dat --out unbroken"));
    // As soon as the file is there, and during the writes that take its log past these sizes.
    let moments = [("", 1, "--nodes nodes.dat"), ("-wal", 100_000, ""), ("-wal", 250_000, "")];
    let mut finished = 0;
    for (host, (suffix, size, seeds)) in (2..).step_by(2).zip(moments) {
        let out = format!("killed-{size}");
        let mut crawl = net.crawl_from(host, &format!("--nodes nodes.dat --rate 1000 --out {out}"));
        let mut crawler = crawl.stdout(Stdio::null()).spawn().unwrap();
        let watched = net.folder.path().join(format!("{out}/crawl.sqlite{suffix}"));
        while !fs::metadata(&watched).is_ok_and(|file| file.len() >= size) {
            assert!(crawler.try_wait().unwrap().is_none(), "it ended before it could be killed");
            std::thread::yield_now();
        }
        crawler.kill().unwrap();
        crawler.wait().unwrap();
        finished = net.check_resumed(host + 1, &out, seeds, &unbroken);
    }
    assert!((1..500).contains(&finished), "{finished}");
}

#[test]
fn a_full_disk_stops_the_crawl_and_loses_nothing_stored() {
    let net = Testnet::start(500);
    let unbroken: Value = json(&mut net.crawl_from(1, "--nodes nodes.dat --out unbroken"));
    let crawl = net.crawl_from(2, "--nodes nodes.dat --rate 1000 --out full");
    let output = with_file_limit(&crawl, 300 << 10).output().unwrap();
    let message = String::from_utf8(output.stderr).unwrap();
    assert_eq!((output.status.code(), output.stdout.len()), (Some(1), 0), "{message}");
    assert!(message.contains("cannot write full/crawl.sqlite") && message.contains("--resume"));
    assert!((1..500).contains(&net.check_resumed(3, "full", "", &unbroken)));
}

#[test]
fn zones_crawled_from_different_hosts_add_up_to_the_whole_crawl() {
    let net = Testnet::start(2000);
    let whole: Value = json(&mut net.crawl_from(1, "--nodes nodes.dat --out whole"));
    for (host, zone) in (2..).zip(["0/1", "8/2", "c/2"]) {
        let part = format!("--nodes nodes.dat --zone {zone} --out part-{host}");
        json::<Value>(&mut net.crawl_from(host, &part));
    }
    let parts: Value = json(&mut net.crawler("analyze part-2 part-3 part-4 --json"));
    assert_eq!(histograms(&parts), histograms(&whole));
    assert_eq!(parts["networks"].as_array().unwrap().len(), 1);
    for key in ["coverage", "answering_ids", "peers", "outcomes", "bucket_fill", "lower_bound"] {
        assert_eq!(parts["networks"][0][key], whole["networks"][0][key], "{key}");
    }
}

#[test]
fn the_benchmark_checks_every_table_of_its_crawls() {
    let arguments = "bench --size 500 --scope level4 --bare-time 20ms --json".split(' ');
    let result: Value = json(Command::new(KAD_LAB).args(arguments));
    assert!(result["bare"]["exchanges"].as_u64().unwrap() > 0);
    let exact: Vec<_> = (0..2).map(|at| &result["crawls"][at]["exact_tables"]).collect();
    assert_eq!(exact, [50, 500]);
}

#[test]
fn the_time_limit_holds_while_an_input_never_ends() {
    let folder = TempDir::new().unwrap();
    let mut command = Command::new(KAD_CRAWLER);
    command.args("crawl --nodes /dev/stdin --only 127.0.0.0/8 --time-limit 100ms".split(' '));
    command.current_dir(&folder).stdin(Stdio::piped()).stderr(Stdio::piped());
    let mut crawler = command.spawn().unwrap();
    let _kept_open = crawler.stdin.take();
    let output = crawler.wait_with_output().unwrap();
    assert_eq!(output.status.code(), Some(1));
    assert!(String::from_utf8(output.stderr).unwrap().contains("the time limit passed"));
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
}
