//! What a capture holds, by opcode and obfuscation.

use serde::Serialize;
use serde_json::{Map, Value, json};

use super::number::{count, counted};
use super::{Report, Section, Table};
use crate::analyze::replay::Repairs;
use crate::replay::{MessageCounts, Obfuscation, ReplaySummary};
use crate::store::Provenance;
use crate::wire::Opcode;

/// An opcode as JSON and tables give it: `0x21`.
pub fn opcode_label(opcode: Opcode) -> String {
    format!("{:#04x}", u8::from(opcode))
}

pub fn data(summary: &ReplaySummary, provenance: &Provenance) -> impl Serialize + use<> {
    let by_obfuscation = |counts: &MessageCounts| -> Value {
        Obfuscation::ALL.iter().map(|&kind| (kind.name(), counts.with(kind))).collect()
    };
    let by_opcode = |value: &dyn Fn(&MessageCounts) -> Value| -> Map<_, _> {
        let opcodes = summary.opcodes.iter();
        opcodes.map(|(&opcode, counts)| (opcode_label(opcode), value(counts))).collect()
    };
    json!({
        "frames": summary.read.frames,
        "skipped_frames": {
            "not_ipv4": summary.read.not_ipv4,
            "not_udp": summary.read.not_udp,
            "bad_headers": summary.read.bad_headers,
            "unsupported_link_types": summary.read.unsupported_link_types,
        },
        "udp_datagrams": summary.read.udp_datagrams,
        "decoded": summary.decoded.total(),
        "undecrypted": summary.undecrypted,
        "malformed": malformed(summary),
        "not_kad": summary.not_kad,
        "maybe_obfuscated": summary.opaque,
        "incomplete": summary.read.incomplete,
        "packed": summary.decoded.packed,
        "obfuscation": by_obfuscation(&summary.decoded),
        "opcodes": by_opcode(&|counts| counts.total().into()),
        "obfuscation_by_opcode": by_opcode(&by_obfuscation),
        "malformed_by_reason": summary.malformed,
        "capture": Repairs::of(&summary.read),
        "warnings": summary.read.warnings,
        "provenance": provenance,
    })
}

pub fn report(summary: &ReplaySummary, provenance: Provenance) -> Report {
    let mut sections = vec![datagrams(summary)];
    if summary.decoded.total() > 0 {
        sections.push(messages(summary));
    }
    Report::of("KAD traffic", provenance, sections)
}

/// What the reader must know about the messages that are missing, if any are.
pub fn shortfall(summary: &ReplaySummary) -> Option<String> {
    const REMEDY: &str = "--keys adds the IDs in a nodes.dat, a hosts.json or a state folder.";
    let datagrams = |number| counted(number, "datagram");
    if summary.undecrypted > 0 {
        let unread = datagrams(summary.undecrypted);
        let others = match summary.opaque {
            0 => String::new(),
            opaque => format!(", and {} more may be obfuscated KAD", count(opaque)),
        };
        Some(format!("No key was found for {unread} to or from KAD nodes{others}. {REMEDY}"))
    } else if summary.decoded.total() + malformed(summary) > 0 {
        None
    } else if summary.read.incomplete > 0 {
        let cut = datagrams(summary.read.incomplete);
        Some(format!("No KAD traffic was found, but the capture holds {cut} only in part."))
    } else if summary.opaque > 0 {
        let unread = datagrams(summary.opaque);
        Some(format!("No KAD traffic was found, but {unread} may be obfuscated KAD. {REMEDY}"))
    } else {
        Some("No KAD traffic was found.".into())
    }
}

fn malformed(summary: &ReplaySummary) -> u64 {
    summary.malformed.values().sum()
}

fn datagrams(summary: &ReplaySummary) -> Section {
    let mut section = Section::new("Datagrams");
    let udp = counted(summary.read.udp_datagrams, "UDP datagram");
    section.paragraph(format!("{udp} in {}.", counted(summary.read.frames, "frame")));
    if let Some(text) = Repairs::of(&summary.read).sentence() {
        section.paragraph(text);
    }
    if summary.read.udp_datagrams > 0 {
        let mut table = Table::new(["Outcome", "Datagrams"]);
        let mut row = |name: &str, number| table.row([name.to_owned(), count(number)]);
        row("Decoded", summary.decoded.total());
        row("Undecrypted", summary.undecrypted);
        row("Malformed", malformed(summary));
        for (reason, &number) in &summary.malformed {
            row(&format!("  {reason}"), number);
        }
        row("Not KAD", summary.not_kad);
        if summary.opaque > 0 {
            row("  unless obfuscated", summary.opaque);
        }
        row("Incomplete", summary.read.incomplete);
        section.table(table);
    }
    if let Some(text) = shortfall(summary) {
        section.paragraph(text);
    }
    section
}

fn messages(summary: &ReplaySummary) -> Section {
    let header = ["Message", "Total", "Plain", "By ID", "By key", "Packed"];
    let mut table = Table::new(header);
    let mut row = |name: String, counts: &MessageCounts| {
        let [plain, by_id, by_key] = Obfuscation::ALL.map(|kind| counts.with(kind));
        let numbers = [counts.total(), plain, by_id, by_key, counts.packed];
        table.labelled_row(name, numbers.map(count));
    };
    for (&opcode, counts) in &summary.opcodes {
        row(format!("{} {opcode}", opcode_label(opcode)), counts);
    }
    row("All".into(), &summary.decoded);
    let mut section = Section::new("Messages");
    section.table(table);
    section.paragraph("Obfuscated messages are keyed by the receiver's ID or by its verify key.");
    section
}
