//! The datagrams of any number of captures as one stream: in the order of time, and each once.

mod duplicates;
mod merge;
mod pipe;
mod sorter;

use std::collections::VecDeque;
use std::net::SocketAddrV4;
use std::path::{Path, PathBuf};

use anyhow::Result;

use self::duplicates::DuplicateFilter;
use self::merge::{Merge, Next};
pub use self::pipe::{Pace, Pipe, stop_pipes_when};
use self::sorter::Sorter;
use super::reader::{Datagram, ReadSummary, Sighting};
use crate::time::Time;

/// On a live pipe a datagram waits this many of the pipe's ticks for earlier ones and for copies.
const LIVE_TICKS: usize = 5;

/// A datagram that has left its reader's buffer.
pub struct Packet {
    /// Which of the inputs it is in, from 0.
    pub input: usize,
    pub frame: u64,
    pub time: Time,
    pub src: SocketAddrV4,
    pub dst: SocketAddrV4,
    pub payload: Box<[u8]>,
    /// Whether its place among the datagrams of the same time may not be the true one.
    pub may_be_misplaced: bool,
    sighting: Sighting,
}

impl Packet {
    #[inline]
    fn new(input: usize, datagram: Datagram<'_>) -> Self {
        let Datagram { frame, time, src, dst, payload, sighting } = datagram;
        let payload = payload.into();
        Self { input, frame, time, src, dst, payload, may_be_misplaced: false, sighting }
    }

    fn size(&self) -> usize {
        size_of::<Self>() + self.payload.len()
    }
}

/// Hands `each` the datagrams of all inputs, until it fails.
pub fn read(
    inputs: &[PathBuf],
    pace: Pace,
    mut each: impl FnMut(&Packet) -> Result<()>,
) -> Result<ReadSummary> {
    let mut merge = Merge::open(inputs, pace)?;
    let (mut sorter, mut filter) = (Sorter::default(), DuplicateFilter::default());
    // The latest time that had been read at each of the last ticks.
    let mut ticks = VecDeque::new();
    loop {
        match merge.next()? {
            Next::Packet(packet) => {
                if sorter.is_too_late(&packet) {
                    // What follows is sorted on its own, as a clock that was set back requires.
                    release(&mut sorter, &mut filter, None, &mut each)?;
                    sorter.step_back(&packet);
                    ticks.clear();
                }
                sorter.push(packet);
                while let Some(packet) = sorter.pop_due() {
                    filter.push(packet, &mut each)?;
                }
            }
            Next::Tick => {
                ticks.push_back(sorter.latest());
                if ticks.len() > LIVE_TICKS {
                    release(&mut sorter, &mut filter, ticks.pop_front(), &mut each)?;
                }
            }
            Next::End => break,
        }
    }
    release(&mut sorter, &mut filter, None, &mut each)?;
    let mut summary = merge.finish()?;
    sorter.report(&mut summary);
    filter.report(&mut summary);
    Ok(summary)
}

/// Hands over what is held up to a time, or all of it.
fn release(
    sorter: &mut Sorter,
    filter: &mut DuplicateFilter,
    until: Option<Time>,
    each: &mut impl FnMut(&Packet) -> Result<()>,
) -> Result<()> {
    while let Some(packet) = sorter.pop_if(|time| until.is_none_or(|until| time <= until)) {
        filter.push(packet, each)?;
    }
    filter.release(each)?;
    if until.is_none() {
        filter.forget();
    }
    Ok(())
}

/// Whether an input can be read more than once, unlike a pipe.
pub fn is_file(path: &Path) -> bool {
    !is_stdin(path) && path.is_file()
}

/// Whether an input exists and can be read only once.
pub fn is_pipe(path: &Path) -> bool {
    is_stdin(path) || path.metadata().is_ok_and(|it| !it.is_file() && !it.is_dir())
}

/// An input's name in messages.
pub fn name_of(path: &Path) -> String {
    if is_stdin(path) { "standard input".into() } else { path.display().to_string() }
}

fn is_stdin(path: &Path) -> bool {
    path == Path::new("-")
}
