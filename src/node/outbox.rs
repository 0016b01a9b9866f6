//! Everything that a node sends: within each receiver's flood limit, and remembered so that only
//! replies that were asked for get in.

use std::collections::VecDeque;
use std::net::{Ipv4Addr, SocketAddrV4};
use std::time::Duration;

use foldhash::HashMap;

use super::envelope::{Envelope, OBFUSCATING_VERSION, Seal};
use super::flood::{Allowance, Limit};
use super::lookup::Requests;
use crate::prefetch::prefetch;
use crate::time::Time;
use crate::wire::obfuscation::{Key, VerifyKeys};
use crate::wire::{Contact, Message, Opcode};

const REPLY_WINDOW: Duration = Duration::from_secs(180);
/// Under a tight rate cap, requests that waited longer could bunch up past a flood limit.
const LONGEST_REQUEST_BACKLOG: Duration = Duration::from_millis(500);
/// Shorter, so that a flood of requests from others cannot crowd out our own.
const LONGEST_REPLY_BACKLOG: Duration = Duration::from_millis(250);
/// Bounds the ledger under a flood of greetings from many addresses.
const MOST_ACCOUNTS: usize = 100_000;

/// One kind of request to one IP.
#[derive(Clone, Copy, Debug, Default)]
struct Account {
    allowance: Allowance,
    last_sent: Time,
    unanswered: u8,
}

/// What peers remember of this IP. It outlives an identity.
#[derive(Debug, Default)]
pub struct Ledger(HashMap<(Ipv4Addr, Opcode), Account>);

impl Ledger {
    pub(super) fn knows(&self, ip: Ipv4Addr, opcode: Opcode) -> bool {
        self.0.contains_key(&(ip, opcode))
    }

    pub(super) fn prefetch(&self) {
        self.0.values().take(64).for_each(prefetch);
    }

    fn forget_old(&mut self, now: Time) {
        self.0.retain(|_, account| now - account.last_sent < REPLY_WINDOW);
    }

    pub(super) fn sweep(&mut self, now: Time) {
        self.forget_old(now);
        self.0.shrink_to(2 * self.0.len());
    }
}

#[derive(Debug)]
pub struct Outbox {
    secret: u32,
    verify_key: fn(u32, Ipv4Addr) -> u32,
    queue: VecDeque<(Time, SocketAddrV4, Envelope)>,
    pub ledger: Ledger,
}

impl Outbox {
    pub fn new(secret: u32, verify_key: fn(u32, Ipv4Addr) -> u32) -> Self {
        Self { secret, verify_key, queue: VecDeque::new(), ledger: Ledger::default() }
    }

    /// The verify key that we issue to this IP.
    pub fn key_for(&self, ip: Ipv4Addr) -> u32 {
        (self.verify_key)(self.secret, ip)
    }

    pub fn pop(&mut self) -> Option<(SocketAddrV4, Envelope)> {
        let (_, to, envelope) = self.queue.pop_front()?;
        if self.queue.is_empty() {
            // In a simulation, an idle queue for each node would take gigabytes.
            self.queue = VecDeque::new();
        }
        Some((to, envelope))
    }

    fn backlog(&self, now: Time) -> Duration {
        self.queue.front().map_or(Duration::ZERO, |&(queued, ..)| now - queued)
    }

    /// Whether [`Outbox::send`] would take such a request now.
    pub fn may_send(&self, now: Time, ip: Ipv4Addr, opcode: Opcode) -> bool {
        let mut account = self.ledger.0.get(&(ip, opcode)).copied().unwrap_or_default();
        self.backlog(now) <= LONGEST_REQUEST_BACKLOG
            && Limit::of(opcode).is_none_or(|limit| account.allowance.take(now, limit).is_ok())
    }

    /// Sends a message that expects an answer, unless the receiver's flood limit forbids it.
    pub fn send(&mut self, now: Time, to: SocketAddrV4, envelope: Envelope) -> bool {
        let is_clear = self.backlog(now) <= LONGEST_REQUEST_BACKLOG;
        if self.ledger.0.len() == self.ledger.0.capacity() {
            self.ledger.forget_old(now);
            self.ledger.0.reserve(self.ledger.0.len() / 4);
        }
        let accounts = &mut self.ledger.0;
        let opcode = envelope.message.opcode();
        if !is_clear || opcode == Opcode::HelloRes && accounts.len() >= MOST_ACCOUNTS {
            return false;
        }
        let account = accounts.entry((*to.ip(), opcode)).or_default();
        if Limit::of(opcode).is_some_and(|limit| account.allowance.take(now, limit).is_err()) {
            return false;
        }
        let still_awaited =
            if now - account.last_sent < REPLY_WINDOW { account.unanswered } else { 0 };
        account.unanswered = still_awaited.saturating_add(1);
        account.last_sent = now;
        self.queue.push_back((now, to, envelope));
        true
    }

    /// Sends a message that ends an exchange. Returns false if the way out is clogged.
    pub fn reply(&mut self, now: Time, to: SocketAddrV4, envelope: Envelope) -> bool {
        let is_clear = self.backlog(now) <= LONGEST_REPLY_BACKLOG;
        if is_clear {
            self.queue.push_back((now, to, envelope));
        }
        is_clear
    }

    /// Whether a request of this kind to this IP awaits its reply; each admits one.
    pub fn settle(&mut self, now: Time, ip: Ipv4Addr, request: Opcode) -> bool {
        let account = self.ledger.0.get_mut(&(ip, request));
        let open = account
            .filter(|account| account.unanswered > 0 && now - account.last_sent < REPLY_WINDOW);
        open.map(|account| account.unanswered -= 1).is_some()
    }
}

impl Requests for Outbox {
    fn request(&mut self, now: Time, to: &Contact, key: u32, message: Message) -> bool {
        let seal = (to.version >= OBFUSCATING_VERSION).then(|| Seal {
            key: Key::NodeId(to.id),
            keys: VerifyKeys { receiver: key, sender: self.key_for(to.ip) },
        });
        self.send(now, to.address(), Envelope { message, seal })
    }
}
