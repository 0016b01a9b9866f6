//! What every datagram passes on its way in or out: the address filter, the rate cap and the
//! capture.

use std::net::{Ipv4Addr, SocketAddrV4};
use std::num::NonZeroU32;
use std::time::Duration;

use super::address_filter::AddressFilter;
use super::recorder::Recorder;
use crate::machine::{DropReason, Drops, Machine};
use crate::time::Time;

/// Timers are this coarse, so this much unused time may be made up in a burst.
const BURST: Duration = Duration::from_millis(5);
/// In datagrams a second: the range of the cap that a full send queue imposes.
const THROTTLE_RANGE: (f64, f64) = (10.0, 100_000.0);
/// What is left of the rate after the send queue has dropped a datagram.
const THROTTLE_DECREASE: f64 = 0.8;
/// Added to the rate for each datagram sent, which raises it by a tenth in a second.
const THROTTLE_INCREASE: f64 = 0.1;

/// Shared by the real driver and the virtual one, so what is tested in memory guards the socket.
#[derive(Clone)]
pub struct PacketFilter {
    address_filter: AddressFilter,
    /// The time between two datagrams, if the rate is capped.
    spacing: Option<Duration>,
    /// A lower cap, in datagrams a second, since the send queue was found full.
    throttle: Option<f64>,
    /// Since the epoch, and finer than [`Time`] so that high rates stay exact.
    next_slot: Duration,
    pub drops: Drops,
    recorder: Option<Recorder>,
    /// Our end of each datagram in the capture.
    pub own_address: SocketAddrV4,
}

impl PacketFilter {
    /// `rate` is in datagrams a second.
    pub fn new(address_filter: AddressFilter, rate: Option<NonZeroU32>) -> Self {
        let spacing =
            rate.map(|rate| Duration::from_nanos(1_000_000_000_u64.div_ceil(rate.get().into())));
        Self {
            address_filter,
            spacing,
            throttle: None,
            next_slot: Duration::ZERO,
            drops: Drops::default(),
            recorder: None,
            own_address: SocketAddrV4::new(Ipv4Addr::LOCALHOST, 4672),
        }
    }

    pub fn recording_to(self, recorder: Option<Recorder>) -> Self {
        Self { recorder, ..self }
    }

    pub fn is_recording(&self) -> bool {
        self.recorder.is_some()
    }

    /// Brings the capture up to date; a driver calls it after every turn.
    pub fn flush(&self) -> std::io::Result<()> {
        self.recorder.as_ref().map_or(Ok(()), Recorder::flush)
    }

    /// Fills the buffer with the machine's next datagram that may leave now.
    pub fn pull(
        &mut self,
        now: Time,
        machine: &mut dyn Machine,
        datagram: &mut Vec<u8>,
    ) -> Option<SocketAddrV4> {
        while self.next_send_time() <= now {
            datagram.clear();
            let destination = machine.poll_transmit(now, datagram)?;
            if !self.address_filter.admits(destination) {
                self.drops.count(DropReason::FencedOutbound);
                continue;
            }
            self.throttle = self.throttle.map(|rate| rate + THROTTLE_INCREASE);
            self.throttle.take_if(|rate| *rate > THROTTLE_RANGE.1);
            if let Some(spacing) = self.current_spacing() {
                self.next_slot = self.next_slot.max((now - BURST).since_epoch()) + spacing;
            }
            return Some(destination);
        }
        None
    }

    /// Call it for each datagram that has left. One that the system refused is no request, and
    /// in a capture would make its peer look silent.
    pub fn note_sent(&self, now: Time, to: SocketAddrV4, datagram: &[u8]) {
        if let Some(recorder) = &self.recorder {
            recorder.record(now, self.own_address, to, datagram);
        }
    }

    /// Lowers the rate, because the system's send queue had no room for a datagram.
    pub fn slow_down(&mut self, now: Time) {
        let (slowest, fastest) = THROTTLE_RANGE;
        let rate = self.current_spacing().map_or(fastest, |spacing| 1.0 / spacing.as_secs_f64());
        let rate = (THROTTLE_DECREASE * rate).clamp(slowest, fastest);
        tracing::debug!(rate = rate.round(), "the send queue is full: slowing down");
        self.throttle = Some(rate);
        self.next_slot = now.since_epoch() + self.current_spacing().unwrap_or_default();
    }

    fn current_spacing(&self) -> Option<Duration> {
        self.spacing.max(self.throttle.map(|rate| Duration::from_secs_f64(1.0 / rate)))
    }

    pub fn push(
        &mut self,
        now: Time,
        machine: &mut dyn Machine,
        from: SocketAddrV4,
        datagram: &[u8],
    ) {
        if let Some(recorder) = &self.recorder {
            recorder.record(now, from, self.own_address, datagram);
        }
        if self.address_filter.admits(from) {
            machine.handle_datagram(now, from, datagram);
        } else {
            self.drops.count(DropReason::FencedInbound);
        }
    }

    fn next_send_time(&self) -> Time {
        Time::ZERO + self.next_slot
    }

    /// When the driver should next turn, given that it has pulled all it could.
    pub fn wake_time(&self, now: Time, machine: &dyn Machine, at_the_latest: Time) -> Time {
        let blocked_until = Some(self.next_send_time()).filter(|&time| time > now);
        // A timer that is overdue while the rate cap blocks sending only waits to send.
        let timer = machine.poll_timeout().filter(|&time| blocked_until.is_none() || time > now);
        blocked_until.into_iter().chain(timer).fold(at_the_latest, Time::min)
    }
}
