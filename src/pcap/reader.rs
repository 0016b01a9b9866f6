//! From the bytes of one capture to its UDP datagrams.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, Read};
use std::net::SocketAddrV4;
use std::ops::ControlFlow;
use std::path::Path;
use std::time::Duration;

use serde::Serialize;

use super::fragments::Reassembler;
use super::input::{Input, MAX_BLOCK};
use super::ip::{Dissector, Frame};
use super::{classic, pcapng};
use crate::time::Time;

/// A complete UDP datagram over IPv4.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Datagram<'a> {
    /// Wireshark's number, from 1, for the frame that completed the datagram.
    pub frame: u64,
    pub time: Time,
    pub src: SocketAddrV4,
    pub dst: SocketAddrV4,
    pub payload: &'a [u8],
    pub sighting: Sighting,
}

/// What tells a datagram that was captured twice from one that was sent twice.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sighting {
    pub interface: u32,
    /// From the IP header. Some senders always put 0.
    pub identification: u16,
    pub time_to_live: u8,
}

/// What a capture held.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct ReadSummary {
    /// Captured packets of any kind.
    pub frames: u64,
    /// The datagrams handed over, plus the `incomplete` ones. Duplicates are not among them.
    pub udp_datagrams: u64,
    /// Datagrams that were cut by the snap length or lack a fragment.
    pub incomplete: u64,
    /// Frames of any kind that the capture itself says it lost. Only pcapng records them.
    pub dropped: u64,
    /// Further copies of a datagram, which were left out.
    pub duplicates: u64,
    /// Those of `duplicates` that were seen on the other side of a NAT.
    pub translated: u64,
    /// Datagrams that were stored after a later one, and were put in their place.
    pub reordered: u64,
    /// How often time went back too far to be repaired.
    pub steps_back: u64,
    /// Files that were not read to their end, because they are cut short or damaged.
    pub damaged_files: u64,
    /// Unusually long pauses between files, where one may be missing.
    pub gaps: u64,
    pub not_ipv4: u64,
    pub not_udp: u64,
    /// Frames whose link, IP or UDP header is impossible, or ends before it shows the protocol.
    pub bad_headers: u64,
    /// Frames by the name of their link type.
    pub unsupported_link_types: BTreeMap<String, u64>,
    pub warnings: Vec<String>,
}

impl ReadSummary {
    /// Counts the datagrams that still lack a fragment when all files have been read.
    pub(super) fn add_unassembled(&mut self, fragments: &Reassembler) {
        self.incomplete += fragments.incomplete();
        self.udp_datagrams += fragments.incomplete();
    }

    /// Adds the counts and warnings of another capture.
    pub fn merge(&mut self, other: ReadSummary) {
        self.frames += other.frames;
        self.udp_datagrams += other.udp_datagrams;
        self.incomplete += other.incomplete;
        self.dropped = self.dropped.saturating_add(other.dropped);
        self.duplicates += other.duplicates;
        self.translated += other.translated;
        self.reordered += other.reordered;
        self.steps_back += other.steps_back;
        self.damaged_files += other.damaged_files;
        self.gaps += other.gaps;
        self.not_ipv4 += other.not_ipv4;
        self.not_udp += other.not_udp;
        self.bad_headers += other.bad_headers;
        for (name, frames) in other.unsupported_link_types {
            *self.unsupported_link_types.entry(name).or_default() += frames;
        }
        self.warnings.extend(other.warnings);
    }
}

/// Why a capture cannot be read. In a gzipped file, offsets count unpacked bytes.
#[derive(Debug, thiserror::Error)]
pub enum ReadError {
    #[error(transparent)]
    Open(io::Error),
    #[error("the capture is empty")]
    Empty,
    #[error("not a pcap or pcapng capture: it starts with \"{}\"", .0.escape_ascii())]
    NotACapture(Vec<u8>),
    #[error("at byte {offset}: {cause}")]
    Io { offset: u64, cause: io::Error },
    #[error("at byte {offset}: {cause}")]
    Corrupt { offset: u64, cause: String },
    #[error("at byte {offset}: a block of {length} bytes is over the limit of {} MiB", MAX_BLOCK >> 20)]
    TooLong { offset: u64, length: usize },
    #[error(
        "unsupported link type {0}; Ethernet, Linux cooked, raw IP and BSD loopback can be read"
    )]
    UnsupportedLinkType(String),
    /// No failure: a live pipe has nothing yet, and reading can go on later.
    #[error("no data has arrived yet")]
    Waiting,
}

impl ReadError {
    /// Whether a crash or a full disk can leave a capture like this.
    pub fn is_damage(&self) -> bool {
        match self {
            Self::Empty | Self::Corrupt { .. } | Self::TooLong { .. } => true,
            Self::NotACapture(start) => start.len() < 4 || start.iter().all(|&byte| byte == 0),
            Self::Open(_) | Self::Io { .. } | Self::UnsupportedLinkType(_) | Self::Waiting => false,
        }
    }
}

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
