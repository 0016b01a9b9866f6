//! What waits for the rate cap: the node's own requests first, then what others prompted.

use std::collections::VecDeque;
use std::net::SocketAddrV4;
use std::time::Duration;

use crate::kad::envelope::Envelope;
use crate::time::Time;

/// Requests that waited longer could bunch up past a flood limit.
const LONGEST_REQUEST_WAIT: Duration = Duration::from_millis(500);
const LONGEST_REPLY_WAIT: Duration = Duration::from_millis(250);
/// A second's worth at the default rate. The last request let in may add a search's results.
const MAX_REPLIES: usize = 300;
/// Kept for askers that have proved their address, which a forged flood cannot do.
const RESERVED_REPLIES: usize = 600;

#[derive(Debug, Default)]
pub struct Queue {
    waiting: VecDeque<(Time, SocketAddrV4, Envelope)>,
    /// How many of the first are requests.
    requests: usize,
}

impl Queue {
    pub fn takes_request(&self, now: Time) -> bool {
        self.requests == 0 || self.wait_of(0, now) <= LONGEST_REQUEST_WAIT
    }

    pub fn takes_reply(&self, now: Time, is_proved: impl FnOnce() -> bool) -> bool {
        let replies = self.waiting.len() - self.requests;
        replies < MAX_REPLIES && self.wait_of(self.requests, now) <= LONGEST_REPLY_WAIT
            || replies < MAX_REPLIES + RESERVED_REPLIES && is_proved()
    }

    fn wait_of(&self, position: usize, now: Time) -> Duration {
        self.waiting.get(position).map_or(Duration::ZERO, |&(queued, ..)| now - queued)
    }

    pub fn push_request(&mut self, now: Time, to: SocketAddrV4, envelope: Envelope) {
        self.waiting.insert(self.requests, (now, to, envelope));
        self.requests += 1;
    }

    pub fn push_reply(&mut self, now: Time, to: SocketAddrV4, envelope: Envelope) {
        self.waiting.push_back((now, to, envelope));
    }

    pub fn pop(&mut self) -> Option<(SocketAddrV4, Envelope)> {
        let (_, to, envelope) = self.waiting.pop_front()?;
        self.requests = self.requests.saturating_sub(1);
        Some((to, envelope))
    }
}
