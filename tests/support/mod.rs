//! What the whole-program tests share: running the built programs, and a lab of real aMule.

#![allow(dead_code, reason = "each test program uses its own part")]

pub mod background;
mod hops;
pub mod lab;
pub mod pcap;

use std::path::Path;
use std::process::Command;

use serde::de::DeserializeOwned;

#[allow(unused_imports, reason = "each test program uses its own part")]
pub use hops::hop_counts_logged_and_rebuilt;

pub const KAD_CLIENT: &str = env!("CARGO_BIN_EXE_kad-client");
pub const KAD_CRAWLER: &str = env!("CARGO_BIN_EXE_kad-crawler");
pub const KAD_LAB: &str = env!("CARGO_BIN_EXE_kad-lab");

/// A command line such as `kad-lab model --size 100`, to be run in `folder`.
pub fn program(line: &str, folder: impl AsRef<Path>) -> Command {
    let mut words = line.split_whitespace();
    let mut command = Command::new(Path::new(KAD_LAB).with_file_name(words.next().unwrap()));
    command.args(words).current_dir(folder);
    command
}

/// The command as on a full disk: no file may grow past `bytes`, rounded down to a block of 512.
pub fn with_file_limit(command: &Command, bytes: u64) -> Command {
    let script = format!(r#"trap '' XFSZ; ulimit -f {}; exec "$0" "$@""#, bytes / 512);
    let mut limited = Command::new("sh");
    limited.args(["-c", &script]).arg(command.get_program()).args(command.get_args());
    limited.current_dir(command.get_current_dir().unwrap_or(Path::new(".")));
    limited
}

/// Runs a command that must fail with status 1, and returns its standard error.
pub fn failure(command: &mut Command) -> String {
    let output = command.output().unwrap_or_else(|error| panic!("{command:?}: {error}"));
    let stderr = String::from_utf8(output.stderr).unwrap();
    assert_eq!(output.status.code(), Some(1), "{command:?}\n{stderr}");
    stderr
}

/// Runs a command that must succeed, and returns its standard output.
pub fn stdout(command: &mut Command) -> String {
    let output = command.output().unwrap_or_else(|error| panic!("{command:?}: {error}"));
    let stderr = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{command:?}: {}\n{stderr}", output.status);
    String::from_utf8(output.stdout).unwrap()
}

/// Runs a command that prints one JSON document.
pub fn json<T: DeserializeOwned>(command: &mut Command) -> T {
    parse(&stdout(command))
}

/// Runs a command that prints JSON Lines.
pub fn json_lines<T: DeserializeOwned>(command: &mut Command) -> Vec<T> {
    stdout(command).lines().map(parse).collect()
}

fn parse<T: DeserializeOwned>(text: &str) -> T {
    serde_json::from_str(text).unwrap_or_else(|error| panic!("{error} in {text}"))
}
