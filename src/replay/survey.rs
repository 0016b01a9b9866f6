//! Decoding in no particular order: what cannot be read yet is set aside and tried again later.

use std::collections::VecDeque;
use std::net::SocketAddrV4;
use std::path::PathBuf;

use anyhow::Result;

use super::ReplaySummary;
use super::keyring::Keyring;
use super::verdict::judge;
use crate::pcap::timeline;
use crate::pcap::timeline::{Pace, Packet};

/// The bytes that may be set aside.
const BACKLOG: usize = 1 << 20;
/// A retry follows any chain of keys that runs forward in time; only a step back takes another.
const MAX_RETRIES: usize = 8;
const MAX_PASSES: usize = 3;

/// Learns every key that the files reveal, and counts their datagrams. One pass is enough unless
/// more is unreadable at first than can be set aside.
pub fn survey_files(files: &[PathBuf], keyring: &mut Keyring) -> Result<ReplaySummary> {
    let mut survey = Survey::run(files, keyring)?;
    for _ in 1..MAX_PASSES {
        if survey.first_given_up.is_none_or(|learnt| learnt == keyring.learnt()) {
            break;
        }
        survey = Survey::run(files, keyring)?;
    }
    Ok(survey.summary)
}

/// Reads each input once only.
pub fn survey_once(inputs: &[PathBuf], keyring: &mut Keyring) -> Result<ReplaySummary> {
    Ok(Survey::run(inputs, keyring)?.summary)
}

#[derive(Default)]
struct Survey {
    summary: ReplaySummary,
    backlog: VecDeque<Unread>,
    backlog_size: usize,
    /// How much had been learnt when a datagram was first dropped from the backlog unread.
    first_given_up: Option<u64>,
}

struct Unread {
    src: SocketAddrV4,
    dst: SocketAddrV4,
    payload: Box<[u8]>,
}

impl Unread {
    fn size(&self) -> usize {
        size_of::<Self>() + self.payload.len()
    }
}

impl Survey {
    fn run(inputs: &[PathBuf], keyring: &mut Keyring) -> Result<Self> {
        let mut survey = Self::default();
        let read = timeline::read(inputs, Pace::Batch, |packet| {
            survey.take(packet, keyring);
            Ok(())
        })?;
        survey.summary.read = read;
        survey.retry(keyring);
        while survey.settle_oldest(keyring).is_some() {}
        Ok(survey)
    }

    fn take(&mut self, &Packet { src, dst, ref payload, .. }: &Packet, keyring: &mut Keyring) {
        let verdict = judge(keyring, src, dst, payload);
        if !verdict.is_provisional() {
            return self.summary.add(&verdict);
        }
        let unread = Unread { src, dst, payload: payload.clone() };
        self.backlog_size += unread.size();
        self.backlog.push_back(unread);
        while self.backlog_size > BACKLOG {
            if self.settle_oldest(keyring) == Some(false) {
                self.first_given_up.get_or_insert(keyring.learnt());
            }
        }
    }

    /// Counts the oldest datagram as whatever it now seems to be, and says if that is certain.
    fn settle_oldest(&mut self, keyring: &mut Keyring) -> Option<bool> {
        let unread = self.backlog.pop_front()?;
        self.backlog_size -= unread.size();
        let verdict = judge(keyring, unread.src, unread.dst, &unread.payload);
        self.summary.add(&verdict);
        Some(!verdict.is_provisional())
    }

    fn retry(&mut self, keyring: &mut Keyring) {
        for _ in 0..MAX_RETRIES {
            let learnt = keyring.learnt();
            self.backlog.retain(|unread| {
                let verdict = judge(keyring, unread.src, unread.dst, &unread.payload);
                if !verdict.is_provisional() {
                    self.summary.add(&verdict);
                    self.backlog_size -= unread.size();
                }
                verdict.is_provisional()
            });
            if keyring.learnt() == learnt {
                break;
            }
        }
    }
}
