//! Sorts datagrams that are nearly in the order of time, in bounded memory.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use super::Packet;
use crate::pcap::ReadSummary;
use crate::time::Time;

/// Capture tools write each interface's frames in batches of up to a second or so.
const WINDOW: Duration = Duration::from_secs(10);
const MAX_BYTES: usize = 32 << 20;

#[derive(Default)]
pub struct Sorter {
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
    pub fn latest(&self) -> Time {
        self.latest
    }

    #[inline]
    pub fn is_too_late(&self, packet: &Packet) -> bool {
        packet.time < self.released.max(self.latest - WINDOW)
    }

    /// Starts again at a datagram that is too late. Call it when nothing is held.
    pub fn step_back(&mut self, packet: &Packet) {
        self.steps_back += 1;
        self.longest_step_back = self.longest_step_back.max(self.latest - packet.time);
        (self.latest, self.released) = (Time::ZERO, Time::ZERO);
    }

    #[inline]
    pub fn push(&mut self, packet: Packet) {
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
    pub fn pop_due(&mut self) -> Option<Packet> {
        let (is_full, due) = (self.bytes > MAX_BYTES, self.latest - WINDOW);
        self.pop_if(|time| time < due || is_full)
    }

    #[inline]
    pub fn pop_if(&mut self, is_due: impl Fn(Time) -> bool) -> Option<Packet> {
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

    pub fn report(&self, summary: &mut ReadSummary) {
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
