//! `kad-lab replay` on captures as people make them: out of order, doubled, rotated and damaged.

mod support;

use std::fs;
use std::path::Path;
use std::process::Command;

use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use serde_json::{Value, json};
use support::pcap::{self, Frame, recorded};
use support::{KAD_LAB, failure, json, program, stdout};
use tempfile::{TempDir, tempdir};

const MILLISECOND: u64 = 1000;
const SECOND: u64 = 1_000_000;
const PING: [u8; 2] = [0xE4, 0x60];
const UDP: u8 = 17;
/// Places in the IP header.
const IDENTIFICATION: usize = 5;
const TIME_TO_LIVE: usize = 8;
const PROTOCOL: usize = 9;
const SOURCE: usize = 12;
const DESTINATION: usize = 16;

/// The command that replays these files, which it saves in `folder` first.
fn replay(folder: &TempDir, files: &[Vec<u8>]) -> Command {
    let mut command = Command::new(KAD_LAB);
    command.current_dir(folder).args(["replay", "--json"]);
    for (number, bytes) in files.iter().enumerate() {
        fs::write(folder.path().join(format!("part{number}")), bytes).unwrap();
        command.arg(format!("part{number}"));
    }
    command
}

fn summary(files: &[Vec<u8>]) -> Value {
    json(&mut replay(&tempdir().unwrap(), files))
}

fn lookups(files: &[Vec<u8>]) -> Value {
    let mut result: Value = json(replay(&tempdir().unwrap(), files).arg("--lookups"));
    assert!(result["lookups"].as_array().unwrap().len() >= 30);
    result["lookups"].take()
}

fn amule_traffic() -> Vec<Frame> {
    let mut frames = pcap::frames(&recorded("ethernet.pcap"));
    frames.retain(|(_, packet)| packet[PROTOCOL] == UDP);
    frames
}

/// Searches by one client. On the virtual clock, a reply and the next request bear the same time.
fn client_traffic() -> Vec<Frame> {
    let folder = tempdir().unwrap();
    let words: String = (0..40).map(|number| format!("word{number}\n")).collect();
    fs::write(folder.path().join("words"), words).unwrap();
    let measure = "kad-client measure --demo --seed 1 --scheme standard --runs 1 --warmup 1m \
                   --keywords words --out out --pcap run.pcap";
    stdout(&mut program(measure, &folder));
    pcap::frames(&folder.path().join("run.pcap"))
}

fn ping(micros: u64, identification: u8) -> Frame {
    let file = pcap::of(&[("192.0.2.1:4672", "192.0.2.2:4672", PING.to_vec())]);
    let mut packet = file[pcap::of(&[]).len() + 16..].to_vec();
    packet[IDENTIFICATION] = identification;
    (micros, packet)
}

/// Doubles some frames on a second interface, stores each up to 2 s late, and cuts the result
/// into files of any format that overlap and come in any order.
fn roughen(frames: &[Frame], random: &mut impl Rng) -> Vec<Vec<u8>> {
    let (doubled, delay) = (random.random::<f64>(), random.random_range(0..2 * SECOND));
    let mut stored = Vec::new();
    for (micros, packet) in frames {
        stored.push((0, (*micros, packet.clone())));
        if random.random_bool(doubled) {
            stored.push((1, (micros + random.random_range(0..2 * MILLISECOND), packet.clone())));
        }
    }
    stored.sort_by_cached_key(|(_, (micros, _))| micros + random.random_range(0..=delay));

    let mut cuts: Vec<_> = (0..4).map(|_| random.random_range(0..stored.len())).collect();
    cuts.extend([0, stored.len()]);
    cuts.sort_unstable();
    let part = |ends: &[usize]| {
        let part = &stored[ends[0].saturating_sub(random.random_range(0..100))..ends[1]];
        match random.random_range(0..3) {
            0 => pcap::raw(&part.iter().map(|(_, frame)| frame.clone()).collect::<Vec<_>>()),
            1 => pcap::pcapng(part),
            _ => pcap::gzip(&pcap::pcapng(part)),
        }
    };
    let mut files: Vec<_> = cuts.windows(2).map(part).collect();
    files.shuffle(random);
    files
}

#[test]
fn reordering_duplicating_and_splitting_leave_the_lookups_the_same() {
    for (name, frames) in [("aMule", amule_traffic()), ("client", client_traffic())] {
        // Two replies of one microsecond that list the same node give equally short paths to it.
        // Only the virtual clock has such ties, and shuffling destroys which came first.
        let lookups = |files: &[Vec<u8>]| {
            let mut lookups = lookups(files);
            for lookup in lookups.as_array_mut().unwrap().iter_mut().filter(|_| name == "client") {
                let path = lookup["path"].as_array().unwrap();
                lookup["path"] = json!([path.len(), path.last()]);
            }
            lookups
        };
        let truth = lookups(&[pcap::raw(&frames)]);
        for seed in 0..8 {
            let files = roughen(&frames, &mut Xoshiro256PlusPlus::seed_from_u64(seed));
            let found = lookups(&files);
            let pairs = found.as_array().unwrap().iter().zip(truth.as_array().unwrap());
            pairs.for_each(|(found, truth)| assert_eq!(found, truth, "{name}, seed {seed}"));
            assert!(found == truth, "{name}, seed {seed}");
        }
    }
}

#[test]
fn both_sides_of_a_nat_give_the_lookups_of_the_inside() {
    let frames = client_traffic();
    let client = frames[0].1[SOURCE..][..4].to_vec();
    let mut both = Vec::new();
    for (micros, packet) in &frames {
        let mut outside = packet.clone();
        let is_outbound = packet[SOURCE..][..4] == client;
        let (address, port) = if is_outbound { (SOURCE, 20) } else { (DESTINATION, 22) };
        outside[address..][..4].copy_from_slice(&[203, 0, 113, 7]);
        outside[port] ^= 0x80;
        let (step, time) = if is_outbound { (-1, micros + 300) } else { (1, micros - 300) };
        outside[TIME_TO_LIVE] = outside[TIME_TO_LIVE].wrapping_add_signed(step);
        both.extend([(*micros, packet.clone()), (time, outside)]);
    }
    both.sort_by_key(|&(micros, _)| micros);
    assert!(lookups(&[pcap::raw(&both)]) == lookups(&[pcap::raw(&frames)]));
    assert_eq!(summary(&[pcap::raw(&both)])["capture"]["duplicates_across_nat"], frames.len());
}

#[test]
fn two_recordings_of_the_same_traffic_count_once() {
    let files = ["ethernet.pcap", "cooked.pcapng"].map(|name| fs::read(recorded(name)).unwrap());
    let summary = summary(&files);
    assert_eq!([&summary["udp_datagrams"], &summary["capture"]["duplicates"]], [5647, 5647]);
}

#[test]
fn a_retransmission_is_no_duplicate() {
    let decoded = |frames: &[(u32, Frame)]| summary(&[pcap::pcapng(frames)])["decoded"].take();
    assert_eq!(decoded(&[(0, ping(0, 1)), (0, ping(8, 2))]), 2, "another identification");
    assert_eq!(decoded(&[(0, ping(0, 1)), (0, ping(3 * SECOND, 1))]), 2, "too late for a copy");
    assert_eq!(decoded(&[(0, ping(0, 1)), (0, ping(100 * MILLISECOND, 1))]), 1, "a queue");

    let sent_twice =
        [0, 300 * MILLISECOND].map(|time| [(0, ping(time, 0)), (1, ping(time + 8, 0))]);
    assert_eq!(decoded(sent_twice.as_flattened()), 2, "no identification, and two interfaces");
}

#[test]
fn one_message_to_two_peers_is_not_taken_for_a_nat() {
    let mut other = ping(8, 0);
    other.1[DESTINATION..][..4].copy_from_slice(&[10, 0, 0, 1]);
    assert_eq!(summary(&[pcap::pcapng(&[(0, ping(0, 0)), (1, other)])])["decoded"], 2);
}

#[test]
fn what_is_repaired_is_counted_and_what_is_not_is_warned_of() {
    let at = |seconds: &[u64]| {
        let frames: Vec<_> = seconds.iter().map(|second| ping(second * SECOND, 1)).collect();
        summary(&[pcap::raw(&frames)])
    };
    let repaired = at(&[101, 100, 102]);
    assert_eq!([&repaired["capture"]["reordered"], &repaired["warnings"]], [&json!(1), &json!([])]);
    let set_back = at(&[100, 101, 41, 42]);
    assert_eq!([&set_back["decoded"], &set_back["capture"]["steps_back"]], [4, 1]);
    assert!(set_back["warnings"][0].as_str().unwrap().contains("back by up to 60.0 s"));
}

#[test]
fn a_missing_file_is_pointed_out() {
    let frames: Vec<_> = (0..90).map(|second| ping(second * SECOND, 1)).collect();
    let [first, middle, last] = [0, 30, 60].map(|start| pcap::raw(&frames[start..][..30]));
    assert_eq!(summary(&[last.clone(), first.clone(), middle])["warnings"], json!([]));
    let warnings = summary(&[last, first])["warnings"].to_string();
    assert!(warnings.contains("31.0 s between part1 and part0"), "{warnings}");
}

#[test]
fn files_joined_by_cat_are_read_whole() {
    let joined = [pcap::raw(&[ping(0, 1)]), pcap::raw(&[ping(1, 2)])].concat();
    let summary = summary(&[joined]);
    assert_eq!([&summary["decoded"], &summary["frames"]], [2, 2]);
}

#[test]
fn a_rotation_may_fall_between_fragments() {
    let fragment = |field: [u8; 2], part: std::ops::Range<usize>| {
        let (micros, whole) = ping(0, 1);
        let mut packet = [&whole[..20], &whole[part]].concat();
        packet[3] = packet.len() as u8;
        packet[6..8].copy_from_slice(&field);
        pcap::raw(&[(micros, packet)])
    };
    let summary = summary(&[fragment([0, 1], 28..30), fragment([0x20, 0], 20..28)]);
    assert_eq!([&summary["decoded"], &summary["incomplete"]], [1, 0]);
}

#[test]
fn a_damaged_tail_costs_only_itself() {
    let frames = &amule_traffic()[..500];
    let numbered: Vec<_> = frames.iter().map(|frame| (0, frame.clone())).collect();
    let (classic, next_generation) = (pcap::raw(frames), pcap::pcapng(&numbered));
    for sound in [pcap::gzip(&classic), pcap::gzip(&next_generation), classic, next_generation] {
        for filler in [0, 0xAB] {
            let summary = summary(&[[sound.clone(), vec![filler; 4096]].concat()]);
            assert_eq!([&summary["frames"], &summary["capture"]["damaged_files"]], [500, 1]);
            assert!(summary["warnings"][0].as_str().unwrap().contains("damaged at byte"));
        }
        let mut overwritten = sound.clone();
        overwritten[sound.len() * 9 / 10..].fill(0);
        let summary = summary(&[overwritten]);
        assert!(summary["frames"].as_u64() > Some(400), "{summary}");
        assert_eq!(summary["capture"]["damaged_files"], 1);
    }
}

#[test]
fn an_empty_last_file_does_not_cost_the_others() {
    let summary = summary(&[pcap::raw(&[ping(0, 1)]), Vec::new()]);
    assert_eq!(summary["decoded"], 1);
    assert!(summary["warnings"][0].as_str().unwrap().contains("part1: the capture is empty"));
    assert!(failure(&mut replay(&tempdir().unwrap(), &[Vec::new()])).contains("is empty"));
}

#[test]
fn drops_are_read_from_packets_and_statistics_without_counting_any_twice() {
    let counter = |code: u16, value: u64| {
        [&code.to_le_bytes()[..], &8_u16.to_le_bytes(), &value.to_le_bytes()].concat()
    };
    let after_drops = |interface, drops| {
        let (_, packet) = ping(0, 1);
        let rest = [packet.clone(), vec![0; 2], counter(4, drops)].concat();
        pcap::block(6, &[interface, 0, 0, packet.len() as u32, packet.len() as u32], &rest)
    };
    let statistics = |by_interface, by_system| {
        let counters = [counter(4, 1000), counter(5, by_interface), counter(7, by_system)];
        pcap::block(5, &[0, 0, 0], &counters.concat())
    };
    let first_interface = [after_drops(0, 5), statistics(5, 0), statistics(20, 10)].concat();
    let section = [pcap::pcapng(&[]), first_interface, after_drops(1, 3), after_drops(1, 4)];
    let summary = summary(&[section.concat().repeat(2)]);
    assert_eq!(summary["capture"]["dropped_frames"], 2 * (20 + 10 + 3 + 4));
    assert!(summary["warnings"][0].as_str().unwrap().contains("dropped 74 of its frames"));
}

/// A crawl of a generated network, as `analyze` gives its whole capture, and the capture's frames.
fn crawl(folder: &Path, seed: u32) -> (Value, Vec<Frame>) {
    let line = format!(
        "kad-crawler crawl --demo --size 400 --stale 20% --seed {seed} --out {seed} --pcap {seed}.pcap --json"
    );
    (json(&mut program(&line, folder)), pcap::frames(&folder.join(format!("{seed}.pcap"))))
}

fn analyze(folder: &TempDir, files: &[Vec<u8>]) -> Value {
    let mut command = program("kad-crawler analyze --json", folder);
    json(command.args(replay(folder, files).get_args().skip(2)))
}

#[test]
fn a_crawl_in_rough_parts_gives_that_crawls_figures() {
    let folder = tempdir().unwrap();
    let (truth, frames) = crawl(folder.path(), 1);
    for seed in 0..3 {
        let mut files = roughen(&frames, &mut Xoshiro256PlusPlus::seed_from_u64(seed));
        files.push(Vec::new());
        let found = analyze(&folder, &files);
        assert_eq!(found["networks"].as_array().unwrap().len(), 1);
        assert_eq!(found["groups"], truth["groups"]);
        for key in ["answering_ids", "stale_peer_share", "bucket_fill"] {
            assert_eq!(found["networks"][0][key], truth["networks"][0][key], "{key}");
        }
    }
    assert_eq!(
        analyze(&folder, &[pcap::raw(&frames)])["inputs"][0]["capture"]["loss_bounds"],
        Value::Null
    );
}

#[test]
fn captures_of_different_crawls_stay_apart() {
    let folder = tempdir().unwrap();
    let [(_, first), (_, other_network)] = [1, 2].map(|seed| crawl(folder.path(), seed));
    let next_day: Vec<_> =
        first.iter().map(|(at, it)| (at + 86_400 * SECOND, it.clone())).collect();
    let found = analyze(&folder, &[&first, &other_network, &next_day].map(|it| pcap::raw(it)));
    let networks = found["networks"].as_array().unwrap();
    assert_eq!(
        networks.iter().map(|it| &it["crawls"][0]).collect::<Vec<_>>(),
        ["part0", "part1", "part2"]
    );
}

#[test]
fn loss_is_noticed_without_a_drop_count_and_its_bounds_hold_the_truth() {
    let folder = tempdir().unwrap();
    let (truth, mut frames) = crawl(folder.path(), 1);
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    frames.retain(|_| random.random_bool(0.95));
    let found = analyze(&folder, &[pcap::raw(&frames)]);
    assert!(found["warnings"].to_string().contains("lacks some of the crawl's traffic"));
    for (bound, key) in [("size", "answering_ids"), ("stale_share", "stale_peer_share")] {
        let bounds = &found["inputs"][0]["capture"]["loss_bounds"][bound];
        let [low, truth, high] =
            [&bounds[0], &truth["networks"][0][key], &bounds[1]].map(Value::as_f64);
        assert!(low <= truth && truth <= high, "{key}: {truth:?} is outside {bounds}");
    }
}

#[cfg(unix)]
mod pipes {
    use std::io::{BufRead, BufReader, Write};
    use std::process::{Child, Stdio};

    use super::*;

    /// Starts the command on a pipe that brings `bytes` and then stays open.
    fn on_open_pipe(line: &str, bytes: &[u8]) -> Child {
        let mut command = program(line, ".");
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null());
        let mut child = command.spawn().unwrap();
        child.stdin.as_mut().unwrap().write_all(bytes).unwrap();
        child
    }

    #[test]
    fn a_message_is_listed_while_the_pipe_stays_open() {
        let capture = pcap::raw(&[ping(1, 1), ping(0, 2), ping(9, 2)]);
        let mut child = on_open_pipe("kad-lab replay - --messages", &capture);
        let mut lines = BufReader::new(child.stdout.take().unwrap()).lines();
        assert!(lines.next().unwrap().unwrap().starts_with("2 "));
        assert!(lines.next().unwrap().unwrap().starts_with("1 "));
        assert!(child.wait().unwrap().success() && lines.next().is_none());
    }

    #[test]
    fn ctrl_c_reports_what_was_read() {
        let folder = tempdir().unwrap();
        // More than a pipe holds, so the program is reading by the time that all is written.
        let (truth, frames) = crawl(folder.path(), 1);
        let interrupted = |line| {
            let mut child = on_open_pipe(line, &pcap::raw(&frames));
            let _still_open = child.stdin.take();
            stdout(Command::new("sh").arg("-c").arg(format!("kill -INT {}", child.id())));
            let output = child.wait_with_output().unwrap();
            assert!(output.status.success(), "{line}: {}", output.status);
            serde_json::from_slice::<Value>(&output.stdout).unwrap()
        };
        assert_eq!(interrupted("kad-lab replay - --json")["frames"], frames.len());
        assert_eq!(interrupted("kad-lab replay - --json --lookups")["frames"], frames.len());
        let analysis = interrupted("kad-crawler analyze - --json");
        assert_eq!(analysis["groups"], truth["groups"]);
        assert_eq!(analysis["inputs"][0]["path"], "standard input");
    }
}
