//! From a datagram to a message.

use super::message::HAS_EXPRESSION;
use super::packing::{Header, inflate};
use super::{Contact, Entry, Expression, Hello, Message, Opcode, Tags};
use crate::id::Id;

/// Reads a plain or packed datagram. An obfuscated one must be
/// [opened](super::obfuscation::open) first.
///
/// Bytes after the end of a message are ignored where clients ignore them.
pub fn decode(datagram: &[u8]) -> Result<Message, DecodeError> {
    let (header, payload) = Header::split(datagram)?;
    let opcode = Opcode::try_from(header.opcode)?;
    if header.packed {
        let mut inflated = Vec::new();
        inflate(payload, &mut inflated)?;
        read_message(opcode, &mut Reader::new(&inflated))
    } else {
        read_message(opcode, &mut Reader::new(payload))
    }
}

// The fields of a struct literal are evaluated as written, which here is the order on the wire.
fn read_message(opcode: Opcode, r: &mut Reader<'_>) -> Result<Message, DecodeError> {
    let message = match opcode {
        Opcode::BootstrapReq => Message::BootstrapReq,
        Opcode::BootstrapRes => Message::BootstrapRes {
            id: r.id()?,
            tcp_port: r.u16()?,
            version: r.u8()?,
            contacts: r.u16().and_then(|count| r.contacts(count.into()))?,
        },
        Opcode::HelloReq => Message::HelloReq(read_hello(r)?),
        Opcode::HelloRes => Message::HelloRes(read_hello(r)?),
        Opcode::HelloResAck => Message::HelloResAck { id: r.id()?, tags: Tags::read(r)? },
        Opcode::Req => match r.u8()? & Message::MAX_COUNT {
            0 => return Err(DecodeError::ZeroCount),
            count => Message::Req { count, target: r.id()?, receiver: r.id()? },
        },
        Opcode::Res => Message::Res {
            target: r.id()?,
            contacts: r.u8().and_then(|count| r.contacts(count.into()))?,
        },
        Opcode::SearchKeyReq => {
            let (target, start) = (r.id()?, r.u16()?);
            let expression = (start & HAS_EXPRESSION != 0)
                .then(|| Expression::read(r, Expression::MAX_DEPTH))
                .transpose()?;
            Message::SearchKeyReq { target, start: start & !HAS_EXPRESSION, expression }
        }
        Opcode::SearchSourceReq => {
            Message::SearchSourceReq { target: r.id()?, start: r.u16()?, size: r.u64()? }
        }
        Opcode::SearchNotesReq => Message::SearchNotesReq { target: r.id()?, size: r.u64()? },
        Opcode::SearchRes => {
            Message::SearchRes { id: r.id()?, target: r.id()?, entries: read_entries(r)? }
        }
        Opcode::PublishKeyReq => {
            Message::PublishKeyReq { target: r.id()?, entries: read_entries(r)? }
        }
        Opcode::PublishSourceReq => {
            Message::PublishSourceReq { target: r.id()?, source: r.id()?, tags: Tags::read(r)? }
        }
        Opcode::PublishNotesReq => {
            Message::PublishNotesReq { target: r.id()?, source: r.id()?, tags: Tags::read(r)? }
        }
        Opcode::PublishRes => {
            Message::PublishRes { target: r.id()?, load: r.u8()?, options: r.u8().ok() }
        }
        Opcode::PublishResAck => Message::PublishResAck,
        Opcode::FirewalledReq => Message::FirewalledReq { tcp_port: r.u16()? },
        Opcode::Firewalled2Req => {
            Message::Firewalled2Req { tcp_port: r.u16()?, user_hash: r.id()?, options: r.u8()? }
        }
        Opcode::FirewalledRes => Message::FirewalledRes { ip: r.u32()?.into() },
        Opcode::FirewalledAckRes => Message::FirewalledAckRes,
        Opcode::FindBuddyReq => {
            Message::FindBuddyReq { target: r.id()?, user_hash: r.id()?, tcp_port: r.u16()? }
        }
        Opcode::FindBuddyRes => Message::FindBuddyRes {
            target: r.id()?,
            user_hash: r.id()?,
            tcp_port: r.u16()?,
            options: r.u8().ok(),
        },
        Opcode::CallbackReq => {
            Message::CallbackReq { target: r.id()?, file: r.id()?, tcp_port: r.u16()? }
        }
        Opcode::Ping => Message::Ping,
        Opcode::Pong => Message::Pong { udp_port: r.u16()? },
        Opcode::FirewallUdp => Message::FirewallUdp { error: r.u8()?, udp_port: r.u16()? },
    };
    if r.remaining() > 0 && has_exact_length(opcode) {
        return Err(DecodeError::TrailingBytes);
    }
    Ok(message)
}

fn has_exact_length(opcode: Opcode) -> bool {
    use Opcode::{FirewalledAckRes, FirewalledReq, FirewalledRes, Res};
    matches!(opcode, Res | FirewalledReq | FirewalledRes | FirewalledAckRes)
}

fn read_hello(r: &mut Reader<'_>) -> Result<Hello, DecodeError> {
    Ok(Hello { id: r.id()?, tcp_port: r.u16()?, version: r.u8()?, tags: Tags::read(r)? })
}

fn read_entries(r: &mut Reader<'_>) -> Result<Vec<Entry>, DecodeError> {
    /// An ID and a count of no tags.
    const MIN_LEN: usize = 17;
    let count = r.u16()?;
    r.list(count.into(), MIN_LEN, |r| Ok(Entry { id: r.id()?, tags: Tags::read(r)? }))
}

/// Reads the basic types from what is left of a payload, and checks its length at each step.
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

/// Why a datagram is not a KAD2 message.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, thiserror::Error)]
#[non_exhaustive]
pub enum DecodeError {
    /// It belongs to ed2k, which shares the port, or to no protocol that we know.
    #[error("not a KAD datagram")]
    NotKad,
    /// It starts with no protocol's byte: obfuscated traffic, or noise, which looks the same.
    #[error("obfuscated, or not a KAD datagram")]
    Obfuscated,
    /// The key tried does not open it.
    #[error("not obfuscated with this key")]
    WrongKey,
    /// It belongs to the protocol's retired first version.
    #[error("a KAD1 message")]
    Kad1,
    /// Neither version of the protocol has this opcode.
    #[error("unknown opcode")]
    UnknownOpcode,
    /// It ends inside a field, or before the end of a list.
    #[error("the message is cut short")]
    Truncated,
    /// Bytes follow a message whose length clients check exactly.
    #[error("bytes follow the end of the message")]
    TrailingBytes,
    /// The packed payload is not a complete zlib stream.
    #[error("the packed payload is damaged")]
    BadPacking,
    /// The packed payload holds more than [`MAX_UNPACKED`](super::MAX_UNPACKED) bytes.
    #[error("the packed payload is too large")]
    TooLarge,
    /// A `KADEMLIA2_REQ` asks for no contacts.
    #[error("the request asks for no contacts")]
    ZeroCount,
    /// A tag has a type whose length is unknown, so that nothing after it can be read.
    #[error("unknown tag type")]
    UnknownTagType,
    /// A search expression has an unknown term, operator or relation.
    #[error("malformed search expression")]
    BadExpression,
    /// A search expression exceeds [`Expression::MAX_DEPTH`](super::Expression::MAX_DEPTH).
    #[error("the search expression is nested too deeply")]
    TooDeep,
}

impl DecodeError {
    /// A name to count dropped datagrams by. It never changes between releases.
    pub const fn reason(self) -> &'static str {
        match self {
            Self::NotKad => "not_kad",
            Self::Obfuscated => "obfuscated",
            Self::WrongKey => "wrong_key",
            Self::Kad1 => "kad1",
            Self::UnknownOpcode => "unknown_opcode",
            Self::Truncated => "truncated",
            Self::TrailingBytes => "trailing_bytes",
            Self::BadPacking => "bad_packing",
            Self::TooLarge => "too_large",
            Self::ZeroCount => "zero_count",
            Self::UnknownTagType => "unknown_tag_type",
            Self::BadExpression => "bad_expression",
            Self::TooDeep => "too_deep",
        }
    }
}
