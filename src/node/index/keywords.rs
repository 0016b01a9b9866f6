//! The files published under keywords, and how far each can be trusted.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;
use std::time::Duration;

use super::filter::Filter;
use super::quota::{Quota, Record, load, reduce};
use crate::id::Id;
use crate::time::Time;
use crate::wire::{Entry, Tag, TagName, Tags};

const LIFETIME: Duration = Duration::from_hours(24); // Opcodes.h
const MAX_FILES: usize = 60_000; // Opcodes.h
const FILES_PER_KEYWORD: usize = 50_000; // Opcodes.h
/// Above this, known files are left to expire, so that new ones get their turn.
const RENEWED_PER_KEYWORD: usize = 45_000; // Indexed.cpp
const MAX_PUBLISHERS: usize = 100; // Entry.cpp
/// The trust that one /24 spreads over all that it publishes.
const TRUST_PER_SUBNET: f64 = 10.0;
const FULL: u8 = 100;

const PUBLISH_INFO: TagName = TagName::new(0x33);
/// Only a storing node may state these: the publish info, and both forms of the AICH hash.
const NOT_PASSED_ON: [TagName; 3] = [PUBLISH_INFO, TagName::new(0x36), TagName::new(0x37)];

#[derive(Debug, Default)]
pub struct Keywords {
    /// By keyword, then by hash and size: a wrong size must not spoil the true entry.
    files: BTreeMap<Id, BTreeMap<(Id, u64), File>>,
    total: usize,
    records_by_subnet: BTreeMap<u32, usize>,
}

#[derive(Debug, Default)]
struct File {
    /// One for each publisher, oldest first.
    records: Vec<Record>,
    /// The position of the newest record with the commonest name, whatever its case.
    shown: usize,
    names: usize,
}

impl Keywords {
    /// Stores an entry if there is room, and returns the load; `None` for an unusable entry.
    pub fn add(
        &mut self,
        quota: &mut Quota,
        now: Time,
        keyword: Id,
        publisher: Ipv4Addr,
        Entry { id, tags }: Entry,
    ) -> Option<u8> {
        let entry = Entry { id, tags: passed_on(&tags) };
        entry.tags.text(TagName::FILE_NAME).filter(|name| !name.as_bytes().is_empty())?;
        let key = (id, entry.tags.integer(TagName::FILE_SIZE).filter(|&size| size > 0)?);
        let record = Record { entry, publisher, expires: now + LIFETIME };
        if record.is_oversized() {
            return None;
        }

        let files = self.files.get(&keyword);
        let count = files.map_or(0, BTreeMap::len);
        let known = files.and_then(|files| files.get(&key)).map_or(&[][..], |file| &file.records);
        let is_new = known.is_empty();
        let has_room = if is_new {
            self.total < MAX_FILES && count < FILES_PER_KEYWORD
        } else {
            count <= RENEWED_PER_KEYWORD
        };
        let replaced = (known.iter().position(|old| old.publisher == publisher))
            .or((known.len() >= MAX_PUBLISHERS).then_some(0));
        if !has_room || !quota.admit(&record, replaced.map(|position| &known[position])) {
            return Some(FULL);
        }

        let files = self.files.entry(keyword).or_default();
        let file = files.entry(key).or_default();
        if let Some(position) = replaced {
            reduce(&mut self.records_by_subnet, subnet(&file.records.remove(position)), 1);
        }
        *self.records_by_subnet.entry(subnet(&record)).or_default() += 1;
        file.records.push(record);
        file.count_names();
        self.total += usize::from(is_new);
        Some(load(files.len(), FILES_PER_KEYWORD))
    }

    /// Of each file under the keyword.
    pub fn tags(&self, keyword: Id) -> impl Iterator<Item = &Tags> {
        self.under(keyword).map(|file| &file.entry().tags)
    }

    fn under(&self, keyword: Id) -> impl Iterator<Item = &File> {
        self.files.get(&keyword).into_iter().flat_map(BTreeMap::values)
    }

    /// The matching files after the first `start`, those with a trust of at least 1 first.
    pub fn find(
        &self,
        keyword: Id,
        filter: Option<&Filter>,
        start: u16,
    ) -> impl Iterator<Item = Entry> {
        let (trusted, others): (Vec<_>, Vec<_>) = (self.under(keyword))
            .filter(|file| filter.is_none_or(|filter| filter.admits(&file.entry().tags)))
            .map(|file| (file, self.trust(file)))
            .partition(|&(_, trust)| trust >= 1.0);
        trusted.into_iter().chain(others).skip(start.into()).map(|(file, trust)| file.result(trust))
    }

    pub fn expire(&mut self, quota: &mut Quota, now: Time) {
        self.files.retain(|_, files| {
            files.retain(|_, file| {
                let expired = file.records.partition_point(|record| record.expires <= now);
                for record in file.records.drain(..expired) {
                    quota.release(&record);
                    reduce(&mut self.records_by_subnet, subnet(&record), 1);
                }
                if expired > 0 {
                    file.count_names();
                }
                !file.records.is_empty()
            });
            !files.is_empty()
        });
        self.total = self.files.values().map(BTreeMap::len).sum();
    }

    fn trust(&self, file: &File) -> f64 {
        let counts = file.records.iter().filter_map(|r| self.records_by_subnet.get(&subnet(r)));
        counts.map(|&count| TRUST_PER_SUBNET / count as f64).sum()
    }
}

impl File {
    fn entry(&self) -> &Entry {
        &self.records[self.shown].entry
    }

    fn count_names(&mut self) {
        let names: Vec<_> = (self.records.iter())
            .map(|record| record.entry.tags.text(TagName::FILE_NAME))
            .map(|name| name.map(|name| name.as_bytes().to_ascii_lowercase()))
            .collect();
        let mut votes = BTreeMap::<_, usize>::new();
        for name in &names {
            *votes.entry(name).or_default() += 1;
        }
        self.names = votes.len();
        let commonest = names.iter().rev().max_by_key(|name| votes[name]);
        self.shown = names.iter().rposition(|name| Some(name) == commonest).unwrap_or(0);
    }

    fn result(&self, trust: f64) -> Entry {
        let hundredths = (trust * 100.0) as u16;
        let info = (self.names as u64) << 24 | (self.records.len() as u64) << 16;
        let info = Tag::integer(PUBLISH_INFO, info | u64::from(hundredths));
        let Entry { id, tags } = self.entry();
        Entry { id: *id, tags: tags.as_slice().iter().cloned().chain([info]).collect() }
    }
}

/// Only the first name and size stay: searches are matched against those, but clients show the
/// last.
fn passed_on(tags: &Tags) -> Tags {
    let mut dropped = NOT_PASSED_ON.to_vec();
    let keep = |tag: &&Tag| {
        let is_kept = !dropped.contains(&tag.name);
        if is_kept && [TagName::FILE_NAME, TagName::FILE_SIZE].contains(&tag.name) {
            dropped.push(tag.name.clone());
        }
        is_kept
    };
    tags.as_slice().iter().filter(keep).cloned().collect()
}

fn subnet(record: &Record) -> u32 {
    record.publisher.to_bits() >> 8
}
