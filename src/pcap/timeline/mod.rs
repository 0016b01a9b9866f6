//! The datagrams of any number of captures as one stream: in the order of time, and each once.

mod duplicates;
mod merge;
mod pipe;

use std::collections::{BTreeMap, VecDeque};
use std::net::SocketAddrV4;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::Result;

use self::duplicates::DuplicateFilter;
use self::merge::{Merge, Next};
pub use self::pipe::{Pace, Pipe, stop_pipes_when};
use super::ip::{Datagram, ReadSummary, Sighting};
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
                ticks.push_back(sorter.latest);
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

/// Capture tools write each interface's frames in batches of up to a second or so.
const SORT_WINDOW: Duration = Duration::from_secs(10);
const SORT_MAX_BYTES: usize = 32 << 20;

/// Sorts datagrams that are nearly in the order of time, in bounded memory.
#[derive(Default)]
struct Sorter {
    /// Nearly all datagrams need no more than this queue.
    in_order: VecDeque<Packet>,
    /// By time and arrival.
    late: BTreeMap<(Time, u64), Packet>,
    bytes: usize,
    latest: Time,
    /// The time of the last datagram handed on.
    released: Time,
    /// The input and interface of the last datagram taken in.
    last_origin: Option<(usize, u32)>,
    /// Whether equal times have been seen on different interfaces.
    has_mixed_ties: bool,
    reordered: u64,
    steps_back: u64,
    longest_step_back: Duration,
}

impl Sorter {
    #[inline]
    fn is_too_late(&self, packet: &Packet) -> bool {
        packet.time < self.released.max(self.latest - SORT_WINDOW)
    }

    /// Starts again at a datagram that is too late. Call it when nothing is held.
    fn step_back(&mut self, packet: &Packet) {
        self.steps_back += 1;
        self.longest_step_back = self.longest_step_back.max(self.latest - packet.time);
        (self.latest, self.released) = (Time::ZERO, Time::ZERO);
    }

    #[inline]
    fn push(&mut self, packet: Packet) {
        let origin = (packet.input, packet.sighting.interface);
        let is_elsewhere = self.last_origin.replace(origin).is_some_and(|last| last != origin);
        self.has_mixed_ties |= is_elsewhere && packet.time == self.latest;
        self.bytes += packet.size();
        if packet.time >= self.latest {
            self.latest = packet.time;
            self.in_order.push_back(packet);
        } else {
            self.reordered += 1;
            self.late.insert((packet.time, self.reordered), packet);
        }
    }

    /// The earliest datagram, if it has waited long enough or there is no more room.
    #[inline]
    fn pop_due(&mut self) -> Option<Packet> {
        let (is_full, due) = (self.bytes > SORT_MAX_BYTES, self.latest - SORT_WINDOW);
        self.pop_if(|time| time < due || is_full)
    }

    #[inline]
    fn pop_if(&mut self, is_due: impl Fn(Time) -> bool) -> Option<Packet> {
        let next_in_order = self.in_order.front().map(|packet| packet.time);
        let late = self.late.first_entry();
        // Of two with the same time, the late one arrived second.
        let mut packet = match late.filter(|late| next_in_order.is_none_or(|it| late.key().0 < it))
        {
            Some(late) => is_due(late.key().0).then(|| late.remove())?,
            None => self.in_order.pop_front_if(|packet| is_due(packet.time))?,
        };
        self.bytes -= packet.size();
        self.released = packet.time;
        packet.may_be_misplaced = self.reordered > 0 || self.has_mixed_ties;
        Some(packet)
    }

    fn report(&self, summary: &mut ReadSummary) {
        (summary.reordered, summary.steps_back) = (self.reordered, self.steps_back);
        if self.steps_back > 0 {
            summary.warnings.push(format!(
                "time goes back by up to {:.1} s, which is too far to repair; places: {}. Requests \
                 and replies there may not be matched, nor duplicates found. Give joined files one \
                 by one, or sort the capture with Wireshark's reordercap",
                self.longest_step_back.as_secs_f64(),
                self.steps_back,
            ));
        }
    }
}
