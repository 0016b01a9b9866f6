//! Tags: the named, typed values that describe nodes, files and sources.

use std::borrow::Cow;
use std::{fmt, slice};

use serde::{Serialize, Serializer};

use super::reader::Reader;
use super::text::write_string;
use super::{DecodeError, Text};

/// A message's tags, in the order sent. Where a name repeats, the accessors give the first.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct Tags(Cow<'static, [Tag]>);

/// A named value.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Tag {
    /// What the value means.
    pub name: TagName,
    /// The value, in the type that it was sent in.
    #[serde(flatten)]
    pub value: TagValue,
}

/// A tag's name. Every name in use is a single byte, though the format allows longer ones.
/// Displays in hex, as `0xf2`.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct TagName(NameBytes);

#[derive(Clone, PartialEq, Eq, Hash)]
enum NameBytes {
    One(u8),
    Other(Box<[u8]>),
}

/// A tag's value. Senders choose an integer's width by its size: see [`TagValue::as_integer`].
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(tag = "type", content = "value", rename_all = "snake_case")]
#[non_exhaustive]
pub enum TagValue {
    /// A hash, its bytes in the order sent.
    Hash(#[serde(serialize_with = "serialize_hex")] [u8; 16]),
    /// A string.
    String(Text),
    /// A floating-point number.
    Float(f32),
    /// Up to 255 bytes.
    Blob(#[serde(serialize_with = "serialize_hex")] Box<[u8]>),
    /// An integer sent in one byte.
    U8(u8),
    /// An integer sent in two bytes.
    U16(u16),
    /// An integer sent in four bytes.
    U32(u32),
    /// An integer sent in eight bytes.
    U64(u64),
}

// The types, from eMule's `opcodes.h`.
const HASH: u8 = 0x01;
const STRING: u8 = 0x02;
const U32: u8 = 0x03;
const FLOAT: u8 = 0x04;
const U16: u8 = 0x08;
const U8: u8 = 0x09;
const BLOB: u8 = 0x0A;
const U64: u8 = 0x0B;

impl Tags {
    /// Tags that many messages share, so that none allocates.
    pub(crate) const fn constant(tags: &'static [Tag]) -> Self {
        Self(Cow::Borrowed(tags))
    }

    /// The tags in the order sent.
    pub fn as_slice(&self) -> &[Tag] {
        &self.0
    }

    /// The value with this name.
    #[inline]
    pub fn get(&self, name: TagName) -> Option<&TagValue> {
        self.0.iter().find(|tag| tag.name == name).map(|tag| &tag.value)
    }

    /// The integer with this name, whatever width it was sent in.
    #[inline]
    pub fn integer(&self, name: TagName) -> Option<u64> {
        self.get(name)?.as_integer()
    }

    /// The string with this name.
    pub fn text(&self, name: TagName) -> Option<&Text> {
        match self.get(name)? {
            TagValue::String(text) => Some(text),
            _ => None,
        }
    }

    /// How many bytes the tags take in a message.
    pub(crate) fn wire_len(&self) -> usize {
        let mut bytes = Vec::new();
        self.write(&mut bytes);
        bytes.len()
    }

    pub(super) fn read(reader: &mut Reader<'_>) -> Result<Self, DecodeError> {
        let count = reader.u8()?;
        reader.list(count.into(), Tag::MIN_LEN, Tag::read).map(|tags| Self(tags.into()))
    }

    pub(super) fn write(&self, out: &mut Vec<u8>) {
        let count = u8::try_from(self.0.len()).unwrap_or(u8::MAX);
        out.push(count);
        for tag in &self.0[..count.into()] {
            tag.write(out);
        }
    }
}

impl FromIterator<Tag> for Tags {
    fn from_iter<I: IntoIterator<Item = Tag>>(tags: I) -> Self {
        Self(Cow::from_iter(tags))
    }
}

impl Tag {
    /// A type, the length of an empty name and a value of one byte.
    const MIN_LEN: usize = 4;

    /// An integer tag in the narrowest type that holds `value`, as clients send it.
    pub fn integer(name: TagName, value: u64) -> Self {
        let value = (u8::try_from(value).map(TagValue::U8))
            .or_else(|_| u16::try_from(value).map(TagValue::U16))
            .or_else(|_| u32::try_from(value).map(TagValue::U32))
            .unwrap_or(TagValue::U64(value));
        Self { name, value }
    }

    /// A string tag.
    pub fn text(name: TagName, text: impl Into<Text>) -> Self {
        Self { name, value: TagValue::String(text.into()) }
    }

    fn read(reader: &mut Reader<'_>) -> Result<Self, DecodeError> {
        let kind = reader.u8()?;
        let name = reader.string()?.into();
        let value = match kind {
            HASH => TagValue::Hash(reader.array()?),
            STRING => TagValue::String(reader.string()?.into()),
            FLOAT => TagValue::Float(f32::from_le_bytes(reader.array()?)),
            BLOB => {
                let length = reader.u8()?;
                TagValue::Blob(reader.bytes(length.into())?.into())
            }
            U8 => TagValue::U8(reader.u8()?),
            U16 => TagValue::U16(reader.u16()?),
            U32 => TagValue::U32(reader.u32()?),
            U64 => TagValue::U64(reader.u64()?),
            _ => return Err(DecodeError::UnknownTagType),
        };
        Ok(Self { name, value })
    }

    fn write(&self, out: &mut Vec<u8>) {
        let mut put = |kind: u8, value: &[u8]| {
            out.push(kind);
            write_string(self.name.as_bytes(), out);
            out.extend_from_slice(value);
        };
        match &self.value {
            TagValue::Hash(hash) => put(HASH, hash),
            TagValue::String(text) => {
                put(STRING, &[]);
                write_string(text.as_bytes(), out);
            }
            TagValue::Float(value) => put(FLOAT, &value.to_le_bytes()),
            TagValue::Blob(bytes) => {
                let length = u8::try_from(bytes.len()).unwrap_or(u8::MAX);
                put(BLOB, &[length]);
                out.extend_from_slice(&bytes[..length.into()]);
            }
            TagValue::U8(value) => put(U8, &value.to_le_bytes()),
            TagValue::U16(value) => put(U16, &value.to_le_bytes()),
            TagValue::U32(value) => put(U32, &value.to_le_bytes()),
            TagValue::U64(value) => put(U64, &value.to_le_bytes()),
        }
    }
}

impl TagValue {
    /// The value of an integer of any width, or of an eight-byte blob, which is how some clients
    /// send the size of a large file.
    pub fn as_integer(&self) -> Option<u64> {
        match self {
            Self::U8(value) => Some((*value).into()),
            Self::U16(value) => Some((*value).into()),
            Self::U32(value) => Some((*value).into()),
            Self::U64(value) => Some(*value),
            Self::Blob(bytes) => bytes[..].try_into().ok().map(u64::from_le_bytes),
            Self::Hash(_) | Self::String(_) | Self::Float(_) => None,
        }
    }
}

// The names are from eMule's `opcodes.h`.
impl TagName {
    /// A file's name.
    pub const FILE_NAME: Self = Self::new(0x01);
    /// A file's size in bytes.
    pub const FILE_SIZE: Self = Self::new(0x02);
    /// A file's kind, such as `Audio` or `Doc`.
    pub const FILE_TYPE: Self = Self::new(0x03);
    /// How many complete copies of a file its publisher knows.
    pub const SOURCES: Self = Self::new(0x15);
    /// In a greeting: bit 0 UDP-firewalled, bit 1 TCP-firewalled, bit 2 please acknowledge.
    pub const HELLO_OPTIONS: Self = Self::new(0xF2);
    /// The UDP port of a source, or of a greeting's sender.
    pub const UDP_PORT: Self = Self::new(0xFC);

    /// The name that consists of this byte.
    pub const fn new(byte: u8) -> Self {
        Self(NameBytes::One(byte))
    }

    /// The name as sent.
    pub fn as_bytes(&self) -> &[u8] {
        match &self.0 {
            NameBytes::One(byte) => slice::from_ref(byte),
            NameBytes::Other(bytes) => bytes,
        }
    }
}

impl From<&[u8]> for TagName {
    fn from(bytes: &[u8]) -> Self {
        match bytes {
            &[byte] => Self::new(byte),
            _ => Self(NameBytes::Other(bytes.into())),
        }
    }
}

impl fmt::Display for TagName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "0x{}", Hex(self.as_bytes()))
    }
}

impl fmt::Debug for TagName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl Serialize for TagName {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

struct Hex<'a>(&'a [u8]);

impl fmt::Display for Hex<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|byte| write!(f, "{byte:02x}"))
    }
}

fn serialize_hex<S: Serializer>(bytes: &[u8], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(&Hex(bytes))
}
