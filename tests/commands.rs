//! What every command of every program owes its user: help, and a clean end to a bad start.

#![cfg(target_os = "linux")]

mod support;

use std::fs::{self, File};
use std::net::{Ipv4Addr, UdpSocket};
use std::path::Path;
use std::process::Command;

use kadscope::files::nodes_dat::NodesFile;
use kadscope::id::Id;
use kadscope::wire::Contact;
use support::pcap::recorded;
use support::{failure, program, stdout};
use tempfile::TempDir;

const PROGRAMS: [&str; 3] = ["kad-crawler", "kad-client", "kad-lab"];

/// Each would leave a folder or a capture behind.
const NETWORK_COMMANDS: [&str; 4] = [
    "kad-crawler crawl --out out",
    "kad-client measure --out out",
    "kad-client run",
    "kad-client search lighthouse",
];

/// The lines under a heading of a command's help, without their indent.
fn help_section(command: &str, heading: &str) -> Vec<String> {
    let help = stdout(program(command, ".").arg("--help").env("COLUMNS", "100"));
    let lines = help.lines().skip_while(|&line| line != heading).skip(1);
    lines.map_while(|line| line.strip_prefix("  ")).map(str::to_owned).collect()
}

fn commands_of(name: &str) -> Vec<String> {
    let listed = help_section(name, "Commands:");
    let names = listed.iter().filter_map(|line| line.split(' ').next());
    names.filter(|name| !["", "help"].contains(name)).map(str::to_owned).collect()
}

fn files_in(folder: impl AsRef<Path>) -> Vec<String> {
    let entries = folder.as_ref().read_dir().unwrap();
    entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect()
}

fn nodes_dat(udp_port: u16) -> Vec<u8> {
    let ip = Ipv4Addr::LOCALHOST;
    let contact = |id| Contact { id: Id::new(id), ip, udp_port, tcp_port: 4662, version: 8 };
    NodesFile::from_contacts([1, 2].map(contact)).to_bytes()
}

#[test]
fn every_help_has_examples_whose_arguments_exist() {
    for name in PROGRAMS {
        let commands = commands_of(name).into_iter().map(|command| format!("{name} {command}"));
        for command in commands.chain([name.into()]) {
            let examples = help_section(&command, "Examples:");
            assert!(examples.iter().any(|line| line.contains(&command)), "{command}");
            let calls = examples.iter().flat_map(|line| line.split(['|', '#', '>', '&']));
            for call in calls.filter(|call| call.trim().starts_with("kad-")) {
                // The parser refuses a wrong argument before it gets to this one, and nothing runs.
                stdout(program(call, ".").arg("--help"));
            }
        }
    }
}

#[test]
fn bash_completes_the_commands_of_each_program() {
    for name in PROGRAMS {
        let script = stdout(&mut program(&format!("{name} completions bash"), "."));
        let complete = format!(
            r#"source /dev/stdin; COMP_WORDS=({name} ""); COMP_CWORD=1
            $(complete -p {name} | sed 's/.*-F //; s/ .*//') {name} "" {name}; printf '%s\n' "${{COMPREPLY[@]}}""#
        );
        let folder = TempDir::new().unwrap();
        let path = folder.path().join("script");
        fs::write(&path, script).unwrap();
        let mut bash = Command::new("bash");
        let offered = stdout(bash.args(["-c", &complete]).stdin(File::open(path).unwrap()));
        for command in commands_of(name) {
            assert!(offered.lines().any(|word| word == command), "{command} in {offered}");
        }
    }
}

#[test]
fn a_closed_pipe_is_no_failure_and_a_full_device_is_one() {
    let folders = [(); 2].map(|()| TempDir::new().unwrap());
    for folder in &folders {
        fs::copy(recorded("ethernet.pcap"), folder.path().join("capture")).unwrap();
    }
    for line in [
        "kad-crawler crawl --demo --size 200 --stale 0 --out crawl",
        "kad-crawler analyze crawl --json",
        "kad-crawler export crawl edges",
        "kad-crawler export crawl nodes --format parquet",
        "kad-crawler export crawl buckets --format jsonl",
        "kad-crawler completions bash",
        "kad-client keywords",
        "kad-client search --demo --size 1000 lighthouse",
        "kad-client measure --demo --size 1000 --runs 1 --warmup 0s --scheme diverse --out measure",
        "kad-client run --demo --size 1000 --time-limit 1m --json",
        "kad-client completions zsh",
        "kad-lab model --system kad --size 100 --out model",
        "kad-lab simulate --system kad --size 100 --lookups 100 --out simulate",
        "kad-lab replay capture",
        "kad-lab replay capture --messages --json",
        "kad-lab replay capture --lookups --out lookups",
        "kad-lab testnet --size 10 --time-limit 1ms --out net",
        "kad-lab bench --size 20 --scope level4 --bare-time 1ms",
        "kad-lab completions fish",
    ] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        stdout(program(line, &folders[0]).stdout(writer));

        let full = File::options().write(true).open("/dev/full").unwrap();
        let message = failure(program(line, &folders[1]).stdout(full));
        assert!(message.contains("No space left on device"), "{line}: {message}");
    }
    for result in ["crawl", "measure", "model", "simulate", "lookups"] {
        assert!(folders[0].path().join(result).join("report.html").exists(), "{result}");
    }
}

#[test]
fn a_bad_nodes_dat_is_named_with_its_fault_and_nothing_is_left_behind() {
    let peer = UdpSocket::bind("127.0.0.1:0").unwrap();
    let whole = nodes_dat(peer.local_addr().unwrap().port());
    for (bytes, fault) in [
        (&b""[..], "at byte 0: the file is empty"),
        (&whole[..60], "at byte 46: the file is cut short inside contact 2 of 2"),
        (&whole[..46], "at byte 46: the header promises 2 contacts, but the file ends after 1"),
        (b"<!DOCTYPE html><title>404</title>", "at byte 0: this is a web page"),
        (&NodesFile::from_contacts([]).to_bytes(), "it lists no contacts"),
    ] {
        let folder = TempDir::new().unwrap();
        fs::write(folder.path().join("nodes.dat"), bytes).unwrap();
        for command in NETWORK_COMMANDS {
            let line = format!("{command} --nodes nodes.dat --only 127.0.0.1 --pcap capture");
            let message = failure(&mut program(&line, &folder));
            assert!(message.contains(&format!("nodes.dat: {fault}")), "{line}: {message}");
            assert_eq!(files_in(&folder), ["nodes.dat"], "{line}");
        }
    }
}

#[test]
fn a_port_in_use_is_named_and_nothing_is_left_behind() {
    let taken = UdpSocket::bind("127.0.0.1:0").unwrap();
    let address = taken.local_addr().unwrap();
    let folder = TempDir::new().unwrap();
    let network = format!("--bootstrap {address} --only 127.0.0.1 --bind {address} --pcap capture");
    let testnet =
        format!("kad-lab testnet --size 5 --time-limit 1ms --out out --port {}", address.port());
    let lines = NETWORK_COMMANDS.map(|command| format!("{command} {network}"));
    for line in lines.iter().chain([&testnet]) {
        let message = failure(&mut program(line, &folder));
        let expected = format!("{}: Address already in use", address.port());
        assert!(message.contains(&expected), "{line}: {message}");
        assert_eq!(files_in(&folder), [""; 0], "{line}");
    }
}
