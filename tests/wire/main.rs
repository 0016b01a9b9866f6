//! The codec and nodes.dat, through the public API.

mod captures;
mod examples;
mod nodes_dat;
mod properties;

use std::fs;
use std::path::{Path, PathBuf};

use kadscope::wire::{self, Message};
use serde_json::Value;

fn capture_path(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("captures").join(name)
}

fn capture_json(name: &str) -> Value {
    serde_json::from_slice(&fs::read(capture_path(name)).unwrap()).unwrap()
}

/// Bytes from hex digits, which spaces may group.
fn hex(text: &str) -> Vec<u8> {
    let digits = text.replace(' ', "");
    (0..digits.len())
        .step_by(2)
        .map(|i| u8::from_str_radix(&digits[i..i + 2], 16).unwrap())
        .collect()
}

fn encoded(message: &Message) -> Vec<u8> {
    let mut datagram = Vec::new();
    wire::encode(message, &mut datagram);
    datagram
}
