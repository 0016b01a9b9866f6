//! What results and logs know of a neighbour-selection scheme: its name.

use std::cmp::Ordering;
use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

const MAX_LENGTH: usize = 32;

pub const STANDARD: SchemeName = SchemeName::padded("standard");
pub const DIVERSE: SchemeName = SchemeName::padded("diverse");
pub const BALANCED: SchemeName = SchemeName::padded("balanced");
pub const PROXIMITY: SchemeName = SchemeName::padded("proximity");
pub const FULLER: SchemeName = SchemeName::padded("fuller");
/// Results list these first, and any others by the alphabet.
const BUILT_IN: [SchemeName; 5] = [STANDARD, FULLER, DIVERSE, BALANCED, PROXIMITY];

/// Names go into JSON keys, CSV cells and plots, so they are kept plain.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct SchemeName([u8; MAX_LENGTH]);

impl SchemeName {
    const fn padded(name: &str) -> Self {
        let mut bytes = [0; MAX_LENGTH];
        bytes.split_at_mut(name.len()).0.copy_from_slice(name.as_bytes());
        Self(bytes)
    }

    pub fn name(&self) -> &str {
        str::from_utf8(&self.0).unwrap_or_default().trim_end_matches('\0')
    }
}

#[derive(Debug, thiserror::Error)]
#[error("a scheme's name is 1 to {MAX_LENGTH} lower-case letters, digits, - or _, not {0:?}")]
pub struct BadName(String);

impl FromStr for SchemeName {
    type Err = BadName;

    fn from_str(name: &str) -> Result<Self, BadName> {
        let is_plain = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit() || "-_".contains(c);
        let is_valid = (1..=MAX_LENGTH).contains(&name.len()) && name.chars().all(is_plain);
        is_valid.then(|| Self::padded(name)).ok_or_else(|| BadName(name.into()))
    }
}

impl Ord for SchemeName {
    fn cmp(&self, other: &Self) -> Ordering {
        let key = |of: &Self| (BUILT_IN.iter().take_while(|&name| name != of).count(), of.0);
        key(self).cmp(&key(other))
    }
}

impl PartialOrd for SchemeName {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl fmt::Debug for SchemeName {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl Serialize for SchemeName {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.name())
    }
}

impl<'de> Deserialize<'de> for SchemeName {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn built_in_names_come_first_and_only_plain_names_parse() {
        let mut names = ["mine", "balanced", "a_2", "standard", "diverse"]
            .map(|name| name.parse::<SchemeName>().unwrap());
        names.sort();
        assert_eq!(format!("{names:?}"), "[standard, diverse, balanced, a_2, mine]");
        assert!("x".repeat(32).parse::<SchemeName>().is_ok());
        for name in ["", "Mine", "a b", "=1", "é", &"x".repeat(33)] {
            assert!(name.parse::<SchemeName>().is_err(), "{name}");
        }
    }
}
