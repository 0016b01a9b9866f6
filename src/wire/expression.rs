//! The conditions that narrow a keyword search.

use serde::Serialize;

use super::reader::Reader;
use super::text::write_string;
use super::{DecodeError, TagName, Text};

/// A condition on a published file.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Expression {
    /// Both hold.
    And(Box<Self>, Box<Self>),
    /// Either holds.
    Or(Box<Self>, Box<Self>),
    /// The first holds and the second does not.
    AndNot(Box<Self>, Box<Self>),
    /// Each word of this string is part of the file's name.
    String(Text),
    /// A string tag has a given value, ignoring case.
    TagEquals {
        /// The tag.
        name: TagName,
        /// Its value.
        value: Text,
    },
    /// An integer tag stands in a relation to a number sent in four bytes.
    Compare32 {
        /// The tag, on the left of the relation.
        name: TagName,
        /// The relation.
        relation: Relation,
        /// The number on its right.
        value: u32,
    },
    /// An integer tag stands in a relation to a number sent in eight bytes.
    Compare64 {
        /// The tag, on the left of the relation.
        name: TagName,
        /// The relation.
        relation: Relation,
        /// The number on its right.
        value: u64,
    },
}

/// How a tag is compared with a number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[repr(u8)]
pub enum Relation {
    /// `=`
    Equal = 0,
    /// `>`
    Greater = 1,
    /// `<`
    Less = 2,
    /// `≥`
    AtLeast = 3,
    /// `≤`
    AtMost = 4,
    /// `≠`
    NotEqual = 5,
}

// From eMule's `KademliaUDPListener.cpp`.
const OPERATOR: u8 = 0x00;
const STRING: u8 = 0x01;
const TAG_EQUALS: u8 = 0x02;
const COMPARE_32: u8 = 0x03;
const COMPARE_64: u8 = 0x08;

const AND: u8 = 0;
const OR: u8 = 1;
const AND_NOT: u8 = 2;

impl Expression {
    /// The most levels that clients accept; a lone term is one level.
    /// From eMule's `KademliaUDPListener.cpp`.
    pub const MAX_DEPTH: usize = 24;

    /// Whether this has at most `levels` levels.
    pub(super) fn fits(&self, levels: usize) -> bool {
        levels > 0
            && match self {
                Self::And(left, right) | Self::Or(left, right) | Self::AndNot(left, right) => {
                    left.fits(levels - 1) && right.fits(levels - 1)
                }
                _ => true,
            }
    }

    /// Reads an expression of at most `levels` levels.
    pub(super) fn read(reader: &mut Reader<'_>, levels: usize) -> Result<Box<Self>, DecodeError> {
        let below = levels.checked_sub(1).ok_or(DecodeError::TooDeep)?;
        Ok(Box::new(match reader.u8()? {
            OPERATOR => {
                let join = match reader.u8()? {
                    AND => Self::And,
                    OR => Self::Or,
                    AND_NOT => Self::AndNot,
                    _ => return Err(DecodeError::BadExpression),
                };
                join(Self::read(reader, below)?, Self::read(reader, below)?)
            }
            STRING => Self::String(reader.string()?.into()),
            TAG_EQUALS => {
                Self::TagEquals { value: reader.string()?.into(), name: reader.string()?.into() }
            }
            COMPARE_32 => Self::Compare32 {
                value: reader.u32()?,
                relation: Relation::read(reader)?,
                name: reader.string()?.into(),
            },
            COMPARE_64 => Self::Compare64 {
                value: reader.u64()?,
                relation: Relation::read(reader)?,
                name: reader.string()?.into(),
            },
            _ => return Err(DecodeError::BadExpression),
        }))
    }

    pub(super) fn write(&self, out: &mut Vec<u8>) {
        match self {
            Self::And(left, right) => write_operator(AND, left, right, out),
            Self::Or(left, right) => write_operator(OR, left, right, out),
            Self::AndNot(left, right) => write_operator(AND_NOT, left, right, out),
            Self::String(words) => {
                out.push(STRING);
                write_string(words.as_bytes(), out);
            }
            Self::TagEquals { name, value } => {
                out.push(TAG_EQUALS);
                write_string(value.as_bytes(), out);
                write_string(name.as_bytes(), out);
            }
            Self::Compare32 { name, relation, value } => {
                write_comparison(COMPARE_32, &value.to_le_bytes(), *relation, name, out);
            }
            Self::Compare64 { name, relation, value } => {
                write_comparison(COMPARE_64, &value.to_le_bytes(), *relation, name, out);
            }
        }
    }
}

fn write_operator(operator: u8, left: &Expression, right: &Expression, out: &mut Vec<u8>) {
    out.extend([OPERATOR, operator]);
    left.write(out);
    right.write(out);
}

fn write_comparison(term: u8, value: &[u8], relation: Relation, name: &TagName, out: &mut Vec<u8>) {
    out.push(term);
    out.extend_from_slice(value);
    out.push(relation as u8);
    write_string(name.as_bytes(), out);
}

impl Relation {
    fn read(reader: &mut Reader<'_>) -> Result<Self, DecodeError> {
        let byte = reader.u8()?;
        [Self::Equal, Self::Greater, Self::Less, Self::AtLeast, Self::AtMost, Self::NotEqual]
            .into_iter()
            .find(|&relation| relation as u8 == byte)
            .ok_or(DecodeError::BadExpression)
    }
}
