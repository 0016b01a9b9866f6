//! The sources of files, or the notes on them.

use std::collections::BTreeMap;
use std::net::{Ipv4Addr, SocketAddrV4};
use std::time::Duration;

use super::quota::{Quota, Record, load};
use crate::id::Id;
use crate::machine::DropReason;
use crate::time::Time;
use crate::wire::{Entry, Tag, TagName};

const SOURCE_LIFETIME: Duration = Duration::from_hours(5); // Opcodes.h
const NOTE_LIFETIME: Duration = Duration::from_hours(24); // Opcodes.h
const SOURCES_PER_FILE: usize = 1000; // Opcodes.h
const NOTES_PER_FILE: usize = 150; // Opcodes.h

const TCP_PORT: TagName = TagName::new(0xFD);
const SOURCE_IP: TagName = TagName::new(0xFE);
const SOURCE_TYPE: TagName = TagName::new(0xFF);

/// Records by file hash, oldest first.
#[derive(Debug, Default)]
pub struct Postings(BTreeMap<Id, Vec<Record>>);

impl Postings {
    /// Stores a source at the address that it came from, whatever it claims. Returns the load.
    pub fn add_source(
        &mut self,
        quota: &mut Quota,
        now: Time,
        file: Id,
        from: SocketAddrV4,
        Entry { id, tags }: Entry,
    ) -> Result<u8, DropReason> {
        let port = |name| tags.integer(name).filter(|port| (1..=0xFFFF).contains(port));
        let (Some(_), Some(tcp_port)) = (tags.integer(SOURCE_TYPE), port(TCP_PORT)) else {
            return Err(DropReason::BadSource);
        };
        let udp_port = port(TagName::UDP_PORT).unwrap_or(from.port().into());
        let added = [
            Tag::integer(SOURCE_IP, from.ip().to_bits().into()),
            Tag::integer(TagName::UDP_PORT, udp_port),
        ];
        let kept = tags.as_slice().iter().filter(|tag| added.iter().all(|a| a.name != tag.name));
        let entry = Entry { id, tags: kept.chain(&added).cloned().collect() };
        let record = Record { entry, publisher: *from.ip(), expires: now + SOURCE_LIFETIME };
        // Several clients may share an address, but not a port.
        self.add(quota, file, record, SOURCES_PER_FILE, |old| {
            let has = |name, port| old.entry.tags.integer(name) == Some(port);
            old.publisher == *from.ip()
                && (has(TCP_PORT, tcp_port) || has(TagName::UDP_PORT, udp_port))
        })
    }

    /// Stores a note in place of any from the same address or author. Returns the load.
    pub fn add_note(
        &mut self,
        quota: &mut Quota,
        now: Time,
        file: Id,
        publisher: Ipv4Addr,
        entry: Entry,
    ) -> Result<u8, DropReason> {
        if entry.tags.as_slice().is_empty() {
            return Err(DropReason::EmptyNote);
        }
        let author = entry.id;
        let record = Record { entry, publisher, expires: now + NOTE_LIFETIME };
        self.add(quota, file, record, NOTES_PER_FILE, |old| {
            old.publisher == publisher || old.entry.id == author
        })
    }

    /// Newest first. A size of zero, asked for or stored, matches any.
    pub fn find(&self, file: Id, size: u64, start: u16) -> impl Iterator<Item = Entry> {
        let entries = self.0.get(&file).into_iter().flatten().rev().map(|record| &record.entry);
        let fits = move |entry: &&Entry| {
            let stored = entry.tags.integer(TagName::FILE_SIZE).unwrap_or(0);
            size == 0 || stored == 0 || stored == size
        };
        entries.filter(fits).skip(start.into()).cloned()
    }

    pub fn expire(&mut self, quota: &mut Quota, now: Time) {
        self.0.retain(|_, records| {
            let expired = records.extract_if(.., |record| record.expires <= now);
            expired.for_each(|record| quota.release(&record));
            !records.is_empty()
        });
    }

    /// Stores `record` in place of the one that it `renews`, or of the oldest in a full list.
    fn add(
        &mut self,
        quota: &mut Quota,
        file: Id,
        record: Record,
        capacity: usize,
        renews: impl Fn(&Record) -> bool,
    ) -> Result<u8, DropReason> {
        if record.is_oversized() {
            return Err(DropReason::EntryTooLarge);
        }
        let known = self.0.get(&file).map_or(&[][..], Vec::as_slice);
        let replaced = known.iter().position(renews).or((known.len() >= capacity).then_some(0));
        if !quota.admit(&record, replaced.map(|position| &known[position])) {
            return Err(DropReason::IndexFull);
        }
        let records = self.0.entry(file).or_default();
        if let Some(position) = replaced {
            records.remove(position);
        }
        records.push(record);
        Ok(load(records.len(), capacity))
    }
}
