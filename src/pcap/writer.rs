//! Writing datagrams as a capture.

use std::io::{self, ErrorKind, Write};
use std::net::SocketAddrV4;

use etherparse::{IpHeaders, IpNumber, Ipv4Header, PacketBuilder};

use super::classic::MICROSECOND_MAGIC;
use super::link::LinkType;
use crate::time::Time;

const MAX_PACKET: u32 = 65_535;
const MAX_PAYLOAD: usize = 65_507;
const TIME_TO_LIVE: u8 = 64;

/// Writes classic pcap of raw IPv4, with one write for each datagram: give it a `BufWriter`.
pub struct Writer<W: Write> {
    output: W,
    record: Vec<u8>,
    /// Differs between packets, so that a message sent twice is not read as one captured twice.
    identification: u16,
}

impl<W: Write> Writer<W> {
    /// Writes the file header.
    pub fn new(mut output: W) -> io::Result<Self> {
        let version_2_4 = 2 | 4 << 16;
        let header = [MICROSECOND_MAGIC, version_2_4, 0, 0, MAX_PACKET, LinkType::RAW.0.into()];
        output.write_all(header.map(u32::to_le_bytes).as_flattened())?;
        Ok(Self { output, record: Vec::new(), identification: 0 })
    }

    /// Adds a datagram. One that UDP cannot carry is `InvalidInput`, and leaves the file sound.
    pub fn write(
        &mut self,
        time: Time,
        src: SocketAddrV4,
        dst: SocketAddrV4,
        payload: &[u8],
    ) -> io::Result<()> {
        if payload.len() > MAX_PAYLOAD {
            let cause = format!("UDP carries {MAX_PAYLOAD} bytes at most, not {}", payload.len());
            return Err(io::Error::new(ErrorKind::InvalidInput, cause));
        }
        self.identification = self.identification % u16::MAX + 1;
        let (from, to) = (src.ip().octets(), dst.ip().octets());
        let ip =
            Ipv4Header::new(0, TIME_TO_LIVE, IpNumber::UDP, from, to).map_err(io::Error::other)?;
        let ip = Ipv4Header { identification: self.identification, ..ip };
        let packet =
            PacketBuilder::ip(IpHeaders::Ipv4(ip, Default::default())).udp(src.port(), dst.port());
        let length = packet.size(payload.len()) as u32;
        let header = [time.second(), time.since_epoch().subsec_micros(), length, length];
        self.record.clear();
        self.record.extend_from_slice(header.map(u32::to_le_bytes).as_flattened());
        packet.write(&mut self.record, payload).map_err(io::Error::other)?;
        self.output.write_all(&self.record)
    }

    pub fn flush(&mut self) -> io::Result<()> {
        self.output.flush()
    }
}
