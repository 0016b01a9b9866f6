//! Everything that a node sends: within each receiver's flood limit, and remembered so that only
//! replies that were asked for get in.

use std::collections::VecDeque;
use std::net::{Ipv4Addr, SocketAddrV4};
use std::time::Duration;

use super::table::RoundTrip;
use crate::kad::ExpiringMap;
use crate::kad::envelope::{Envelope, OBFUSCATING_VERSION, Seal};
use crate::kad::flood::{Limit, RateLimiter};
use crate::time::{Second, Time};
use crate::wire::obfuscation::{Key, VerifyKeys};
use crate::wire::{Contact, Message, Opcode};

/// In seconds (PacketTracking.cpp).
const REPLY_WINDOW: u8 = 180;
/// Bounds the request tracker under a flood of hellos from many addresses.
const MAX_ACCOUNTS: usize = 100_000;
/// Requests that waited longer could bunch up past a flood limit.
const MAX_REQUEST_WAIT: Duration = Duration::from_millis(500);
const MAX_REPLY_WAIT: Duration = Duration::from_millis(250);
/// A second's worth at the default rate. The results of one search may go beyond it.
const MAX_REPLIES: usize = 300;
/// Kept for askers that have proved their address, which a forged flood cannot do.
const RESERVED_REPLIES: usize = 600;

/// The messages whose answers are let in only if they were asked for.
const TRACKED: [Opcode; 5] =
    [Opcode::Req, Opcode::HelloReq, Opcode::HelloRes, Opcode::BootstrapReq, Opcode::Ping];

/// What has been sent to one IP. Packed, as a simulation holds millions.
#[derive(Clone, Copy, Debug, Default)]
#[repr(C, packed)]
struct Account {
    /// One for all kinds of request.
    limiter: RateLimiter,
    last_sent: Second,
    /// The low bits of that time in milliseconds.
    last_sent_ms: u16,
    /// For each of [`TRACKED`]: for how many seconds from `last_sent` its answers are let in.
    window: [u8; TRACKED.len()],
    unanswered: [u8; TRACKED.len()],
}

fn tracked(opcode: Opcode) -> Option<usize> {
    TRACKED.iter().position(|&other| other == opcode)
}

impl Account {
    fn is_awaiting(&self, now: Time, kind: usize) -> bool {
        self.unanswered[kind] > 0
            && now.second().saturating_sub(self.last_sent) < self.window[kind].into()
    }

    /// Known only if the answer can be to no request but the last one.
    fn round_trip(&self, now: Time, kind: usize) -> RoundTrip {
        let is_clear = self.unanswered[kind] == 1
            && self.window[kind] == REPLY_WINDOW
            && now.second().saturating_sub(self.last_sent) < 60;
        let millis = ((now.micros() / 1000) as u16).wrapping_sub(self.last_sent_ms);
        if is_clear { RoundTrip::from_millis(millis) } else { RoundTrip::UNKNOWN }
    }

    /// Whether it differs from a new account.
    fn is_open(&self, now: Time) -> bool {
        !self.limiter.is_idle(now) || (0..TRACKED.len()).any(|kind| self.is_awaiting(now, kind))
    }

    /// Books a request, if the receiver's flood limit admits it.
    fn take(&mut self, now: Time, opcode: Opcode) -> bool {
        let mut limiter = self.limiter;
        if Limit::of(opcode).is_some_and(|limit| limiter.take(now, limit).is_err()) {
            return false;
        }
        let passed = u8::try_from(now.second().saturating_sub(self.last_sent)).unwrap_or(u8::MAX);
        self.window = self.window.map(|seconds| seconds.saturating_sub(passed));
        (self.limiter, self.last_sent) = (limiter, now.second());
        self.last_sent_ms = (now.micros() / 1000) as u16;
        if let Some(kind) = tracked(opcode) {
            let still_awaited = if self.window[kind] > 0 { self.unanswered[kind] } else { 0 };
            self.unanswered[kind] = still_awaited.saturating_add(1);
            self.window[kind] = REPLY_WINDOW;
        }
        true
    }
}

/// The requests sent to each IP. Peers count them by our IP, so this outlives an identity.
#[derive(Debug, Default)]
pub struct RequestTracker(ExpiringMap<Ipv4Addr, Account>);

impl RequestTracker {
    /// Whether this IP still counts a request of ours, or owes an answer.
    pub(super) fn is_open(&self, now: Time, ip: Ipv4Addr) -> bool {
        self.0.get(ip).is_some_and(|account| account.is_open(now))
    }

    pub(super) fn memory_for(&self, ip: Ipv4Addr) -> &[impl Sized] {
        self.0.memory_for(ip)
    }

    pub(super) fn sweep(&mut self, now: Time) {
        self.0.retain(|_, account| account.is_open(now));
    }
}

/// What waits for the rate cap: the node's own requests first, then its replies.
#[derive(Debug, Default)]
pub struct Queue {
    waiting: VecDeque<(Time, SocketAddrV4, Envelope)>,
    /// How many of the first are requests.
    requests: usize,
}

impl Queue {
    pub fn takes_request(&self, now: Time) -> bool {
        self.requests == 0 || self.wait_of(0, now) <= MAX_REQUEST_WAIT
    }

    pub fn takes_reply(&self, now: Time, is_proved: impl FnOnce() -> bool) -> bool {
        let replies = self.waiting.len() - self.requests;
        replies < MAX_REPLIES && self.wait_of(self.requests, now) <= MAX_REPLY_WAIT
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

    pub fn receivers(&self) -> impl ExactSizeIterator<Item = SocketAddrV4> {
        self.waiting.iter().map(|&(_, to, _)| to)
    }

    #[inline]
    pub fn pop(&mut self) -> Option<(SocketAddrV4, Envelope)> {
        let (_, to, envelope) = self.waiting.pop_front()?;
        self.requests = self.requests.saturating_sub(1);
        Some((to, envelope))
    }
}

#[derive(Debug)]
pub struct Outbox {
    secret: u32,
    verify_key: fn(u32, Ipv4Addr) -> u32,
    pub(super) queue: Queue,
    pub requests: RequestTracker,
}

impl Outbox {
    pub fn new(secret: u32, verify_key: fn(u32, Ipv4Addr) -> u32) -> Self {
        Self { secret, verify_key, queue: Queue::default(), requests: RequestTracker::default() }
    }

    /// The verify key that we issue to this IP.
    pub fn key_for(&self, ip: Ipv4Addr) -> u32 {
        (self.verify_key)(self.secret, ip)
    }

    /// Whether [`Outbox::send`] would take such a request now.
    pub fn may_send(&self, now: Time, ip: Ipv4Addr, opcode: Opcode) -> bool {
        let mut account = self.requests.0.get(ip).copied().unwrap_or_default();
        self.queue.takes_request(now) && account.take(now, opcode)
    }

    /// Sends a request of the node's own, unless the receiver's flood limit forbids it.
    pub fn send(&mut self, now: Time, to: SocketAddrV4, envelope: Envelope) -> bool {
        let is_taken =
            self.queue.takes_request(now) && self.book(now, *to.ip(), envelope.message.opcode());
        if is_taken {
            self.queue.push_request(now, to, envelope);
        } else {
            let request = envelope.message.opcode().name();
            tracing::trace!(%to, request, "held back by the peer's flood limit or our rate cap");
        }
        is_taken
    }

    /// Whether there is room to reply to an IP whose request came with this seal.
    pub fn may_reply(&self, now: Time, ip: Ipv4Addr, seal: Option<Seal>) -> bool {
        self.queue.takes_reply(now, || self.is_proved(ip, seal))
    }

    /// Whether the seal returns the key that we issued to this IP.
    pub fn is_proved(&self, ip: Ipv4Addr, seal: Option<Seal>) -> bool {
        seal.is_some_and(|Seal { keys, .. }| {
            keys.receiver != 0 && keys.receiver == self.key_for(ip)
        })
    }

    /// Sends a message that ends an exchange. Ask [`Outbox::may_reply`] first.
    pub fn reply(&mut self, now: Time, to: SocketAddrV4, envelope: Envelope) {
        self.queue.push_reply(now, to, envelope);
    }

    /// Like [`Outbox::reply`], for a message that expects an answer in its turn.
    pub fn ask_back(&mut self, now: Time, to: SocketAddrV4, envelope: Envelope) -> bool {
        let is_taken = self.make_room(now) < MAX_ACCOUNTS
            && self.book(now, *to.ip(), envelope.message.opcode());
        if is_taken {
            self.reply(now, to, envelope);
        }
        is_taken
    }

    /// Forgets old accounts before the map would grow. Returns how many there are.
    fn make_room(&mut self, now: Time) -> usize {
        self.requests.0.make_room(|_, account| account.is_open(now));
        self.requests.0.len()
    }

    /// Notes that an answer is awaited, if the receiver's flood limit admits the message.
    fn book(&mut self, now: Time, ip: Ipv4Addr, opcode: Opcode) -> bool {
        self.make_room(now);
        self.requests.0.get_or_insert(ip, Account::default()).take(now, opcode)
    }

    /// Matches a reply to an open request of this kind to this IP. Each request admits one reply.
    pub fn match_reply(&mut self, now: Time, ip: Ipv4Addr, request: Opcode) -> Option<RoundTrip> {
        let kind = tracked(request)?;
        let account =
            self.requests.0.get_mut(ip).filter(|account| account.is_awaiting(now, kind))?;
        let round_trip = account.round_trip(now, kind);
        account.unanswered[kind] -= 1;
        Some(round_trip)
    }

    /// Sends a request, given the verify key stored for the receiver. Returns false, and sends
    /// nothing, if the receiver's flood limit or the rate cap forbids it for now.
    pub fn request(&mut self, now: Time, to: &Contact, key: u32, message: Message) -> bool {
        let seal = (to.version >= OBFUSCATING_VERSION).then(|| Seal {
            key: Key::NodeId(to.id),
            keys: VerifyKeys { receiver: key, sender: self.key_for(to.ip) },
        });
        self.send(now, to.address(), Envelope { message, seal })
    }
}
