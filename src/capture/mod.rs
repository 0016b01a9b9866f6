//! Packet captures: pcap and pcapng in, pcap out.

mod fragments;
mod input;
mod ip;
mod link;
mod pcap;
mod pcapng;
mod reader;
mod writer;

pub use reader::{Datagram, ReadError, ReadSummary, is_capture, open, read};
pub use writer::Writer;
