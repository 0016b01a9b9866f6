//! Whether strangers can reach the client's UDP port.
//!
//! eMule asks peers over TCP to test that. This client has no TCP, so it infers the answer from
//! the ports that PONGs report and from requests that it did nothing to prompt.

use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;
use std::time::Duration;

use foldhash::HashMap;
use serde::{Deserialize, Serialize};
use tracing::debug;

use super::core::Node;
use super::table::Entry;
use crate::kad::in_tolerance_zone;
use crate::time::Time;
use crate::wire::Message;

/// A NAT lets in those we have sent to. Most forget them within five minutes.
const STRANGER_AFTER: Duration = Duration::from_secs(10 * 60);
const MAX_REMEMBERED: usize = 100_000;
/// A single stranger might be a known peer that answers from a second address.
const STRANGERS_FOR_OPEN: u32 = 2;
/// Peers that we greeted list us to others. After so many and so long, strangers should have come.
const HELLOS_FOR_FIREWALLED: u32 = 50;
const SILENCE_FOR_FIREWALLED: Duration = Duration::from_secs(30 * 60);
/// As in eMule, two of three peers must agree on the port.
const PONGS: usize = 3; // Prefs.cpp
const MAX_PINGS: usize = 12;
const PING_VERSION: u8 = 6; // Kademlia.cpp
const BETWEEN_PINGS: Duration = Duration::from_secs(5);
const BETWEEN_PORT_CHECKS: Duration = Duration::from_secs(3600);

#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, strum::IntoStaticStr,
)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Reachability {
    /// Too little has been seen, as is usual in the first minutes.
    #[default]
    Unknown,
    /// Strangers have sent requests.
    Open,
    /// Each peer sees another port, or no stranger has come although many peers know the client.
    Firewalled,
}

#[derive(Debug, Default)]
pub struct ReachabilityCheck {
    last_sent: HashMap<Ipv4Addr, Time>,
    /// Until then `last_sent` may lack an address, for want of room.
    incomplete_until: Time,
    /// Requests from strangers since `strangers_stay_away` was last set.
    strangers: u32,
    strangers_stay_away: bool,
    /// Hellos answered since the last stranger, and when the first was.
    hellos: Option<(u32, Time)>,
    pinged: BTreeSet<Ipv4Addr>,
    ports: BTreeMap<Ipv4Addr, u16>,
    ports_differ: bool,
    external_port: Option<u16>,
    next_ping: Time,
    next_port_check: Time,
}

impl ReachabilityCheck {
    pub fn verdict(&self) -> Reachability {
        if self.strangers >= STRANGERS_FOR_OPEN {
            Reachability::Open
        } else if self.ports_differ || self.strangers_stay_away {
            Reachability::Firewalled
        } else {
            Reachability::Unknown
        }
    }

    /// The UDP port that peers agree on seeing.
    pub fn external_port(&self) -> Option<u16> {
        self.external_port
    }

    pub fn note_sent(&mut self, now: Time, to: Ipv4Addr) {
        if self.last_sent.len() >= MAX_REMEMBERED && now >= self.next_ping {
            // A node that has not joined gets no tick.
            self.forget_old(now);
        }
        if self.last_sent.len() < MAX_REMEMBERED {
            self.last_sent.insert(to, now);
        } else {
            self.incomplete_until = now + STRANGER_AFTER;
        }
    }

    fn forget_old(&mut self, now: Time) {
        self.next_ping = now + BETWEEN_PINGS;
        self.last_sent.retain(|_, sent| now - *sent < STRANGER_AFTER);
    }

    pub fn is_stranger(&self, now: Time, ip: Ipv4Addr) -> bool {
        now >= self.incomplete_until
            && self.last_sent.get(&ip).is_none_or(|&sent| now - sent >= STRANGER_AFTER)
    }

    pub fn handle_stranger(&mut self, now: Time, ip: Ipv4Addr) {
        // It counts once, even if it asks again before our answer has left.
        self.note_sent(now, ip);
        self.strangers = self.strangers.saturating_add(1);
        self.hellos = None;
    }

    pub fn handle_hello_reply(&mut self, now: Time) {
        let (count, _) = self.hellos.get_or_insert((0, now));
        *count = count.saturating_add(1);
    }

    pub fn handle_pong(&mut self, from: Ipv4Addr, port: u16) {
        if port == 0 || !self.pinged.contains(&from) {
            return;
        }
        debug!(peer = %from, port, "a peer reports our UDP port");
        self.ports.insert(from, port);
        let votes = |port: &u16| self.ports.values().filter(|&other| other == port).count();
        let agreed = self.ports.values().copied().filter(|port| votes(port) >= 2).max_by_key(votes);
        if agreed.is_some() || self.ports.len() >= PONGS {
            (self.external_port, self.ports_differ) = (agreed, agreed.is_none());
        }
    }

    /// Notices that strangers stay away. Pings a few verified contacts at the start and hourly.
    pub fn tick(&mut self, now: Time, node: &mut Node) {
        if now < self.next_ping {
            return;
        }
        self.forget_old(now);
        if let Some((hellos, since)) = self.hellos
            && hellos >= HELLOS_FOR_FIREWALLED
            && now - since >= SILENCE_FOR_FIREWALLED
        {
            debug!(hellos, "no stranger has sent a request in half an hour");
            (self.strangers, self.strangers_stay_away, self.hellos) = (0, true, None);
        }
        if now >= self.next_port_check {
            self.next_port_check = now + BETWEEN_PORT_CHECKS;
            (self.pinged, self.ports) = Default::default();
        }
        let mut wanted = PONGS.saturating_sub(self.ports.len()).min(MAX_PINGS - self.pinged.len());
        let Node { table, outbox, lookups, .. } = node;
        // A ping takes half of a peer's flood budget, which a search there would need.
        let is_searched = |entry: &Entry| {
            let contact = entry.contact();
            lookups.iter().any(|lookup| in_tolerance_zone(contact.id, lookup.target, contact.ip))
        };
        for entry in table.entries() {
            if wanted == 0 {
                break;
            }
            let contact = entry.contact();
            if entry.is_usable()
                && contact.version >= PING_VERSION
                && !self.pinged.contains(&contact.ip)
                && !is_searched(entry)
                && outbox.request(now, &contact, entry.key(), Message::Ping)
            {
                self.pinged.insert(contact.ip);
                wanted -= 1;
            }
        }
    }
}
