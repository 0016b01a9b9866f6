//! Learns the IDs behind bare addresses, without which nothing else can be asked.

use std::net::SocketAddrV4;
use std::time::Duration;

use crate::time::Time;

/// Two requests use up a peer's flood budget for 30 s (PacketTracking.cpp).
const ATTEMPTS_PER_IP: usize = 2;
const TIMEOUT: Duration = Duration::from_secs(5);
/// How often, and how soon, to repeat a request that may have been lost on our side.
const MAX_EXCUSES: usize = 8;
const EXCUSE_DELAY: Duration = Duration::from_secs(1);

#[derive(Debug, Default)]
pub struct Bootstrap {
    /// Requests still to send, in order, each with its earliest time.
    unsent: Vec<(Time, SocketAddrV4)>,
    /// Asked and not answered. A reply is taken however late it comes.
    awaited: Vec<SocketAddrV4>,
    /// Until when the crawl waits for them.
    deadline: Option<Time>,
    /// An address is here once for each request that was repeated for a fault of ours.
    excused: Vec<SocketAddrV4>,
}

impl Bootstrap {
    pub fn new(start: Time, addresses: &[SocketAddrV4]) -> Self {
        let mut unsent: Vec<(Time, SocketAddrV4)> = Vec::new();
        for time in [start, start + TIMEOUT] {
            for &address in addresses {
                let to_same_ip = unsent.iter().filter(|(_, other)| other.ip() == address.ip());
                if to_same_ip.count() < ATTEMPTS_PER_IP {
                    unsent.push((time, address));
                } else if time == start {
                    tracing::debug!(%address, "not asked: its IP's flood limit allows no more");
                }
            }
        }
        Self { unsent, ..Self::default() }
    }

    /// An address to ask now. The caller then either sends or postpones the request.
    pub fn pop_due(&mut self, now: Time) -> Option<SocketAddrV4> {
        self.unsent.first().filter(|(time, _)| *time <= now)?;
        Some(self.unsent.remove(0).1)
    }

    pub fn postpone(&mut self, address: SocketAddrV4, until: Time) {
        let place = self.unsent.partition_point(|&(time, _)| time <= until);
        self.unsent.insert(place, (until, address));
    }

    pub fn note_sent(&mut self, now: Time, address: SocketAddrV4) {
        if !self.awaited.contains(&address) {
            self.awaited.push(address);
        }
        self.deadline = Some(now + TIMEOUT);
    }

    /// Asks this address once more, since the last request may have failed on our side.
    pub fn excuse(&mut self, now: Time, address: SocketAddrV4) {
        if self.excused.iter().filter(|&&other| other == address).count() < MAX_EXCUSES {
            self.excused.push(address);
            self.postpone(address, now + EXCUSE_DELAY);
        }
    }

    pub fn excuse_all(&mut self, now: Time) {
        if self.deadline.is_some() {
            self.awaited.clone().into_iter().for_each(|address| self.excuse(now, address));
        }
    }

    /// Whether a reply from this address was asked for.
    pub fn accept(&mut self, from: SocketAddrV4) -> bool {
        let asked = self.awaited.contains(&from);
        if asked {
            self.awaited.retain(|&address| address != from);
            self.unsent.retain(|&(_, address)| address != from);
        }
        asked
    }

    pub fn handle_timeout(&mut self, now: Time) {
        if self.unsent.is_empty() && self.deadline.take_if(|time| *time <= now).is_some() {
            for address in &self.awaited {
                tracing::debug!(%address, "given up: no reply to a bootstrap request");
            }
        }
    }

    /// `None` once all is answered or given up.
    pub fn poll_timeout(&self) -> Option<Time> {
        let next_request = self.unsent.first().map(|&(time, _)| time);
        next_request.or(self.deadline.filter(|_| !self.awaited.is_empty()))
    }
}
