//! Which nodes are near enough to a key to store it.

use std::net::Ipv4Addr;

use crate::id::Id;

/// The most that the top 32 bits of the distance may be: in effect, eight shared bits.
const TOLERANCE: u32 = 0x0100_0000;

/// Whether the node `own` is responsible for `key`. A LAN has too few nodes for one in 256 to be
/// found, so with a `peer` on one any distance will do.
pub fn in_tolerance_zone(own: Id, key: Id, peer: Ipv4Addr) -> bool {
    own.distance(key).bits(0, 32) <= TOLERANCE || peer.is_private()
}
