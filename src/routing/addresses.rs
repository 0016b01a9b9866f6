//! The limits that keep one operator from filling a table.

use std::net::Ipv4Addr;

use crate::prefetch::prefetch;

const MOST_IN_SUBNET: usize = 10;
pub const MOST_IN_SUBNET_PER_BUCKET: usize = 2;

/// Whether two addresses count against one /24 limit. LAN addresses never do.
pub fn same_subnet(a: Ipv4Addr, b: Ipv4Addr) -> bool {
    a.to_bits() >> 8 == b.to_bits() >> 8 && !a.is_private()
}

/// The IPs in a table, sorted, so that one search finds an IP and its subnet.
#[derive(Debug, Default)]
pub struct Addresses(Vec<u32>);

impl Addresses {
    /// One contact for an IP, and ten for a /24.
    pub fn has_room_for(&self, ip: Ipv4Addr) -> bool {
        let subnet = ip.to_bits() >> 8;
        let from_subnet = &self.0[self.0.partition_point(|other| other >> 8 < subnet)..];
        let count = from_subnet.iter().take_while(|&other| other >> 8 == subnet).count();
        !from_subnet[..count].contains(&ip.to_bits()) && (count < MOST_IN_SUBNET || ip.is_private())
    }

    pub fn insert(&mut self, ip: Ipv4Addr) {
        let (Ok(position) | Err(position)) = self.0.binary_search(&ip.to_bits());
        if self.0.len() == self.0.capacity() {
            // Doubling would waste a gigabyte in a simulation of KAD's size.
            self.0.reserve_exact(32);
        }
        self.0.insert(position, ip.to_bits());
    }

    pub fn remove(&mut self, ip: Ipv4Addr) {
        if let Ok(position) = self.0.binary_search(&ip.to_bits()) {
            self.0.remove(position);
        }
    }

    pub fn prefetch(&self) {
        prefetch(self.0.as_slice());
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }
}
