//! The limits that keep one operator from filling a table.

use std::marker::PhantomData;
use std::net::Ipv4Addr;

use super::handle::Handle;

const MAX_IN_SUBNET: usize = 10; // RoutingBin.cpp
pub const MAX_IN_SUBNET_PER_BUCKET: usize = 2; // RoutingBin.cpp

/// Whether two addresses count against one /24 limit. LAN addresses never do.
pub fn same_subnet(a: Ipv4Addr, b: Ipv4Addr) -> bool {
    a.to_bits() >> 8 == b.to_bits() >> 8 && !a.is_private()
}

/// The IPs in a table. If no two contacts can share an address, they are only counted.
#[derive(Debug)]
pub struct Addresses<H> {
    /// Sorted, so that one search finds an IP and its subnet.
    ips: Vec<u32>,
    count: usize,
    handle: PhantomData<H>,
}

impl<H: Handle> Addresses<H> {
    pub fn new() -> Self {
        Self { ips: Vec::new(), count: 0, handle: PhantomData }
    }

    /// One contact for an IP, and ten for a /24.
    #[inline]
    pub fn has_room_for(&self, ip: Ipv4Addr) -> bool {
        if !H::SHARES_ADDRESSES {
            return true;
        }
        let bits = ip.to_bits();
        let from_subnet = &self.ips[self.place(bits & !0xFF)..];
        let count = from_subnet.iter().take_while(|&other| other >> 8 == bits >> 8).count();
        !from_subnet[..count].contains(&bits) && (count < MAX_IN_SUBNET || ip.is_private())
    }

    #[inline]
    pub fn insert(&mut self, ip: Ipv4Addr) {
        self.count += 1;
        if H::SHARES_ADDRESSES {
            self.ips.insert(self.place(ip.to_bits()), ip.to_bits());
        }
    }

    /// It must have been inserted.
    #[inline]
    pub fn remove(&mut self, ip: Ipv4Addr) {
        self.count -= 1;
        if let Ok(place) = self.ips.binary_search(&ip.to_bits()) {
            self.ips.remove(place);
        }
    }

    fn place(&self, bits: u32) -> usize {
        self.ips.partition_point(|&other| other < bits)
    }

    pub fn len(&self) -> usize {
        self.count
    }
}
