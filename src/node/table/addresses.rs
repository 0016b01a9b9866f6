//! The limits that keep one operator from filling a table.

use std::net::Ipv4Addr;
use std::ops::Range;

use crate::prefetch::prefetch;

const MAX_IN_SUBNET: usize = 10; // RoutingBin.cpp
pub const MAX_IN_SUBNET_PER_BUCKET: usize = 2; // RoutingBin.cpp
/// Two standard deviations of a key's place, in a table of 600.
const GUESS_MARGIN: usize = 24;

/// Whether two addresses count against one /24 limit. LAN addresses never do.
pub fn same_subnet(a: Ipv4Addr, b: Ipv4Addr) -> bool {
    a.to_bits() >> 8 == b.to_bits() >> 8 && !a.is_private()
}

/// The IPs in a table, sorted by [`key`], so that one search finds an IP and its subnet.
#[derive(Debug, Default)]
pub struct Addresses(Vec<u32>);

/// The IP with its /24 scrambled, one to one. Keys are evenly spread, so a place can be guessed.
fn key(ip: Ipv4Addr) -> u32 {
    (ip.to_bits() & !0xFF).wrapping_mul(0x9E37_79B1) | ip.to_bits() & 0xFF
}

impl Addresses {
    /// One contact for an IP, and ten for a /24.
    pub fn has_room_for(&self, ip: Ipv4Addr) -> bool {
        let key = key(ip);
        let from_subnet = &self.0[self.place(key & !0xFF)..];
        let count = from_subnet.iter().take_while(|&other| other >> 8 == key >> 8).count();
        !from_subnet[..count].contains(&key) && (count < MAX_IN_SUBNET || ip.is_private())
    }

    pub fn insert(&mut self, ip: Ipv4Addr) {
        if self.0.len() == self.0.capacity() {
            // Doubling would waste a gigabyte in a simulation of KAD's size.
            self.0.reserve_exact(128);
        }
        self.0.insert(self.place(key(ip)), key(ip));
    }

    pub fn remove(&mut self, ip: Ipv4Addr) {
        let place = self.place(key(ip));
        if self.0.get(place) == Some(&key(ip)) {
            self.0.remove(place);
        }
    }

    /// How many keys are smaller.
    fn place(&self, key: u32) -> usize {
        let guess = self.guess(key);
        let near = &self.0[guess.clone()];
        if near.first().is_some_and(|&first| first < key)
            && near.last().is_some_and(|&last| key <= last)
        {
            return guess.start + near.iter().filter(|&&other| other < key).count();
        }
        self.0.partition_point(|&other| other < key)
    }

    fn guess(&self, key: u32) -> Range<usize> {
        let middle = ((u64::from(key) * self.0.len() as u64) >> 32) as usize;
        middle.saturating_sub(GUESS_MARGIN)..self.0.len().min(middle + GUESS_MARGIN)
    }

    pub fn prefetch(&self, ip: Ipv4Addr) {
        prefetch(&self.0[self.guess(key(ip))]);
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }
}
