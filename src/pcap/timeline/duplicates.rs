//! Leaves out the further copies of a datagram that was captured more than once.
//!
//! Copies have the same payload and IP identification, while a sender gives a retransmission a new
//! identification. A NAT changes the address at one end and keeps the rest.

use std::collections::VecDeque;
use std::hash::BuildHasher;
use std::net::SocketAddrV4;
use std::time::Duration;

use anyhow::Result;
use foldhash::fast::FixedState;

use super::Packet;
use crate::pcap::ReadSummary;
use crate::prefetch::prefetch;

/// Time enough for a router's queue, and less than any KAD client waits before it sends again.
const WINDOW: Duration = Duration::from_millis(500);
/// For copies on one interface that have no IP identification to tell them from retransmissions.
const NARROW_WINDOW: Duration = Duration::from_millis(5);
/// Shorter messages, such as pings, are the same from every sender.
const MIN_DISTINCTIVE_LEN: usize = 16;
const MAX_BYTES: usize = 16 << 20;
/// Bounds the work when one payload goes to thousands of peers without an identification.
const MAX_COMPARISONS: usize = 64;
const SLOTS: usize = 1 << 14;
/// Enough of a payload to hold a message's target and its first contact or result.
const HASHED_BYTES: usize = 64;

struct Held {
    packet: Packet,
    /// The serial number of the datagram before it in its slot.
    previous: u64,
    /// Whether its copy from the inside of a NAT stands in for it.
    is_replaced: bool,
}

/// Takes datagrams in the order of time. Each is held for a moment, because its copy from the
/// inside of a NAT may yet replace it: that one has the address by which the host knows itself.
pub struct DuplicateFilter {
    held: VecDeque<Held>,
    /// The serial number of the first of `held`.
    first: u64,
    /// How many of `held` were handed over early, and remain only to be compared.
    released: usize,
    /// The latest serial number for each hash. Numbers below `first` count as absent.
    slots: Vec<u64>,
    bytes: usize,
    duplicates: u64,
    translated: u64,
}

impl Default for DuplicateFilter {
    fn default() -> Self {
        let (held, slots) = (VecDeque::new(), vec![0; SLOTS]);
        Self { held, first: 1, released: 0, slots, bytes: 0, duplicates: 0, translated: 0 }
    }
}

impl DuplicateFilter {
    #[inline]
    pub fn push(
        &mut self,
        packet: Packet,
        each: &mut impl FnMut(&Packet) -> Result<()>,
    ) -> Result<()> {
        let start = &packet.payload[..packet.payload.len().min(HASHED_BYTES)];
        let hash = FixedState::default().hash_one((packet.sighting.identification, start));
        let slot = hash as usize % SLOTS;
        // The slot is seldom in the cache. It loads while the expired datagrams are decoded.
        prefetch(&self.slots[slot]);
        let expired = packet.time - WINDOW;
        while let Some(Held { packet: oldest, is_replaced, .. }) = self.held.front()
            && (oldest.time < expired || self.bytes > MAX_BYTES)
        {
            match self.released {
                0 if *is_replaced => {}
                0 => each(oldest)?,
                _ => self.released -= 1,
            }
            self.bytes -= oldest.size();
            self.first += 1;
            self.held.pop_front();
        }
        let previous = self.slots[slot];
        if previous < self.first || !self.is_duplicate(previous, &packet) {
            self.slots[slot] = self.first + self.held.len() as u64;
            self.bytes += packet.size();
            self.held.push_back(Held { packet, previous, is_replaced: false });
        }
        Ok(())
    }

    /// Whether to leave the datagram out, as a copy of one in the chain that starts at `serial`.
    fn is_duplicate(&mut self, mut serial: u64, copy: &Packet) -> bool {
        for _ in 0..MAX_COMPARISONS {
            let Some(place) = serial.checked_sub(self.first) else { break };
            let Held { packet: first, previous, is_replaced } = &mut self.held[place as usize];
            serial = *previous;
            if *is_replaced
                || first.sighting.identification != copy.sighting.identification
                || first.payload != copy.payload
            {
                continue;
            }
            if let Some(first_is_inner) = across_nat(first, copy) {
                *is_replaced = !first_is_inner && place as usize >= self.released;
                self.translated += 1;
            } else if !is_plain_copy(first, copy) {
                continue;
            }
            self.duplicates += 1;
            return !*is_replaced;
        }
        false
    }

    /// Hands over all that is held.
    pub fn release(&mut self, each: &mut impl FnMut(&Packet) -> Result<()>) -> Result<()> {
        self.held
            .range(self.released..)
            .filter(|held| !held.is_replaced)
            .try_for_each(|held| each(&held.packet))?;
        self.released = self.held.len();
        Ok(())
    }

    /// Makes ready for times that start again. Call it after `release`.
    pub fn forget(&mut self) {
        self.first += self.held.len() as u64;
        self.held.clear();
        (self.released, self.bytes) = (0, 0);
    }

    pub fn report(&self, summary: &mut ReadSummary) {
        (summary.duplicates, summary.translated) = (self.duplicates, self.translated);
        summary.udp_datagrams -= self.duplicates;
    }
}

fn is_seen_elsewhere(first: &Packet, copy: &Packet) -> bool {
    first.sighting != copy.sighting || first.input != copy.input
}

fn is_plain_copy(first: &Packet, copy: &Packet) -> bool {
    let is_identifiable = first.sighting.identification != 0 || is_seen_elsewhere(first, copy);
    (first.src, first.dst) == (copy.src, copy.dst)
        && (is_identifiable || copy.time - first.time <= NARROW_WINDOW)
}

/// If the two are one datagram on either side of a NAT: whether the first is from the inside.
fn across_nat(first: &Packet, copy: &Packet) -> Option<bool> {
    let is_outbound = first.dst == copy.dst;
    if is_outbound == (first.src == copy.src) || !is_seen_elsewhere(first, copy) {
        return None;
    }
    let [of_first, of_copy] =
        [first, copy].map(|it| Realm::of(if is_outbound { it.src } else { it.dst }));
    let is_credible = match first.sighting.identification {
        0 => of_first != of_copy && first.payload.len() >= MIN_DISTINCTIVE_LEN,
        _ => of_first.min(of_copy) != Realm::Public,
    };
    // A router lowers the time to live. Failing that, the earlier copy is nearer to the sender.
    let first_is_nearer_sender = first.sighting.time_to_live >= copy.sighting.time_to_live;
    let first_is_inner = if of_first == of_copy {
        first_is_nearer_sender == is_outbound
    } else {
        of_first < of_copy
    };
    is_credible.then_some(first_is_inner)
}

/// How far an address is valid, from the innermost.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Realm {
    Loopback,
    Private,
    /// RFC 6598, between a home router and its provider's NAT.
    Shared,
    Public,
}

impl Realm {
    fn of(address: SocketAddrV4) -> Self {
        match address.ip() {
            ip if ip.is_loopback() => Self::Loopback,
            ip if ip.is_private() || ip.is_link_local() => Self::Private,
            ip if matches!(ip.octets(), [100, 64..128, ..]) => Self::Shared,
            _ => Self::Public,
        }
    }
}
