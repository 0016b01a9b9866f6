//! What the targets in `fuzz/` check, and the inputs that they start from.
//!
//! Each `check` panics at a fault. `cargo test` runs them on their seeds.

pub mod capture;
pub mod datagram;
pub mod nodes_dat;

use std::fs;
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use crate::report::Report;

fn project() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

fn recorded(name: &str) -> PathBuf {
    project().join("captures").join(name)
}

fn as_file(input: &[u8]) -> NamedTempFile {
    let file = NamedTempFile::new().unwrap();
    fs::write(&file, input).unwrap();
    file
}

/// By whole words, since the name of a temporary file may hold any three letters.
fn assert_no_nan(report: &Report) {
    let text = report.to_string();
    assert!(!text.split(|c: char| !c.is_alphanumeric()).any(|word| word == "NaN"), "{text}");
}

/// Puts the seeds where `cargo fuzz run` looks for them.
pub fn write_corpus(target: &str, seeds: Vec<Vec<u8>>) {
    let dir = project().join("fuzz/corpus").join(target);
    fs::create_dir_all(&dir).unwrap();
    for (number, seed) in seeds.iter().enumerate() {
        fs::write(dir.join(format!("seed-{number}")), seed).unwrap();
    }
}
