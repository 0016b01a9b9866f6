//! Reads the basic types from a payload, checking its length at each step.

use super::{Contact, DecodeError};
use crate::id::Id;

/// What is left of a payload.
pub(super) struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    pub fn new(payload: &'a [u8]) -> Self {
        Self(payload)
    }

    pub fn remaining(&self) -> usize {
        self.0.len()
    }

    pub fn bytes(&mut self, count: usize) -> Result<&'a [u8], DecodeError> {
        self.0.split_off(..count).ok_or(DecodeError::Truncated)
    }

    pub fn array<const N: usize>(&mut self) -> Result<[u8; N], DecodeError> {
        let (bytes, rest) = self.0.split_first_chunk().ok_or(DecodeError::Truncated)?;
        self.0 = rest;
        Ok(*bytes)
    }

    pub fn u8(&mut self) -> Result<u8, DecodeError> {
        self.array().map(u8::from_le_bytes)
    }

    pub fn u16(&mut self) -> Result<u16, DecodeError> {
        self.array().map(u16::from_le_bytes)
    }

    pub fn u32(&mut self) -> Result<u32, DecodeError> {
        self.array().map(u32::from_le_bytes)
    }

    pub fn u64(&mut self) -> Result<u64, DecodeError> {
        self.array().map(u64::from_le_bytes)
    }

    pub fn id(&mut self) -> Result<Id, DecodeError> {
        self.array().map(Id::from_wire)
    }

    /// Bytes that follow their 16-bit length.
    pub fn string(&mut self) -> Result<&'a [u8], DecodeError> {
        let length = self.u16()?;
        self.bytes(length.into())
    }

    #[inline]
    pub fn contacts(&mut self, count: usize) -> Result<Vec<Contact>, DecodeError> {
        let (records, _) = self.bytes(count * Contact::WIRE_LEN)?.as_chunks();
        Ok(records.iter().map(Contact::from_wire).collect())
    }

    /// Reads `count` items. As each takes at least `min_len` bytes, a false count is refused
    /// before it can reserve memory.
    pub fn list<T>(
        &mut self,
        count: usize,
        min_len: usize,
        read: impl Fn(&mut Self) -> Result<T, DecodeError>,
    ) -> Result<Vec<T>, DecodeError> {
        if count * min_len > self.remaining() {
            return Err(DecodeError::Truncated);
        }
        let mut items = Vec::with_capacity(count);
        for _ in 0..count {
            items.push(read(self)?);
        }
        Ok(items)
    }
}
