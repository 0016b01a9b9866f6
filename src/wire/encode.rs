//! From a message to a datagram.

use super::message::HAS_EXPRESSION;
use super::{Contact, Entry, Expression, Hello, Message, PLAIN};

/// Appends `message` to `out` as a plain datagram.
///
/// The result is always well formed. What the format cannot express is cut down to what it can:
///
/// - A list, string or blob keeps as much of its beginning as its length field can count:
///   255 tags, bytes of a blob or contacts of a `Res`, and 65,535 of anything else.
/// - The `count` of a `Req` is clamped to 1..=31, and a keyword search's `start` to 15 bits.
/// - An expression deeper than [`Expression::MAX_DEPTH`] is left out, which widens the search.
///
/// Nothing limits the total: keep a datagram within 5,000 bytes if every client is to read it.
pub fn encode(message: &Message, out: &mut Vec<u8>) {
    out.extend([PLAIN, message.opcode().into()]);
    match message {
        Message::BootstrapReq
        | Message::PublishResAck
        | Message::FirewalledAckRes
        | Message::Ping => {}
        Message::BootstrapRes { id, tcp_port, version, contacts } => {
            let count = u16::try_from(contacts.len()).unwrap_or(u16::MAX);
            put(out, [&id.to_wire(), &tcp_port.to_le_bytes(), &[*version], &count.to_le_bytes()]);
            write_contacts(&contacts[..count.into()], out);
        }
        Message::HelloReq(hello) | Message::HelloRes(hello) => {
            let Hello { id, tcp_port, version, tags } = hello;
            put(out, [&id.to_wire(), &tcp_port.to_le_bytes(), &[*version]]);
            tags.write(out);
        }
        Message::HelloResAck { id, tags } => {
            out.extend(id.to_wire());
            tags.write(out);
        }
        Message::Req { count, target, receiver } => {
            let count = (*count).clamp(1, Message::MAX_COUNT);
            put(out, [&[count], &target.to_wire(), &receiver.to_wire()]);
        }
        Message::Res { target, contacts } => {
            let count = u8::try_from(contacts.len()).unwrap_or(u8::MAX);
            put(out, [&target.to_wire(), &[count]]);
            write_contacts(&contacts[..count.into()], out);
        }
        Message::SearchKeyReq { target, start, expression } => {
            let expression = expression.as_ref().filter(|tree| tree.fits(Expression::MAX_DEPTH));
            let flag = if expression.is_some() { HAS_EXPRESSION } else { 0 };
            let start = (*start).min(!HAS_EXPRESSION) | flag;
            put(out, [&target.to_wire(), &start.to_le_bytes()]);
            if let Some(expression) = expression {
                expression.write(out);
            }
        }
        Message::SearchSourceReq { target, start, size } => {
            put(out, [&target.to_wire(), &start.to_le_bytes(), &size.to_le_bytes()]);
        }
        Message::SearchNotesReq { target, size } => {
            put(out, [&target.to_wire(), &size.to_le_bytes()]);
        }
        Message::SearchRes { id, target, entries } => {
            put(out, [&id.to_wire(), &target.to_wire()]);
            write_entries(entries, out);
        }
        Message::PublishKeyReq { target, entries } => {
            out.extend(target.to_wire());
            write_entries(entries, out);
        }
        Message::PublishSourceReq { target, source, tags }
        | Message::PublishNotesReq { target, source, tags } => {
            put(out, [&target.to_wire(), &source.to_wire()]);
            tags.write(out);
        }
        Message::PublishRes { target, load, options } => {
            put(out, [&target.to_wire(), &[*load], options.as_slice()]);
        }
        Message::FirewalledReq { tcp_port: port } | Message::Pong { udp_port: port } => {
            out.extend(port.to_le_bytes());
        }
        Message::Firewalled2Req { tcp_port, user_hash, options } => {
            put(out, [&tcp_port.to_le_bytes(), &user_hash.to_wire(), &[*options]]);
        }
        Message::FirewalledRes { ip } => out.extend(ip.to_bits().to_le_bytes()),
        Message::FindBuddyReq { target, user_hash: hash, tcp_port }
        | Message::CallbackReq { target, file: hash, tcp_port } => {
            put(out, [&target.to_wire(), &hash.to_wire(), &tcp_port.to_le_bytes()]);
        }
        Message::FindBuddyRes { target, user_hash, tcp_port, options } => {
            put(out, [&target.to_wire(), &user_hash.to_wire(), &tcp_port.to_le_bytes()]);
            out.extend(options);
        }
        Message::FirewallUdp { error, udp_port } => put(out, [&[*error], &udp_port.to_le_bytes()]),
    }
}

#[inline]
fn put<const N: usize>(out: &mut Vec<u8>, fields: [&[u8]; N]) {
    for field in fields {
        out.extend_from_slice(field);
    }
}

fn write_contacts(contacts: &[Contact], out: &mut Vec<u8>) {
    let start = out.len();
    out.resize(start + contacts.len() * Contact::WIRE_LEN, 0);
    for (record, contact) in out[start..].as_chunks_mut().0.iter_mut().zip(contacts) {
        *record = contact.to_wire();
    }
}

fn write_entries(entries: &[Entry], out: &mut Vec<u8>) {
    let count = u16::try_from(entries.len()).unwrap_or(u16::MAX);
    out.extend(count.to_le_bytes());
    for entry in &entries[..count.into()] {
        out.extend(entry.id.to_wire());
        entry.tags.write(out);
    }
}
