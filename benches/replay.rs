//! The summary of `kad-lab replay` against tshark, on the recorded capture many times over.
//!
//! Each copy sets the clock back by minutes, so the reader takes none for a duplicate.
//! Needs `tshark` and GNU `time`. Fails if a target is missed.

mod support;

use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use serde_json::Value;
use support::{Cost, measure};

const RUNS: usize = 3;
const PCAP_HEADER: usize = 24;
const DATAGRAMS: u64 = 5647;
const TSHARK: &str =
    "tshark -d udp.port==10000-19999,edonkey -Y udp -T fields -e edonkey.message.type -r";

fn main() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let (small, large) = (repeated(folder.path(), 20)?, repeated(folder.path(), 200)?);
    let ours = summarise(&small, 20)?;
    let (tshark, lines) = run_on(&TSHARK.split(' ').collect::<Vec<_>>(), &small)?;
    ensure!(lines.lines().count() as u64 == 20 * DATAGRAMS, "tshark missed datagrams");
    let ours_large = summarise(&large, 200)?;

    let rows = [("tshark", 20, &tshark), ("kad-lab", 20, &ours), ("kad-lab", 200, &ours_large)];
    for (program, copies, Cost { seconds, mebibytes }) in rows {
        println!("{program:8} {copies:3} copies {seconds:7.3} s {mebibytes:6.1} MiB");
    }
    let (speedup, growth) = (tshark.seconds / ours.seconds, ours_large.mebibytes / ours.mebibytes);
    println!("{speedup:.1} times as fast; {growth:.2} times the memory for ten times the frames");
    ensure!(speedup >= 20.0, "less than 20 times as fast as tshark");
    ensure!(ours.mebibytes < 64.0 && growth <= 2.0, "too much memory");
    Ok(())
}

fn repeated(folder: &Path, copies: usize) -> Result<PathBuf> {
    let capture = fs::read(concat!(env!("CARGO_MANIFEST_DIR"), "/captures/ethernet.pcap"))?;
    let (header, frames) = capture.split_at(PCAP_HEADER);
    let path = folder.join(format!("{copies}.pcap"));
    let mut file = File::create(&path)?;
    file.write_all(header)?;
    (0..copies).try_for_each(|_| file.write_all(frames))?;
    Ok(path)
}

fn summarise(capture: &Path, copies: u64) -> Result<Cost> {
    let (cost, summary) = run_on(&[env!("CARGO_BIN_EXE_kad-lab"), "replay", "--json"], capture)?;
    let decoded = serde_json::from_str::<Value>(&summary)?["decoded"].as_u64();
    ensure!(decoded >= Some(copies * DATAGRAMS * 99 / 100), "too few decoded: {summary}");
    Ok(cost)
}

fn run_on(command: &[&str], capture: &Path) -> Result<(Cost, String)> {
    measure(
        &[command, &[capture.to_str().context("the temporary folder has no plain name")?]].concat(),
        RUNS,
    )
}
