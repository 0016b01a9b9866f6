//! The faults that were found in a capture.

use serde::Serialize;

use super::wording::{count, counted};
use crate::pcap::ReadSummary;

/// What the reader mended, and what it found missing.
#[derive(Debug, Serialize)]
pub struct Repairs {
    reordered: u64,
    duplicates: u64,
    duplicates_across_nat: u64,
    pub dropped_frames: u64,
    steps_back: u64,
    damaged_files: u64,
    gaps: u64,
}

impl Repairs {
    pub fn of(read: &ReadSummary) -> Self {
        Self {
            reordered: read.reordered,
            duplicates: read.duplicates,
            duplicates_across_nat: read.translated,
            dropped_frames: read.dropped,
            steps_back: read.steps_back,
            damaged_files: read.damaged_files,
            gaps: read.gaps,
        }
    }

    /// Says what was repaired, if anything. The reader's warnings name the other faults.
    pub fn sentence(&self) -> Option<String> {
        let sorted = (self.reordered > 0).then(|| {
            format!("Put {} back in the order of time.", counted(self.reordered, "datagram"))
        });
        let across = match self.duplicates_across_nat {
            0 => String::new(),
            number => format!(", {} from the outside of a NAT", count(number)),
        };
        let merged = (self.duplicates > 0)
            .then(|| format!("Left out {}{across}.", counted(self.duplicates, "duplicate")));
        sorted.into_iter().chain(merged).reduce(|first, second| format!("{first} {second}"))
    }
}
