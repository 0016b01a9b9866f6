//! From the bytes of a capture to its UDP datagrams.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, Read};
use std::net::SocketAddrV4;
use std::ops::ControlFlow;
use std::path::Path;

use serde::Serialize;

use super::input::{Input, MAX_BLOCK};
use super::ip::Dissector;
use super::link::Frame;
use super::{pcap, pcapng};
use crate::time::Time;

/// A whole UDP datagram over IPv4.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Datagram<'a> {
    /// Wireshark's number, from 1, for the frame that completed the datagram.
    pub frame: u64,
    pub time: Time,
    pub src: SocketAddrV4,
    pub dst: SocketAddrV4,
    pub payload: &'a [u8],
}

/// What a capture held.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct ReadSummary {
    /// Captured packets of any kind.
    pub frames: u64,
    /// The datagrams handed over, plus the `incomplete` ones.
    pub udp_datagrams: u64,
    /// Datagrams that were cut by the snap length or lack a fragment.
    pub incomplete: u64,
    /// Frames of any kind that the capture itself says it lost. Only pcapng records them.
    pub dropped: u64,
    pub not_ipv4: u64,
    pub not_udp: u64,
    /// Frames whose link, IP or UDP header is impossible, or ends before it shows the protocol.
    pub bad_headers: u64,
    /// Frames by the name of their link type.
    pub unsupported_link_types: BTreeMap<String, u64>,
    pub warnings: Vec<String>,
}

impl ReadSummary {
    /// Adds the counts and warnings of another capture.
    pub fn merge(&mut self, other: ReadSummary) {
        self.frames += other.frames;
        self.udp_datagrams += other.udp_datagrams;
        self.incomplete += other.incomplete;
        self.dropped = self.dropped.saturating_add(other.dropped);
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
}

/// Opens a file, or standard input for `-`.
pub fn open(path: &Path) -> io::Result<Box<dyn Read>> {
    Ok(if path == Path::new("-") { Box::new(io::stdin()) } else { Box::new(File::open(path)?) })
}

/// Whether a regular file starts as a capture does. Pipes are not tried: looking would use them up.
pub fn is_capture(path: &Path) -> bool {
    let starts_well = |file| Input::new(file).and_then(|mut input| Format::of(&mut input)).is_ok();
    path.is_file() && File::open(path).is_ok_and(starts_well)
}

/// Hands `each` the whole datagrams of a capture in order, until it breaks.
///
/// The input needs no buffering. Memory does not grow with its length.
pub fn read(
    input: impl Read,
    mut each: impl FnMut(Datagram<'_>) -> ControlFlow<()>,
) -> Result<ReadSummary, ReadError> {
    let mut input = Input::new(input)?;
    let mut dissector = Dissector::default();
    let dissect = |frame: Frame<'_>| match dissector.dissect(frame) {
        Some(datagram) => each(datagram),
        None => ControlFlow::Continue(()),
    };
    let flow = match Format::of(&mut input)? {
        Format::Pcap(layout) => pcap::read(&mut input, layout, dissect)?,
        Format::Pcapng => pcapng::read(&mut input, dissect)?,
    };
    let mut summary = dissector.finish();
    if flow.is_break() {
        return Ok(summary);
    }

    let unsupported = &summary.unsupported_link_types;
    if summary.frames > 0 && unsupported.values().sum::<u64>() == summary.frames {
        let names: Vec<&str> = unsupported.keys().map(String::as_str).collect();
        return Err(ReadError::UnsupportedLinkType(names.join(", ")));
    }
    for (name, frames) in unsupported {
        summary.warnings.push(format!("frames of unsupported link type {name} skipped: {frames}"));
    }
    if let Some(offset) = input.cut_at() {
        summary.warnings.push(format!(
            "the capture is cut short at byte {offset}; whole frames before the cut: {}",
            summary.frames
        ));
    }
    Ok(summary)
}

enum Format {
    Pcap(pcap::Layout),
    Pcapng,
}

impl Format {
    fn of(input: &mut Input<'_>) -> Result<Self, ReadError> {
        match input.peek(4)? {
            Some(magic) if magic == pcapng::SECTION.to_le_bytes() => return Ok(Self::Pcapng),
            Some(magic) if let Some(layout) = pcap::Layout::of(magic) => {
                return Ok(Self::Pcap(layout));
            }
            _ => {}
        }
        Err(match input.buffered() {
            [] => ReadError::Empty,
            start => ReadError::NotACapture(start[..start.len().min(8)].to_vec()),
        })
    }
}

#[cfg(test)]
mod tests;
