//! The commands that the README and the guides show work, and the manual's links lead somewhere.

#![cfg(target_os = "linux")]

mod support;

use std::fs;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};

use support::{program, stdout};
use tempfile::TempDir;

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

/// What makes a command small. These flags replace the page's own.
const SMALL: [(&str, &[&str]); 7] = [
    ("crawl --demo", &["--size 60", "--stale 0"]),
    ("monitor --demo", &["--size 40", "--time-limit 6h"]),
    ("measure --demo", &["--size 2000", "--runs 2", "--warmup 1m", "--keywords few.txt"]),
    ("--churn", &["--size 100", "--runs 2", "--warmup 10m"]),
    ("--from", &["--lookups 500"]),
    ("simulate", &["--size 1000", "--lookups 500"]),
    ("reproduce", &["--part fig4"]),
];
/// The guides also show these. Nothing later on a page needs what they do.
const OTHER_PROGRAMS: [&str; 6] = ["cargo", "duckdb", "sudo", "tcpdump", "wireshark", "jq"];

fn pages_in(folder: &str) -> Vec<PathBuf> {
    let paths = Path::new(ROOT).join(folder).read_dir().unwrap().map(|it| it.unwrap().path());
    paths.filter(|path| path.extension().is_some_and(|it| it == "md")).collect()
}

/// The lines of its `sh` blocks, without comments and pipes.
fn commands_of(page: &Path) -> Vec<String> {
    let text = fs::read_to_string(page).unwrap().replace("\\\n", " ");
    let blocks = text.split("```").skip(1).step_by(2).filter_map(|it| it.strip_prefix("sh\n"));
    let lines = blocks.flat_map(str::lines).filter_map(|line| line.split(['#', '|']).next());
    let lines = lines.map(|line| line.trim().replace("cargo run --release -- ", "kad-crawler "));
    lines.filter(|line| !line.is_empty()).collect()
}

fn made_small(command: &str) -> String {
    let small = SMALL.iter().find(|(part, _)| command.contains(part)).map_or(&[][..], |it| it.1);
    let mut words: Vec<_> = command.split_whitespace().collect();
    for flag in small.iter().filter_map(|it| it.split(' ').next()) {
        if let Some(at) = words.iter().position(|&word| word == flag) {
            words.drain(at..at + 2);
        }
    }
    [&words, small].concat().join(" ")
}

fn run_page(page: &Path) -> usize {
    let folder = TempDir::new().unwrap();
    symlink(Path::new(ROOT).join("captures"), folder.path().join("captures")).unwrap();
    fs::write(folder.path().join("few.txt"), "lighthouse\nkeeper\nharbour\n").unwrap();
    let (mut offline, mut live_folders) = (0, Vec::new());
    for command in commands_of(page) {
        let words: Vec<_> = command.split_whitespace().collect();
        if OTHER_PROGRAMS.contains(&words[0]) {
            continue;
        }
        let is_live = |word: &&str| ["--nodes", "--bootstrap"].contains(word);
        if words.iter().any(|word| is_live(word) || live_folders.contains(&word.to_string())) {
            live_folders
                .extend(words.windows(2).filter(|it| it[0] == "--out").map(|it| it[1].to_owned()));
            // The parser refuses a wrong argument before it gets to this one, and nothing is sent.
            stdout(program(&command, &folder).arg("--help"));
        } else {
            stdout(&mut program(&made_small(&command), &folder));
            offline += 1;
        }
    }
    offline
}

#[test]
fn every_offline_command_of_the_readme_and_the_guides_runs() {
    let pages = [pages_in("."), pages_in("docs/guides")].concat();
    let offline: usize = std::thread::scope(|scope| {
        let running: Vec<_> = pages.iter().map(|page| scope.spawn(|| run_page(page))).collect();
        running.into_iter().map(|page| page.join().unwrap()).sum()
    });
    assert!(offline >= 25, "only {offline} commands were found");
}

#[test]
fn every_link_leads_to_a_file_and_a_heading() {
    let anchor = |heading: &str| -> String {
        let kept = heading.trim_start_matches('#').trim().chars();
        let kept = kept.filter(|&c| c.is_alphanumeric() || " -_".contains(c));
        kept.collect::<String>().to_lowercase().replace(' ', "-")
    };
    let folders = [".", "analysis", "captures", "docs", "docs/guides", "docs/reference"];
    for page in folders.into_iter().flat_map(pages_in) {
        let text = fs::read_to_string(&page).unwrap();
        let links = text.split("](").skip(1).filter_map(|rest| rest.split(')').next());
        for link in links.filter(|link| !link.starts_with("https://")) {
            let (file, heading) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            assert!(target.exists(), "{link} in {}", page.display());
            if !heading.is_empty() {
                let text = fs::read_to_string(target).unwrap();
                let mut headings = text.lines().filter(|line| line.starts_with('#'));
                assert!(headings.any(|it| anchor(it) == heading), "{link} in {}", page.display());
            }
        }
    }
}
