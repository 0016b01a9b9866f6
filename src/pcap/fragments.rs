//! Reassembly of IPv4 fragments in bounded memory.
//!
//! `etherparse::defrag` is not used: it keeps a repeated fragment of a finished datagram and joins
//! it to the next one with that identification, which makes up a message.

use std::net::Ipv4Addr;
use std::time::Duration;

use lru::LruCache;

use crate::time::Time;

/// As in Linux. After that, the same identification means another datagram.
const MAX_AGE: Duration = Duration::from_secs(30);
const MAX_DATAGRAMS: usize = 4096;
const MAX_BYTES: usize = 8 << 20;
/// Fragments start at multiples of this.
const UNIT: usize = 8;

/// Source, destination and identification.
type Key = (Ipv4Addr, Ipv4Addr, u16);

pub struct Fragment<'a> {
    pub start: usize,
    pub end: usize,
    pub last: bool,
    /// Fewer than `end - start` if the snap length cut it.
    pub bytes: &'a [u8],
}

impl Fragment<'_> {
    pub fn is_possible(&self) -> bool {
        self.end <= usize::from(u16::MAX) && (self.last || self.end.is_multiple_of(UNIT))
    }

    /// The captured bytes by unit, with the index of each. A unit cut in two is left out.
    fn units(&self) -> impl Iterator<Item = (usize, &[u8])> {
        let snapped = self.bytes.len() < self.end - self.start;
        let complete = self.bytes.chunks(UNIT).filter(move |unit| !snapped || unit.len() == UNIT);
        (self.start / UNIT..).zip(complete)
    }
}

pub struct Reassembler {
    /// Only peeked at, so they stay in the order begun.
    datagrams: LruCache<Key, Assembly>,
    bytes: usize,
    abandoned: u64,
}

impl Default for Reassembler {
    fn default() -> Self {
        Self { datagrams: LruCache::unbounded(), bytes: 0, abandoned: 0 }
    }
}

impl Reassembler {
    /// Returns the IP payload if this fragment completes it.
    pub fn add(&mut self, key: Key, time: Time, fragment: &Fragment<'_>) -> Option<&[u8]> {
        if self.datagrams.peek(&key).is_some_and(|known| !known.admits(time, fragment)) {
            self.remove(key);
        }
        while self.datagrams.len() > MAX_DATAGRAMS || self.bytes > MAX_BYTES {
            self.remove(*self.datagrams.peek_lru()?.0);
        }
        if !self.datagrams.contains(&key) {
            self.datagrams.put(key, Assembly { started: time, ..Assembly::default() });
        }
        let assembly = self.datagrams.peek_mut(&key)?;
        self.bytes += fragment.end.saturating_sub(assembly.bytes.len());
        assembly.add(fragment)
    }

    /// How many datagrams were begun and never completed.
    pub fn incomplete(&self) -> u64 {
        self.abandoned + self.datagrams.iter().filter(|(_, it)| !it.delivered).count() as u64
    }

    fn remove(&mut self, key: Key) {
        if let Some(assembly) = self.datagrams.pop(&key) {
            self.bytes -= assembly.bytes.len();
            self.abandoned += u64::from(!assembly.delivered);
        }
    }
}

#[derive(Default)]
struct Assembly {
    started: Time,
    bytes: Vec<u8>,
    /// Which units of `bytes` have arrived, and how many.
    arrived: Vec<bool>,
    arrived_count: usize,
    end_is_known: bool,
    /// A delivered datagram is remembered, so that a late duplicate does not look like a loss.
    delivered: bool,
}

impl Assembly {
    /// Whether the fragment can belong to this datagram. Mixing two would make up a message.
    fn admits(&self, time: Time, fragment: &Fragment<'_>) -> bool {
        let age = (time - self.started).max(self.started - time);
        let too_long = self.end_is_known && fragment.end > self.bytes.len();
        let too_short = fragment.last && fragment.end < self.bytes.len();
        let agrees = |(index, unit): (usize, &[u8])| {
            let known = self.delivered || self.arrived.get(index) == Some(&true);
            !known || self.bytes[index * UNIT..].starts_with(unit)
        };
        age <= MAX_AGE && !too_long && !too_short && fragment.units().all(agrees)
    }

    fn add(&mut self, fragment: &Fragment<'_>) -> Option<&[u8]> {
        if self.bytes.len() < fragment.end {
            self.bytes.resize(fragment.end, 0);
            self.arrived.resize(fragment.end.div_ceil(UNIT), false);
        }
        self.end_is_known |= fragment.last;
        for (index, unit) in fragment.units() {
            self.bytes[index * UNIT..][..unit.len()].copy_from_slice(unit);
            self.arrived_count += usize::from(!self.arrived[index]);
            self.arrived[index] = true;
        }
        if !self.end_is_known || self.arrived_count < self.arrived.len() {
            return None;
        }
        // A complete second copy is delivered again, and is then found to be a duplicate or not.
        self.arrived.fill(false);
        self.arrived_count = 0;
        self.delivered = true;
        Some(&self.bytes)
    }
}
