//! Finding the KAD messages among a capture's datagrams, and the keys that decrypt them.

mod keyring;
mod lookups;
mod recent;
mod survey;
mod ties;
mod verdict;

#[cfg(test)]
mod node_tests;

use std::net::SocketAddrV4;
use std::path::PathBuf;

use anyhow::Result;

use crate::kad::envelope::Seal;
use crate::pcap::timeline;
use crate::pcap::timeline::{Pace, Packet, is_file};
use crate::time::Time;
use crate::wire::Message;
use keyring::Keyring;
pub use keyring::Keys;
pub use lookups::{Kind, LookupObserver, Rebuilt};
use survey::{survey_files, survey_once};
use ties::Ties;
pub use verdict::{MessageCounts, Obfuscation, ReplaySummary};
use verdict::{Verdict, is_packed, judge};

/// A KAD message of a capture.
#[derive(Clone, Debug, PartialEq)]
pub struct Decoded<'a> {
    /// Which of the inputs it is in, from 0.
    pub input: usize,
    pub frame: u64,
    pub time: Time,
    pub src: SocketAddrV4,
    pub dst: SocketAddrV4,
    pub message: Message,
    /// `None` if it travelled plain.
    pub seal: Option<Seal>,
    pub packed: bool,
    /// The datagram without its obfuscation, but still packed.
    pub bytes: &'a [u8],
}

/// Hands every message of all inputs to `each`, in the order of time and without duplicates.
///
/// The first datagram that cannot be read makes it look through all files for keys. Pipes are
/// read once, so a key in one serves only what follows it.
pub fn replay(
    inputs: &[PathBuf],
    keys: Keys,
    each: impl FnMut(&Decoded<'_>) -> Result<()>,
) -> Result<ReplaySummary> {
    replay_at(inputs, keys, Pace::Batch, each)
}

/// [`replay`], at a pace of the caller's choice.
pub fn replay_at(
    inputs: &[PathBuf],
    keys: Keys,
    pace: Pace,
    mut each: impl FnMut(&Decoded<'_>) -> Result<()>,
) -> Result<ReplaySummary> {
    let mut keyring = Keyring::new(keys);
    let mut summary = ReplaySummary::default();
    let files = files_among(inputs);
    // Settling a tie waits for the next message, which a live pipe may never bring.
    let may_wait = pace == Pace::Batch || files.len() == inputs.len();
    let (mut unsurveyed, mut ties) = (Some(files), Ties::default());
    let read = timeline::read(inputs, pace, |packet| {
        let &Packet { input, frame, time, src, dst, ref payload, may_be_misplaced, .. } = packet;
        let mut verdict = judge(&mut keyring, src, dst, payload);
        if let Some(files) = unsurveyed.take_if(|_| verdict.is_provisional()) {
            survey_files(&files, &mut keyring)?;
            verdict = judge(&mut keyring, src, dst, payload);
        }
        summary.add(&verdict);
        let Verdict::Kad { message, seal, bytes } = verdict else { return Ok(()) };
        let (packed, bytes) = (is_packed(&bytes), &*bytes);
        let decoded = Decoded { input, frame, time, src, dst, message, seal, packed, bytes };
        ties.pass(decoded, may_be_misplaced && may_wait, &mut each)
    })?;
    ties.flush(&mut each)?;
    Ok(ReplaySummary { read, ..summary })
}

/// Counts the messages. Since their order does not matter here, this takes a single pass as a rule.
pub fn summarise(inputs: &[PathBuf], keys: Keys) -> Result<ReplaySummary> {
    let mut keyring = Keyring::new(keys);
    let files = files_among(inputs);
    let of_files = survey_files(&files, &mut keyring)?;
    if files.len() == inputs.len() { Ok(of_files) } else { survey_once(inputs, &mut keyring) }
}

fn files_among(inputs: &[PathBuf]) -> Vec<PathBuf> {
    inputs.iter().filter(|path| is_file(path)).cloned().collect()
}
