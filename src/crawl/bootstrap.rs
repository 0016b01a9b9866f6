//! Learns the IDs behind bare addresses, without which nothing else can be asked.

use std::net::SocketAddrV4;
use std::time::Duration;

use crate::time::Time;

/// The flood limit allows two bootstrap requests at once, and no third for 30 s.
const ATTEMPTS_PER_IP: usize = 2;
const TIMEOUT: Duration = Duration::from_secs(5);

#[derive(Debug, Default)]
pub struct Bootstrap {
    /// Requests still to send, in order, each with its earliest time.
    unsent: Vec<(Time, SocketAddrV4)>,
    awaited: Vec<SocketAddrV4>,
    deadline: Time,
}

impl Bootstrap {
    pub fn new(start: Time, addresses: &[SocketAddrV4]) -> Self {
        let mut unsent: Vec<(Time, SocketAddrV4)> = Vec::new();
        for time in [start, start + TIMEOUT] {
            for &address in addresses {
                let to_same_ip = unsent.iter().filter(|(_, other)| other.ip() == address.ip());
                if to_same_ip.count() < ATTEMPTS_PER_IP {
                    unsent.push((time, address));
                }
            }
        }
        Self { unsent, ..Self::default() }
    }

    pub fn poll_request(&mut self, now: Time) -> Option<SocketAddrV4> {
        self.unsent.first().filter(|(time, _)| *time <= now)?;
        let (_, address) = self.unsent.remove(0);
        self.awaited.push(address);
        self.deadline = now + TIMEOUT;
        Some(address)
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
        if self.unsent.is_empty() && self.deadline <= now {
            self.awaited.clear();
        }
    }

    /// `None` once all is answered or given up.
    pub fn poll_timeout(&self) -> Option<Time> {
        let next_request = self.unsent.first().map(|&(time, _)| time);
        next_request.or((!self.awaited.is_empty()).then_some(self.deadline))
    }
}
