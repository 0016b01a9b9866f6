//! Captures made and taken apart without the code under test.

use std::fs;
use std::io::Write;
use std::net::SocketAddrV4;
use std::path::{Path, PathBuf};

use flate2::Compression;
use flate2::write::GzEncoder;

const FILE_HEADER: usize = 24;
const RECORD_HEADER: usize = 16;
const RAW_IP: u32 = 101;

/// A file of the project's `captures` folder.
pub fn recorded(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("captures").join(name)
}

/// `ethernet.pcap` with only the Ethernet frames that pass the filter.
pub fn recorded_where(keep: impl Fn(&[u8]) -> bool) -> Vec<u8> {
    let whole = fs::read(recorded("ethernet.pcap")).unwrap();
    let (header, mut rest) = whole.split_at(FILE_HEADER);
    let mut file = header.to_vec();
    while !rest.is_empty() {
        let length = u32::from_le_bytes(rest[8..12].try_into().unwrap()) as usize;
        let record = rest.split_off(..RECORD_HEADER + length).unwrap();
        if keep(&record[RECORD_HEADER..]) {
            file.extend(record);
        }
    }
    file
}

/// A pcap file of datagrams, each given by source, destination and payload, a second apart.
pub fn of(datagrams: &[(&str, &str, Vec<u8>)]) -> Vec<u8> {
    let header = [0xA1B2_C3D4, 0x0004_0002, 0, 0, 0xFFFF, RAW_IP];
    let mut file = header.map(u32::to_le_bytes).concat();
    for (second, (src, dst, payload)) in (0..).zip(datagrams) {
        let [src, dst] = [src, dst].map(|end| end.parse::<SocketAddrV4>().unwrap());
        let length = 28 + payload.len() as u16;
        file.extend([second, 0, length.into(), length.into()].map(u32::to_le_bytes).concat());
        file.extend([0x4500, length, 0, 0, 0x4011, 0].map(u16::to_be_bytes).concat());
        file.extend([src.ip().octets(), dst.ip().octets()].concat());
        file.extend([src.port(), dst.port(), length - 20, 0].map(u16::to_be_bytes).concat());
        file.extend(payload);
    }
    file
}

/// Microseconds since 1970, and an IP packet.
pub type Frame = (u64, Vec<u8>);

/// The frames of a little-endian pcap file of Ethernet or raw IP.
pub fn frames(path: &Path) -> Vec<Frame> {
    let whole = fs::read(path).unwrap();
    let word = |bytes: &[u8], at: usize| u32::from_le_bytes(bytes[at..at + 4].try_into().unwrap());
    let link_header = if word(&whole, 20) == RAW_IP { 0 } else { 14 };
    let (mut rest, mut frames) = (&whole[FILE_HEADER..], Vec::new());
    while !rest.is_empty() {
        let record = rest.split_off(..RECORD_HEADER + word(rest, 8) as usize).unwrap();
        let micros = u64::from(word(record, 0)) * 1_000_000 + u64::from(word(record, 4));
        frames.push((micros, record[RECORD_HEADER + link_header..].to_vec()));
    }
    frames
}

/// A pcap file of raw IP.
pub fn raw(frames: &[Frame]) -> Vec<u8> {
    let mut file = of(&[]);
    for (micros, packet) in frames {
        let length = packet.len() as u64;
        let header = [micros / 1_000_000, micros % 1_000_000, length, length];
        file.extend(header.map(|field| (field as u32).to_le_bytes()).concat());
        file.extend(packet);
    }
    file
}

/// A pcapng block. `words` are its first fields; `rest` is padded.
pub fn block(kind: u32, words: &[u32], rest: &[u8]) -> Vec<u8> {
    let mut body: Vec<u8> = words.iter().flat_map(|word| word.to_le_bytes()).collect();
    body.extend(rest);
    body.resize(body.len().next_multiple_of(4), 0);
    let length = (body.len() as u32 + 12).to_le_bytes();
    [&kind.to_le_bytes()[..], &length, &body, &length].concat()
}

/// A pcapng file with two interfaces of raw IP. Each frame comes with the number of its own.
pub fn pcapng(frames: &[(u32, Frame)]) -> Vec<u8> {
    let mut file = block(0x0A0D_0D0A, &[0x1A2B_3C4D, 1, u32::MAX, u32::MAX], &[]);
    file.extend(block(1, &[RAW_IP, 0], &[]).repeat(2));
    for (interface, (micros, packet)) in frames {
        let length = packet.len() as u32;
        let words = [*interface, (micros >> 32) as u32, *micros as u32, length, length];
        file.extend(block(6, &words, packet));
    }
    file
}

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}
