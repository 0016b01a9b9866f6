//! Capture files: pcap and pcapng in, as UDP datagrams in the order of time; pcap out.

mod classic;
mod fragments;
mod input;
mod ip;
mod pcapng;
mod reader;
pub mod timeline;

pub use classic::Writer;
pub use ip::ReadSummary;
pub use reader::{is_capture, is_unwritten};
pub use timeline::{Pace, Pipe, is_pipe, name_of, stop_pipes_when};
#[cfg(any(test, fuzzing))]
pub use {ip::Datagram, reader::read};
