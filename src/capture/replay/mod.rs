//! Finding the KAD messages among a capture's datagrams, and the keys that decrypt them.

mod dns;
mod keyring;
mod keys;
mod recent;
mod summary;
mod survey;
mod verdict;

use std::net::SocketAddrV4;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use super::{Datagram, ReadSummary};
use crate::node::envelope::Seal;
use crate::time::Time;
use crate::wire::Message;
use keyring::Keyring;
pub use keys::Keys;
pub use summary::{MessageCounts, Obfuscation, ReplaySummary};
use survey::{survey_files, survey_once};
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

/// Hands every message to `each`, once and in the order captured.
///
/// The first datagram that cannot be read makes it look through all files for keys. Pipes are
/// read once, so a key in one serves only what follows it.
pub fn replay(
    inputs: &[PathBuf],
    keys: Keys,
    mut each: impl FnMut(&Decoded<'_>) -> Result<()>,
) -> Result<ReplaySummary> {
    let mut keyring = Keyring::new(keys);
    let mut summary = ReplaySummary::default();
    let mut unsurveyed = Some(files_among(inputs));
    for (input, path) in inputs.iter().enumerate() {
        let (name, read) = read_input(path, |Datagram { frame, time, src, dst, payload }| {
            let mut verdict = judge(&mut keyring, src, dst, payload);
            if let Some(files) = unsurveyed.take_if(|_| verdict.is_provisional()) {
                survey_files(&files, &mut keyring)?;
                verdict = judge(&mut keyring, src, dst, payload);
            }
            summary.add(&verdict);
            let Verdict::Kad { message, seal, bytes } = verdict else { return Ok(()) };
            let (packed, bytes) = (is_packed(&bytes), &*bytes);
            each(&Decoded { input, frame, time, src, dst, message, seal, packed, bytes })
        })?;
        summary.add_input(&name, read);
    }
    Ok(summary)
}

/// Counts the messages. Since their order does not matter here, this takes a single pass as a rule.
pub fn summarise(inputs: &[PathBuf], keys: Keys) -> Result<ReplaySummary> {
    let mut keyring = Keyring::new(keys);
    let files = files_among(inputs);
    let of_files = survey_files(&files, &mut keyring)?;
    if files.len() == inputs.len() { Ok(of_files) } else { survey_once(inputs, &mut keyring) }
}

/// Whether an input can be read more than once, unlike a pipe.
pub fn is_file(path: &Path) -> bool {
    !is_stdin(path) && path.is_file()
}

fn files_among(inputs: &[PathBuf]) -> Vec<PathBuf> {
    inputs.iter().filter(|path| is_file(path)).cloned().collect()
}

fn is_stdin(path: &Path) -> bool {
    path == Path::new("-")
}

/// Reads one input until `each` fails. Returns its name for messages, too.
fn read_input(
    path: &Path,
    mut each: impl FnMut(Datagram<'_>) -> Result<()>,
) -> Result<(String, ReadSummary)> {
    let name = if is_stdin(path) { "standard input".into() } else { path.display().to_string() };
    let context = || format!("cannot read {name}");
    let mut outcome = Ok(());
    let read = super::read(super::open(path).with_context(context)?, |datagram| {
        outcome = each(datagram);
        if outcome.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    });
    outcome?;
    let read = read.with_context(context)?;
    Ok((name, read))
}
