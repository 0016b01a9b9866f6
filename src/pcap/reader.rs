//! From the bytes of one capture to its UDP datagrams.

use std::fs::File;
use std::io::Read;
use std::ops::ControlFlow;
use std::path::Path;
use std::time::Duration;

use super::fragments::Reassembler;
use super::input::{Input, ReadError};
use super::ip::{Datagram, Dissector, Frame, ReadSummary};
use super::{classic, pcapng};
use crate::time::Time;

/// Whether a regular file starts as a capture does. Pipes are not tried: looking would use them up.
pub fn is_capture(path: &Path) -> bool {
    path.is_file() && File::open(path).is_ok_and(|file| Reader::new(file).is_ok())
}

/// Whether a regular file is empty or starts with zeros, as a capture does that a crash has hit.
pub fn is_unwritten(path: &Path) -> bool {
    let is_damaged = |file| Reader::new(file).is_err_and(|error| error.is_damage());
    path.is_file() && File::open(path).is_ok_and(is_damaged)
}

/// The times of a capture's frames.
#[derive(Clone, Copy, Debug)]
pub struct Span {
    pub first: Time,
    pub last: Time,
    pub longest_pause: Duration,
}

/// Reads one capture in the order stored. It needs no buffering, and its memory is bounded.
pub struct Reader<'a> {
    input: Input<'a>,
    format: Format,
    dissector: Dissector,
    span: Option<Span>,
    damage: Option<ReadError>,
}

impl<'a> Reader<'a> {
    pub fn new(source: impl Read + 'a) -> Result<Self, ReadError> {
        let mut input = Input::new(source)?;
        let format = loop {
            match Format::of(&mut input) {
                Err(ReadError::Waiting) => {}
                format => break format?,
            }
        };
        Ok(Self { input, format, dissector: Dissector::default(), span: None, damage: None })
    }

    /// The time of the first frame, if one can be read.
    pub fn start(mut self) -> Option<Time> {
        let mut start = None;
        let note = |frame: Frame<'_>| {
            start = Some(frame.time);
            ControlFlow::Break(())
        };
        self.format.read(&mut self.input, note).ok().and(start)
    }

    /// Hands `each` the next complete datagrams, until it breaks or the capture ends.
    /// Damage after the first frame ends the capture.
    #[inline]
    pub fn read(
        &mut self,
        fragments: &mut Reassembler,
        mut each: impl FnMut(Datagram<'_>) -> ControlFlow<()>,
    ) -> Result<ControlFlow<()>, ReadError> {
        let dissect = |frame: Frame<'_>| {
            let (time, longest_pause) = (frame.time, Duration::ZERO);
            let span = self.span.get_or_insert(Span { first: time, last: time, longest_pause });
            span.longest_pause = span.longest_pause.max(time - span.last);
            span.last = span.last.max(time);
            self.dissector.dissect(frame, fragments).map_or(ControlFlow::Continue(()), &mut each)
        };
        match self.format.read(&mut self.input, dissect) {
            Err(error) if error.is_damage() && self.span.is_some() => {
                self.damage = Some(error);
                Ok(ControlFlow::Continue(()))
            }
            outcome => outcome,
        }
    }

    pub fn span(&self) -> Option<Span> {
        self.span
    }

    /// Sums up a capture that has ended.
    pub fn finish(self) -> Result<ReadSummary, ReadError> {
        let mut summary = self.dissector.finish();
        let (unsupported, frames) = (&summary.unsupported_link_types, summary.frames);
        if frames > 0 && unsupported.values().sum::<u64>() == frames {
            let names: Vec<&str> = unsupported.keys().map(String::as_str).collect();
            return Err(ReadError::UnsupportedLinkType(names.join(", ")));
        }
        for (name, frames) in unsupported {
            summary
                .warnings
                .push(format!("frames of unsupported link type {name} skipped: {frames}"));
        }
        if let Format::Pcapng(parser) = &self.format {
            summary.dropped = parser.dropped();
        }
        if summary.dropped > 0 {
            let share = 100.0 * summary.dropped as f64 / (frames as f64 + summary.dropped as f64);
            summary.warnings.push(format!(
                "the capture records that it dropped {} of its frames ({share:.1}%)",
                summary.dropped
            ));
        }
        let damage = match (self.damage, self.input.cut_at()) {
            (Some(error), _) => Some(format!(
                "the capture is damaged {error}; the rest is not read; frames before it: {frames}"
            )),
            (None, Some(offset)) => Some(format!(
                "the capture is cut short at byte {offset}; whole frames before the cut: {frames}"
            )),
            (None, None) => None,
        };
        summary.damaged_files = damage.is_some().into();
        summary.warnings.extend(damage);
        Ok(summary)
    }
}

/// Hands `each` the complete datagrams of one capture as they are stored, until it breaks.
#[cfg(any(test, fuzzing))]
pub fn read(
    input: impl Read,
    each: impl FnMut(Datagram<'_>) -> ControlFlow<()>,
) -> Result<ReadSummary, ReadError> {
    let (mut reader, mut fragments) = (Reader::new(input)?, Reassembler::default());
    let flow = reader.read(&mut fragments, each)?;
    let mut summary = if flow.is_break() { reader.dissector.finish() } else { reader.finish()? };
    summary.add_unassembled(&fragments);
    Ok(summary)
}

enum Format {
    Pcap(classic::Parser),
    Pcapng(pcapng::Parser),
}

impl Format {
    fn of(input: &mut Input<'_>) -> Result<Self, ReadError> {
        match input.peek(4)? {
            Some(magic) if magic == pcapng::SECTION.to_le_bytes() => {
                return Ok(Self::Pcapng(pcapng::Parser::new()));
            }
            Some(magic) if let Some(layout) = classic::Layout::of(magic) => {
                return Ok(Self::Pcap(classic::Parser::new(layout)));
            }
            _ => {}
        }
        Err(match input.buffered() {
            [] => ReadError::Empty,
            start => ReadError::NotACapture(start[..start.len().min(8)].to_vec()),
        })
    }

    #[inline]
    fn read(
        &mut self,
        input: &mut Input<'_>,
        each: impl FnMut(Frame<'_>) -> ControlFlow<()>,
    ) -> Result<ControlFlow<()>, ReadError> {
        match self {
            Self::Pcap(parser) => parser.read(input, each),
            Self::Pcapng(parser) => parser.read(input, each),
        }
    }
}

#[cfg(test)]
mod tests;
