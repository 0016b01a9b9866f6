//! 128-bit identifiers and the XOR distances between them.

use std::fmt;
use std::ops::BitXor;
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// Names a node, a keyword or a file. Shown as 32 hex digits, most significant first.
// Two-byte alignment keeps a contact at 26 bytes; simulations hold hundreds of millions.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[repr(C, packed(2))]
pub struct Id(u128);

/// The XOR of two IDs, compared as a number.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[repr(C, packed(2))]
pub struct Distance(u128);

impl Id {
    /// The ID with this numeric value.
    pub const fn new(value: u128) -> Self {
        Self(value)
    }

    /// The numeric value.
    pub const fn get(self) -> u128 {
        self.0
    }

    /// Reads a hash, such as a keyword's MD4, as one big-endian number.
    pub const fn from_hash(digest: [u8; 16]) -> Self {
        Self(u128::from_be_bytes(digest))
    }

    /// Reads the form used in packets and files: four little-endian words, highest first.
    #[inline]
    pub const fn from_wire(bytes: [u8; 16]) -> Self {
        Self(reverse_words(u128::from_le_bytes(bytes)))
    }

    /// The inverse of [`Id::from_wire`].
    #[inline]
    pub const fn to_wire(self) -> [u8; 16] {
        reverse_words(self.0).to_le_bytes()
    }

    /// The distance to `other`.
    #[inline]
    pub const fn distance(self, other: Self) -> Distance {
        Distance(self.0 ^ other.0)
    }
}

const fn reverse_words(value: u128) -> u128 {
    let (high, low) = ((value >> 64) as u64, value as u64);
    (low.rotate_left(32) as u128) << 64 | high.rotate_left(32) as u128
}

impl Distance {
    /// The distance with this numeric value.
    pub const fn new(value: u128) -> Self {
        Self(value)
    }

    /// The numeric value.
    pub const fn get(self) -> u128 {
        self.0
    }

    /// How many leading bits the two IDs share.
    pub const fn shared_bits(self) -> u32 {
        self.0.leading_zeros()
    }

    /// The `count` bits (at most 32) that follow the first `skip`; past the end they are zero.
    #[inline]
    pub(crate) fn bits(self, skip: u32, count: u32) -> u32 {
        let top = (self.0.unbounded_shl(skip) >> 96) as u32;
        top.unbounded_shr(32 - count)
    }
}

/// The ID that lies at a given distance from this one.
impl BitXor<Distance> for Id {
    type Output = Id;

    fn bitxor(self, distance: Distance) -> Id {
        Id(self.0 ^ distance.0)
    }
}

impl fmt::Display for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:032x}", self.get())
    }
}

impl fmt::Debug for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl fmt::Debug for Distance {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:032x}", self.get())
    }
}

/// The text was not 32 hex digits.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("an ID is 32 hex digits")]
#[non_exhaustive]
pub struct ParseIdError;

impl FromStr for Id {
    type Err = ParseIdError;

    fn from_str(text: &str) -> Result<Self, ParseIdError> {
        if text.len() != 32 || !text.bytes().all(|byte| byte.is_ascii_hexdigit()) {
            return Err(ParseIdError);
        }
        u128::from_str_radix(text, 16).map(Self).map_err(|_| ParseIdError)
    }
}

impl Serialize for Id {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Id {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn wire_form_swaps_the_bytes_of_each_word() {
        let id: Id = "a448017aaf21d8525fc10ae87aa6729d".parse().unwrap();
        let wire = 0x7a0148a4_52d821af_e80ac15f_9d72a67a_u128.to_be_bytes();
        assert_eq!(id.to_wire(), wire);
        assert_eq!(Id::from_wire(wire), id);
    }

    #[test]
    fn only_32_hex_digits_parse() {
        assert!("+448017aaf21d8525fc10ae87aa6729d".parse::<Id>().is_err());
        assert!("a448".parse::<Id>().is_err());
    }

    #[test]
    fn bits_count_from_the_most_significant() {
        let distance = Distance::new(0b0101_1100 << 120 | 1);
        assert_eq!(distance.bits(0, 4), 5);
        assert_eq!(distance.bits(4, 3), 6);
        assert_eq!(distance.bits(127, 3), 4);
        assert_eq!(distance.bits(4, 0), 0);
    }
}
