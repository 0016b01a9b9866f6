//! Packet captures: pcap and pcapng in, pcap out.

mod fragments;
mod input;
mod ip;
mod link;
mod pcap;
mod pcapng;
mod reader;
mod replay;
mod timeline;
mod writer;

#[cfg(any(test, fuzzing))]
pub use reader::{Datagram, read};
pub use reader::{ReadSummary, is_capture, is_unwritten};
pub use replay::{
    Decoded, Keys, MessageCounts, Obfuscation, ReplaySummary, replay, replay_at, summarise,
};
pub use timeline::{Pace, Pipe, is_pipe, name_of, stop_pipes_when};
pub use writer::Writer;

mod lookups;
pub use lookups::{Kind, LookupObserver, Rebuilt};

#[cfg(test)]
mod node_tests;
