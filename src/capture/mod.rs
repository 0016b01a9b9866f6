//! Packet captures: pcap and pcapng in, pcap out.

mod fragments;
mod input;
mod ip;
mod link;
mod pcap;
mod pcapng;
mod reader;
mod replay;
mod writer;

pub use reader::{Datagram, ReadError, ReadSummary, is_capture, open, read};
pub use replay::{
    Decoded, Keys, MessageCounts, Obfuscation, ReplaySummary, is_file, replay, summarise,
};
pub use writer::Writer;

mod lookups;
pub use lookups::{Kind, LookupObserver, Rebuilt};

#[cfg(test)]
mod node_tests;
