//! The keywords, sources and notes that other nodes publish to this one.

mod filter;
mod keywords;
mod postings;
mod quota;
#[cfg(test)]
mod tests;

use std::net::SocketAddrV4;
use std::time::Duration;

use self::filter::Filter;
use self::keywords::Keywords;
use self::postings::Postings;
use self::quota::Quota;
use crate::id::Id;
use crate::kad::in_tolerance_zone;
use crate::machine::DropReason;
use crate::time::Time;
use crate::wire::{Entry, Message};

/// The longest message of results, before packing.
const MAX_MESSAGE: usize = 1420; // Opcodes.h
/// Protocol, opcode, two IDs and a count.
const RESULTS_HEADER: usize = 36;
const MAX_RESULTS: usize = 300; // Indexed.cpp
/// Clients ignore the top bit of the number of sources to skip.
const START_MASK: u16 = 0x7FFF;
/// How long an entry may outlive its time.
const SWEEP_INTERVAL: Duration = Duration::from_secs(60);
/// What a search is charged for each block of a file's tags, and for each term tried on one: some
/// ten times the work, so that a flood of searches leaves most of the processor to everything else.
const BLOCK_BYTES: usize = 64;
const CHARGE_PER_BLOCK: Duration = Duration::from_micros(3);
const CHARGE_PER_TERM: Duration = Duration::from_nanos(200);
const SEARCH_CREDIT: Duration = Duration::from_secs(2);

#[derive(Debug, Default)]
pub struct Index {
    keywords: Keywords,
    sources: Postings,
    notes: Postings,
    quota: Quota,
    next_sweep: Time,
    /// When the searches so far will have been paid for.
    paid_at: Time,
}

impl Index {
    /// The replies to a publish or search request, or why it was dropped. A search that matches
    /// nothing has no reply.
    pub fn handle(
        &mut self,
        now: Time,
        own_id: Id,
        from: SocketAddrV4,
        request: Message,
    ) -> Result<Vec<Message>, DropReason> {
        self.sweep(now);
        let ip = *from.ip();
        let published =
            |target, load| Ok(vec![Message::PublishRes { target, load, options: None }]);
        match request {
            Message::PublishKeyReq { target, .. }
            | Message::PublishSourceReq { target, .. }
            | Message::PublishNotesReq { target, .. }
                if !in_tolerance_zone(own_id, target, ip) =>
            {
                Err(DropReason::OutsideToleranceZone)
            }
            Message::PublishKeyReq { target, entries } => {
                // Answered even if nothing fits, or a busy keyword would spill onto ever more
                // nodes.
                let loads = (entries.into_iter())
                    .filter_map(|entry| self.keywords.add(&mut self.quota, now, target, ip, entry));
                published(target, loads.max().unwrap_or(0))
            }
            Message::PublishSourceReq { target, source, tags } => {
                let entry = Entry { id: source, tags };
                let load = self.sources.add_source(&mut self.quota, now, target, from, entry)?;
                published(target, load)
            }
            Message::PublishNotesReq { target, source, tags } => {
                let entry = Entry { id: source, tags };
                published(target, self.notes.add_note(&mut self.quota, now, target, ip, entry)?)
            }
            Message::SearchKeyReq { target, start, expression } => {
                let filter = expression.as_deref().map(Filter::new).transpose()?;
                self.charge(now, target, filter.as_ref())?;
                Ok(results(own_id, target, self.keywords.find(target, filter.as_ref(), start)))
            }
            Message::SearchSourceReq { target, start, size } => {
                Ok(results(own_id, target, self.sources.find(target, size, start & START_MASK)))
            }
            Message::SearchNotesReq { target, size } => {
                Ok(results(own_id, target, self.notes.find(target, size, 0)))
            }
            _ => Err(DropReason::NotForIndex),
        }
    }

    fn charge(
        &mut self,
        now: Time,
        keyword: Id,
        filter: Option<&Filter>,
    ) -> Result<(), DropReason> {
        if self.paid_at > now + SEARCH_CREDIT {
            return Err(DropReason::TooManySearches);
        }
        let terms = filter.map_or(0, Filter::terms) as u32;
        let blocks = self.keywords.tags(keyword).map(|tags| tags.wire_len().div_ceil(BLOCK_BYTES));
        let charge = (CHARGE_PER_BLOCK + CHARGE_PER_TERM * terms) * blocks.sum::<usize>() as u32;
        self.paid_at = self.paid_at.max(now) + charge;
        Ok(())
    }

    fn sweep(&mut self, now: Time) {
        if now >= self.next_sweep {
            self.next_sweep = now + SWEEP_INTERVAL;
            self.keywords.expire(&mut self.quota, now);
            self.sources.expire(&mut self.quota, now);
            self.notes.expire(&mut self.quota, now);
        }
    }
}

/// Spreads the first `MAX_RESULTS` entries over as many messages as they need.
fn results(id: Id, target: Id, entries: impl Iterator<Item = Entry>) -> Vec<Message> {
    let mut batches: Vec<Vec<Entry>> = Vec::new();
    let mut length = 0;
    for entry in entries.take(MAX_RESULTS) {
        let added = size_of::<Id>() + entry.tags.wire_len();
        length += added;
        match batches.last_mut() {
            Some(batch) if length <= MAX_MESSAGE => batch.push(entry),
            _ => {
                length = RESULTS_HEADER + added;
                batches.push(vec![entry]);
            }
        }
    }
    batches.into_iter().map(|entries| Message::SearchRes { id, target, entries }).collect()
}
