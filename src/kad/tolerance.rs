//! Which nodes are near enough to a key to store it.

use std::net::Ipv4Addr;

use crate::id::Id;

/// The most that the top 32 bits of the distance may be: in effect, eight shared bits.
const TOLERANCE: u32 = 0x0100_0000; // Defines.h

/// Whether the node `own` is responsible for `key`. A LAN has too few nodes for one in 256 to be
/// found, so with a `peer` on one any distance will do.
pub fn in_tolerance_zone(own: Id, key: Id, peer: Ipv4Addr) -> bool {
    own.distance(key).bits(0, 32) <= TOLERANCE || peer.is_private()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_zone_ends_after_a_top_word_of_0x01000000_except_on_a_lan() {
        let (own, first_outside) = (u128::MAX / 3, 0x0100_0001_u128 << 96);
        let is_in_zone = |distance: u128, peer: [u8; 4]| {
            in_tolerance_zone(Id::new(own), Id::new(own ^ distance), peer.into())
        };
        assert!(is_in_zone(0, [100, 64, 0, 1]) && is_in_zone(first_outside - 1, [100, 64, 0, 1]));
        assert!(!is_in_zone(first_outside, [100, 64, 0, 1]));
        assert!(is_in_zone(u128::MAX, [192, 168, 0, 1]));
    }
}
