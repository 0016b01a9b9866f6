//! The messages of a capture, one a line.

use std::fmt::Write as _;
use std::io::{self, Write};
use std::net::SocketAddrV4;
use std::time::SystemTime;

use serde::Serialize;
use serde_json::Value;

use crate::replay::{Decoded, Obfuscation};
use crate::report::replay::opcode_label;
use crate::report::{printable, printable_json};
use crate::wire::Message;

/// The last second of the year 9999, after which a time has no RFC 3339 form.
const LAST_DATE: u64 = 253_402_300_799;

#[derive(Serialize)]
struct Line<'a> {
    input: usize,
    frame: u64,
    time: f64,
    src: SocketAddrV4,
    dst: SocketAddrV4,
    opcode: String,
    name: &'static str,
    obfuscation: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    receiver_key: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    sender_key: Option<u32>,
    packed: bool,
    body: &'a Message,
}

pub fn write_json(out: &mut dyn Write, decoded: &Decoded<'_>) -> io::Result<()> {
    let &Decoded { input, frame, time, src, dst, seal, packed, ref message, .. } = decoded;
    let line = Line {
        input,
        frame,
        time: time.since_epoch().as_micros() as f64 / 1e6,
        src,
        dst,
        opcode: opcode_label(message.opcode()),
        name: message.opcode().name(),
        obfuscation: Obfuscation::of(seal).name(),
        receiver_key: seal.map(|seal| seal.keys.receiver),
        sender_key: seal.map(|seal| seal.keys.sender),
        packed,
        body: message,
    };
    writeln!(out, "{}", printable_json(serde_json::to_string(&line)?))
}

pub fn write_text(out: &mut dyn Write, decoded: &Decoded<'_>) -> io::Result<()> {
    let &Decoded { frame, time, src, dst, seal, packed, ref message, .. } = decoded;
    let time = match time.since_epoch() {
        time if time.as_secs() > LAST_DATE => time.as_secs().to_string(),
        time => humantime::format_rfc3339_micros(SystemTime::UNIX_EPOCH + time).to_string(),
    };
    let layers = Obfuscation::of(seal).name();
    let packed = if packed { ",packed" } else { "" };
    let mut fields = String::new();
    if let Value::Object(body) = serde_json::to_value(message)? {
        for (name, value) in body.iter().filter(|&(name, _)| name != "type") {
            let _ = write!(fields, " {name}=");
            push_value(&mut fields, value);
        }
    }
    let (opcode, fields) = (message.opcode(), printable(&fields));
    writeln!(out, "{frame} {time} {src} > {dst} {opcode} [{layers}{packed}]{fields}")
}

/// Like JSON, but with quotes only around strings that could be mistaken without them.
fn push_value(line: &mut String, value: &Value) {
    let is_bare = |c: char| c.is_ascii_alphanumeric() || c == '.';
    match value {
        Value::String(text) if !text.is_empty() && text.chars().all(is_bare) => *line += text,
        Value::Array(items) => push_list(line, ['[', ']'], items.iter().map(|item| (None, item))),
        Value::Object(fields) => {
            push_list(line, ['{', '}'], fields.iter().map(|(name, item)| (Some(name), item)));
        }
        other => *line += &other.to_string(),
    }
}

fn push_list<'a>(
    line: &mut String,
    [open, close]: [char; 2],
    items: impl Iterator<Item = (Option<&'a String>, &'a Value)>,
) {
    line.push(open);
    for (position, (name, item)) in items.enumerate() {
        if position > 0 {
            line.push(' ');
        }
        if let Some(name) = name {
            line.extend([name, "="]);
        }
        push_value(line, item);
    }
    line.push(close);
}
