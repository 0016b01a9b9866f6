//! Strings as other nodes send them.

use std::borrow::Cow;
use std::fmt;

use serde::{Serialize, Serializer};

/// A string from the network. It should be UTF-8, but old clients send other encodings, so the
/// bytes are kept as they came. It may hold control characters: escape it before showing it.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub struct Text(Box<[u8]>);

impl Text {
    /// The bytes as sent.
    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    /// The string, with U+FFFD for whatever is not UTF-8.
    pub fn to_string_lossy(&self) -> Cow<'_, str> {
        String::from_utf8_lossy(&self.0)
    }

    /// The string as aMule reads it: UTF-8 less a byte-order mark, or else Latin-1.
    pub(crate) fn decode(&self) -> Cow<'_, str> {
        match str::from_utf8(&self.0) {
            Ok(text) => text.strip_prefix('\u{feff}').unwrap_or(text).into(),
            Err(_) => self.0.iter().copied().map(char::from).collect(),
        }
    }
}

impl From<&[u8]> for Text {
    fn from(bytes: &[u8]) -> Self {
        Self(bytes.into())
    }
}

impl From<&str> for Text {
    fn from(text: &str) -> Self {
        text.as_bytes().into()
    }
}

impl fmt::Debug for Text {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "\"{}\"", self.0.escape_ascii())
    }
}

impl Serialize for Text {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&self.to_string_lossy())
    }
}

/// Appends a 16-bit length and as much of `bytes` as that can count, without splitting a character.
pub(super) fn write_string(bytes: &[u8], out: &mut Vec<u8>) {
    let limit = usize::from(u16::MAX);
    let length = match bytes.len() {
        length if length <= limit => length,
        _ => str::from_utf8(bytes).map_or(limit, |text| text.floor_char_boundary(limit)),
    };
    out.extend((length as u16).to_le_bytes());
    out.extend_from_slice(&bytes[..length]);
}
