//! Captures made and taken apart without the code under test.

use std::fs;
use std::net::SocketAddrV4;
use std::path::{Path, PathBuf};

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
