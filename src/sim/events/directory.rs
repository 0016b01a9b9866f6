//! The IDs and addresses of simulated nodes. Each follows from the other by arithmetic, so a table
//! stores four bytes for a contact, and a message finds its receiver without a search.

use std::net::{Ipv4Addr, SocketAddrV4};

use crate::id::Id;
use crate::kad::population::NodeIndex;
use crate::node::table::Handle;
use crate::random;
use crate::sim::network::{TCP_PORT, UDP_PORT, VERSION};
use crate::wire::Contact;

/// An ID has so many random bits, and zeros after them. No two nodes agree in all of them, so
/// further bits would change no order of distances.
pub const ID_BITS: u32 = 31;
const MASK: u32 = u32::MAX >> (32 - ID_BITS);
/// Odd, so that multiplying by them can be undone.
const FACTORS: [u32; 3] = [0x2C1B_3C6D, 0x297A_2D39, 0x5BD1_E995];
const INVERSES: [u32; 3] = [inverse(FACTORS[0]), inverse(FACTORS[1]), inverse(FACTORS[2])];

/// Nobody here guesses verify keys, so all nodes issue this one.
pub const VERIFY_KEY: u32 = 1;

/// Gives each node a number, from a start that depends on the seed. Its address is that number,
/// in a /24 of its own, and its ID is the number scrambled.
#[derive(Clone, Copy, Debug)]
pub struct Directory {
    first: u32,
}

impl Directory {
    pub fn new(seed: u64) -> Self {
        Self { first: random::derive(seed, &[16]) as u32 }
    }

    #[inline]
    pub fn contact(self, node: NodeIndex) -> Contact {
        let number = self.first.wrapping_add(node) & MASK;
        contact(scramble(number), number)
    }

    #[inline]
    pub fn address(self, node: NodeIndex) -> SocketAddrV4 {
        self.contact(node).address()
    }

    #[inline]
    pub fn node_at(self, ip: Ipv4Addr) -> NodeIndex {
        ip.to_bits().rotate_right(8).wrapping_sub(self.first) & MASK
    }

    pub fn node_of(self, id: Id) -> NodeIndex {
        unscramble(prefix(id)).wrapping_sub(self.first) & MASK
    }
}

/// The bits of an ID, then whether the contact's verify key is known.
#[derive(Clone, Copy, Debug)]
pub struct Compact(u32);

impl Handle for Compact {
    const SHARES_ADDRESSES: bool = false;

    #[inline]
    fn new(contact: &Contact, key: u32) -> Self {
        Self(prefix(contact.id) << 1 | u32::from(key != 0))
    }

    #[inline]
    fn id(self) -> Id {
        id(self.0 >> 1)
    }

    #[inline]
    fn contact(self) -> Contact {
        contact(self.0 >> 1, unscramble(self.0 >> 1))
    }

    #[inline]
    fn key(self) -> u32 {
        (self.0 & 1) * VERIFY_KEY
    }
}

#[inline]
fn prefix(id: Id) -> u32 {
    (id.get() >> (128 - ID_BITS)) as u32
}

#[inline]
fn id(prefix: u32) -> Id {
    Id::new(u128::from(prefix) << (128 - ID_BITS))
}

#[inline]
fn contact(prefix: u32, number: u32) -> Contact {
    let ip = Ipv4Addr::from_bits(number.rotate_left(8));
    Contact { id: id(prefix), ip, udp_port: UDP_PORT, tcp_port: TCP_PORT, version: VERSION }
}

/// A permutation of the numbers of [`ID_BITS`] bits that turns consecutive ones into random ones.
#[inline]
fn scramble(number: u32) -> u32 {
    mix(number, FACTORS)
}

#[inline]
fn unscramble(prefix: u32) -> u32 {
    mix(prefix, [INVERSES[2], INVERSES[1], INVERSES[0]])
}

#[inline]
fn mix(value: u32, factors: [u32; 3]) -> u32 {
    // Folding the upper half onto the lower is its own inverse.
    let fold = |value: u32| value ^ value >> 16;
    factors.into_iter().fold(fold(value), |value, factor| fold(value.wrapping_mul(factor) & MASK))
}

/// Modulo 2³², by Newton's method: each round doubles the number of right bits.
const fn inverse(odd: u32) -> u32 {
    let mut inverse = odd;
    while odd.wrapping_mul(inverse) != 1 {
        inverse = inverse.wrapping_mul(2_u32.wrapping_sub(odd.wrapping_mul(inverse)));
    }
    inverse
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn a_handle_gives_back_its_contact_and_an_address_its_node() {
        // The second directory wraps around.
        for directory in [Directory::new(1), Directory { first: MASK - 5000 }] {
            let mut subnets = BTreeSet::new();
            for node in 0..10_000 {
                let contact = directory.contact(node);
                let [keyed, keyless] = [VERIFY_KEY, 0].map(|key| Compact::new(&contact, key));
                assert_eq!((keyed.contact(), keyed.key(), keyless.key()), (contact, VERIFY_KEY, 0));
                assert_eq!(
                    [directory.node_at(contact.ip), directory.node_of(contact.id)],
                    [node; 2]
                );
                assert!(subnets.insert(contact.ip.to_bits() >> 8));
            }
        }
    }

    #[test]
    fn ids_fall_into_regions_as_uniform_ones_do() {
        // Uniform IDs give a χ² with this mean, and a variance of twice as much.
        for (seed, bits) in [(1, 8), (2, 12), (3, 16), (4, 19)] {
            let (mut counts, nodes) = (vec![0.0_f64; 1 << bits], 200_000);
            for node in 0..nodes {
                counts[(Directory::new(seed).contact(node).id.get() >> (128 - bits)) as usize] +=
                    1.0;
            }
            let (regions, mean) = (counts.len() as f64, f64::from(nodes) / counts.len() as f64);
            let chi_square: f64 = counts.iter().map(|count| (count - mean).powi(2) / mean).sum();
            assert!((chi_square - regions).abs() < 4.0 * (2.0 * regions).sqrt(), "{bits} bits");
        }
    }
}
