//! From a datagram to a message.

use super::message::HAS_EXPRESSION;
use super::packing::{Header, inflate};
use super::reader::Reader;
use super::{DecodeError, Entry, Expression, Hello, Message, Opcode, Tags};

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
