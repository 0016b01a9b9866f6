//! Which addresses may be contacted at all.

use std::net::{Ipv4Addr, SocketAddrV4};
use std::ops::RangeInclusive;
use std::sync::Arc;

use ipnet::Ipv4Net;

use crate::machine::Reachable;

const fn net(a: u8, b: u8, c: u8, bits: u8) -> Ipv4Net {
    Ipv4Net::new_assert(Ipv4Addr::new(a, b, c, 0), bits)
}

pub const LOOPBACK: Ipv4Net = net(127, 0, 0, 8);

/// No single host lives here: "this network", multicast, reserved and broadcast.
const NEVER: [Ipv4Net; 2] = [net(0, 0, 0, 8), net(224, 0, 0, 3)];

/// The special-purpose ranges (RFC 6890) that are not reachable across the internet.
const NOT_PUBLIC: [Ipv4Net; 12] = [
    net(10, 0, 0, 8),
    net(100, 64, 0, 10),
    LOOPBACK,
    net(169, 254, 0, 16),
    net(172, 16, 0, 12),
    net(192, 0, 0, 24),
    net(192, 0, 2, 24),
    net(192, 88, 99, 24),
    net(192, 168, 0, 16),
    net(198, 18, 0, 15),
    net(198, 51, 100, 24),
    net(203, 0, 113, 24),
];

#[derive(Clone, Debug)]
pub struct AddressFilter {
    only: Vec<Ipv4Net>,
    /// Sorted and disjoint.
    refused: Arc<[RangeInclusive<u32>]>,
}

impl AddressFilter {
    /// Admits the `only` ranges, or the public internet if there are none, less what is blocked.
    pub fn new(only: Vec<Ipv4Net>, mut blocked: Vec<RangeInclusive<u32>>) -> Self {
        let span = |net: &Ipv4Net| net.network().to_bits()..=net.broadcast().to_bits();
        blocked.extend(NEVER.iter().map(span));
        if only.is_empty() {
            blocked.extend(NOT_PUBLIC.iter().map(span));
        }
        blocked.sort_unstable_by_key(|range| *range.start());
        blocked.dedup_by(|next, kept| {
            let overlaps = next.start() <= kept.end();
            if overlaps {
                *kept = *kept.start()..=*kept.end().max(next.end());
            }
            overlaps
        });
        Self { only, refused: blocked.into() }
    }

    pub fn admits(&self, address: SocketAddrV4) -> bool {
        let ip = address.ip().to_bits();
        let candidate = self.refused.partition_point(|range| *range.end() < ip);
        address.port() != 0
            && !self.refused.get(candidate).is_some_and(|range| range.contains(&ip))
            && (self.only.is_empty() || self.only.iter().any(|net| net.contains(address.ip())))
    }

    pub fn reachable(&self) -> Reachable {
        let filter = self.clone();
        Arc::new(move |address| filter.admits(address))
    }

    /// Whether it keeps all traffic off the public internet.
    pub fn is_private(&self) -> bool {
        self.lies_within(&NOT_PUBLIC)
    }

    pub fn is_loopback(&self) -> bool {
        self.lies_within(&[LOOPBACK])
    }

    fn lies_within(&self, ranges: &[Ipv4Net]) -> bool {
        let is_inside = |net: &Ipv4Net| ranges.iter().any(|range| range.contains(net));
        !self.only.is_empty() && self.only.iter().all(is_inside)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn admits(filter: &AddressFilter, ip: &str) -> bool {
        filter.admits(SocketAddrV4::new(ip.parse().unwrap(), 4672))
    }

    #[test]
    fn by_default_only_public_hosts_are_admitted() {
        let filter = AddressFilter::new(vec![], vec![]);
        let special = "0.0.0.0 0.1.2.3 10.9.9.9 100.127.255.255 127.0.0.1 169.254.1.1 172.31.0.1 \
                       192.0.2.1 192.168.0.1 198.19.0.1 203.0.113.7 224.0.0.1 255.255.255.255";
        for ip in special.split_whitespace() {
            assert!(!admits(&filter, ip), "{ip}");
        }
        for ip in ["9.255.255.255", "11.0.0.0", "100.128.0.0", "172.32.0.0", "223.255.255.255"] {
            assert!(admits(&filter, ip), "{ip}");
        }
        assert!(!filter.admits("11.0.0.0:0".parse().unwrap()));
        assert!(!filter.is_private());
    }

    #[test]
    fn only_admits_private_ranges_and_nothing_else() {
        let filter = AddressFilter::new(vec![net(100, 64, 0, 10)], vec![]);
        assert!(admits(&filter, "100.64.1.1"));
        assert!(!admits(&filter, "11.0.0.0") && !admits(&filter, "10.0.0.1"));
        assert!(filter.is_private() && !filter.is_loopback());
        assert!(!admits(&AddressFilter::new(vec![net(0, 0, 0, 0)], vec![]), "224.0.0.1"));
    }

    #[test]
    fn overlapping_blocks_win_over_only() {
        let base = Ipv4Addr::new(10, 0, 0, 0).to_bits();
        let blocked = vec![base + 5..=base + 6, base + 1..=base + 9, base + 9..=base + 12];
        let filter = AddressFilter::new(vec![net(10, 0, 0, 8)], blocked);
        for host in 0..20 {
            assert_eq!(admits(&filter, &format!("10.0.0.{host}")), !(1..=12).contains(&host));
        }
    }
}
