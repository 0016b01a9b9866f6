//! `kad-crawler crawl`, over loopback UDP.

#![cfg(target_os = "linux")]

mod support;

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};

use serde_json::Value;
use support::{KAD_CRAWLER, KAD_LAB, json, json_lines};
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

#[test]
fn the_demo_gives_the_curve_of_uniform_ids_and_says_that_it_is_generated() {
    let folder = TempDir::new().unwrap();
    let mut command = Command::new(KAD_CRAWLER);
    command.args(["crawl", "--demo", "--size", "3000", "--stale", "0", "--json", "--out"]);
    let result: Value = json(command.arg(folder.path()));
    assert_eq!(result["complete"], 3000);
    assert_eq!(result["groups"]["10"]["buckets"], 33_000);
    // Ten draws without replacement from some 190 IDs are a little more diverse than 5.90.
    let mean = result["groups"]["10"]["mean_degree"].as_f64().unwrap();
    assert!((5.8..6.0).contains(&mean), "{mean}");
    assert_eq!(result["provenance"]["source"], "generated");
    let page = std::fs::read_to_string(folder.path().join("report.html")).unwrap();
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
