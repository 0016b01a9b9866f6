//! The part of the ID space to which a crawl is confined.

use std::fmt;
use std::str::FromStr;

use rand::Rng;

use crate::id::Id;

/// The IDs that start with a given prefix. The default is all of them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Zone {
    first: Id,
    bits: u32,
}

impl Zone {
    const MAX_BITS: u32 = 32;

    pub fn is_everything(&self) -> bool {
        self.bits == 0
    }

    pub fn contains(&self, id: Id) -> bool {
        self.near_miss(id).is_none()
    }

    pub fn overlaps(&self, other: &Self) -> bool {
        self.contains(other.first) || other.contains(self.first)
    }

    /// The part of the ID space that it covers.
    pub fn share(&self) -> f64 {
        1.0 / (1_u64 << self.bits) as f64
    }

    /// For an ID outside the zone, how many bits of the prefix it does have.
    pub fn near_miss(&self, id: Id) -> Option<u32> {
        Some(self.first.distance(id).shared_bits()).filter(|&shared| shared < self.bits)
    }

    pub fn random_id(&self, random: &mut impl Rng) -> Id {
        Id::new(self.first.get() | random.random::<u128>() >> self.bits)
    }
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum ParseZoneError {
    #[error(
        "a zone is 1 to 8 hex digits (5b), with a length in bits if it is not whole digits (58/5)"
    )]
    Syntax,
    #[error("the digits hold fewer than {0} bits, or have bits set past the first {0}")]
    Length(u32),
}

impl FromStr for Zone {
    type Err = ParseZoneError;

    fn from_str(text: &str) -> Result<Self, ParseZoneError> {
        let (digits, length) = text.split_once('/').map_or((text, None), |(d, l)| (d, Some(l)));
        let digits = digits.strip_prefix("0x").unwrap_or(digits);
        let given = 4 * digits.len() as u32;
        if given > Self::MAX_BITS || !digits.bytes().all(|byte| byte.is_ascii_hexdigit()) {
            return Err(ParseZoneError::Syntax);
        }
        let value = u128::from_str_radix(digits, 16).map_err(|_| ParseZoneError::Syntax)?;
        let bits = length.map_or(Ok(given), str::parse).map_err(|_| ParseZoneError::Syntax)?;
        let first = value << (128 - given);
        if bits > given || first << bits != 0 {
            return Err(ParseZoneError::Length(bits));
        }
        Ok(Self { first: Id::new(first), bits })
    }
}

impl fmt::Display for Zone {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let digits = self.bits.div_ceil(4).max(1) as usize;
        write!(f, "{}/{}", &self.first.to_string()[..digits], self.bits)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_zone_is_hex_digits_with_an_optional_length() {
        let shown = |text: &str| text.parse::<Zone>().map(|zone| zone.to_string());
        assert_eq!(shown("5B"), Ok("5b/8".into()));
        assert_eq!(shown("0x58/5"), Ok("58/5".into()));
        assert_eq!(shown("80/1"), Ok("8/1".into()));
        assert_eq!(shown("5b/5"), Err(ParseZoneError::Length(5)));
        assert_eq!(shown("5/9"), Err(ParseZoneError::Length(9)));
        for bad in ["", "/4", "xyz", "+5", "123456789", "5/"] {
            assert_eq!(shown(bad), Err(ParseZoneError::Syntax), "{bad}");
        }
    }
}
