//! What `kad-client run` and `search` print, and when they fail.

mod support;

use std::net::UdpSocket;

use serde_json::Value;
use support::{failure, json, program};

#[test]
fn a_search_says_how_many_storing_nodes_it_asked() {
    let line = "kad-client search --demo --size 20000 --stale 0.8 --json lighthouse";
    let search: Value = json(&mut program(line, "."));
    assert!(search["storing_nodes_asked"].as_u64().unwrap() > 0, "{search}");
    assert_eq!(search["cut_short"], false);
    assert_eq!(search["reachability"], "unknown");
}

#[test]
fn a_search_that_asked_no_storing_node_fails() {
    // A lookup asks for files only after three quiet seconds.
    let line = "kad-client search --demo --size 20000 --time-limit 2s lighthouse";
    let message = failure(&mut program(line, "."));
    assert!(
        message.contains("asked no storing node") && message.contains("--time-limit"),
        "{message}"
    );
}

#[test]
fn the_time_limit_holds_while_joining() {
    let silent = UdpSocket::bind("127.0.0.1:0").unwrap();
    let peer = silent.local_addr().unwrap();
    for command in ["run", "search lighthouse"] {
        let line = format!(
            "kad-client {command} --only 127.0.0.0/8 --bootstrap {peer} --time-limit 100ms"
        );
        let message = failure(&mut program(&line, "."));
        for part in ["--time-limit ran out", "asked 1 of 1 bootstrap peers, 0 answered", "UDP"] {
            assert!(message.contains(part), "{message}");
        }
    }
}

#[test]
fn a_run_records_that_it_joined_and_whether_strangers_came() {
    for (like, reachability) in [("", "open"), ("--like uniform", "firewalled")] {
        let line = format!("kad-client run --demo --size 20000 --json {like}");
        let run: Value = json(&mut program(&line, "."));
        assert_eq!(run["joined"], true);
        assert_eq!(run["reachability"], reachability);
        assert_eq!(run["external_port"], 4672);
    }
}
