//! Bounds the memory that strangers can make this node use.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use crate::time::Time;
use crate::wire::Entry;

const MAX_BYTES: usize = 64 << 20;
/// Some two thousand entries; a client publishes at most 150 under a keyword.
const MAX_BYTES_PER_IP: usize = 1 << 20;
/// Leaves room in one message of results for the tags that this node adds.
const MAX_TAG_BYTES: usize = 1300;
const MAX_TAGS: usize = 64;
/// An estimate of a record's place in the maps and the allocator's bookkeeping.
const OVERHEAD: usize = 256;

/// What one address published about one thing.
#[derive(Debug)]
pub struct Record {
    pub entry: Entry,
    pub publisher: Ipv4Addr,
    pub expires: Time,
}

impl Record {
    pub fn is_oversized(&self) -> bool {
        self.entry.tags.as_slice().len() > MAX_TAGS || self.entry.tags.wire_len() > MAX_TAG_BYTES
    }

    fn bytes(&self) -> usize {
        OVERHEAD + size_of_val(self.entry.tags.as_slice()) + self.entry.tags.wire_len()
    }
}

/// The bytes in use, in all and by publisher.
#[derive(Debug, Default)]
pub struct Quota {
    total: usize,
    by_ip: BTreeMap<Ipv4Addr, usize>,
}

impl Quota {
    /// Books `record` in place of `replaced`, if there is room. Otherwise nothing changes.
    #[must_use]
    pub fn admit(&mut self, record: &Record, replaced: Option<&Record>) -> bool {
        let held = self.by_ip.get(&record.publisher).copied().unwrap_or(0);
        let freed = replaced.map_or(0, Record::bytes);
        let is_own = replaced.is_some_and(|old| old.publisher == record.publisher);
        let bytes = record.bytes();
        if self.total - freed + bytes > MAX_BYTES
            || held - if is_own { freed } else { 0 } + bytes > MAX_BYTES_PER_IP
        {
            return false;
        }
        if let Some(old) = replaced {
            self.release(old);
        }
        self.total += bytes;
        *self.by_ip.entry(record.publisher).or_default() += bytes;
        true
    }

    pub fn release(&mut self, record: &Record) {
        let bytes = record.bytes();
        self.total -= bytes;
        reduce(&mut self.by_ip, record.publisher, bytes);
    }
}

/// Lowers a count, and forgets it at zero.
pub fn reduce<K: Ord>(counts: &mut BTreeMap<K, usize>, key: K, amount: usize) {
    if let Some(count) = counts.get_mut(&key) {
        *count -= amount;
        if *count == 0 {
            counts.remove(&key);
        }
    }
}

/// How full a list is, in percent. Clients report 1 for a new key.
pub fn load(stored: usize, capacity: usize) -> u8 {
    if stored <= 1 { 1 } else { (100 * stored / capacity).min(100) as u8 }
}
