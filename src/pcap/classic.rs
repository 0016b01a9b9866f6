//! Reads and writes the classic pcap container.
//!
//! The pcap-file crate is not used: it refuses Kuznetzov's variant, loses all but the first of
//! files joined with `cat`, and reads the zeros that a crash leaves as packets.

use std::io::{self, ErrorKind, Write};
use std::net::SocketAddrV4;
use std::ops::ControlFlow;
use std::time::Duration;

use etherparse::{IpHeaders, IpNumber, Ipv4Header, PacketBuilder};

use super::input::{Input, Order, ReadError};
use super::ip::{Frame, LinkType};
use crate::time::Time;

const MICROSECOND_MAGIC: u32 = 0xa1b2_c3d4;
const NANOSECOND_MAGIC: u32 = 0xa1b2_3c4d;
/// Kuznetzov's variant, which home routers write, has eight more bytes before each packet.
const MODIFIED_MAGIC: u32 = 0xa1b2_cd34;
const FILE_HEADER: usize = 24;
const VERSION: u16 = 2;

/// What the magic number says about the records.
#[derive(Clone, Copy)]
pub struct Layout {
    order: Order,
    nanos_per_tick: u64,
    record_header: usize,
}

impl Layout {
    #[inline]
    pub fn of(start: &[u8]) -> Option<Self> {
        [(MICROSECOND_MAGIC, 1000, 16), (NANOSECOND_MAGIC, 1, 16), (MODIFIED_MAGIC, 1000, 24)]
            .into_iter()
            .find_map(|(magic, nanos_per_tick, record_header)| {
                Some(Self { order: Order::of(start, magic)?, nanos_per_tick, record_header })
            })
    }
}

/// Reads records, and can go on after a break or a wait.
pub struct Parser {
    layout: Layout,
    /// Known once the file header has been read.
    link: Option<LinkType>,
    number: u64,
}

impl Parser {
    pub fn new(layout: Layout) -> Self {
        Self { layout, link: None, number: 0 }
    }

    #[inline]
    pub fn read(
        &mut self,
        input: &mut Input<'_>,
        mut each: impl FnMut(Frame<'_>) -> ControlFlow<()>,
    ) -> Result<ControlFlow<()>, ReadError> {
        loop {
            let Some(link) = self.link else {
                if self.read_file_header(input)? {
                    continue;
                }
                break;
            };
            let (Layout { order, nanos_per_tick, record_header }, offset) =
                (self.layout, input.offset());
            let Some(header) = input.peek(record_header)? else { break };
            // `cat` joins files with their headers. As a time, a magic number is in the 2050s.
            if let Some(layout) = Layout::of(header).filter(|it| it.order.u16(header, 4) == VERSION)
            {
                (self.layout, self.link) = (layout, None);
                continue;
            }
            if header[..16] == [0; 16] {
                let cause = "zeros stand where a record should, as after a crash".into();
                return Err(ReadError::Corrupt { offset, cause });
            }
            let length = record_header.saturating_add(order.u32(header, 8) as usize);
            let Some(record) = input.take(length)? else { break };
            let fraction = u64::from(order.u32(record, 4)) * nanos_per_tick / 1000;
            let micros = u64::from(order.u32(record, 0)) * 1_000_000 + fraction;
            let (time, bytes) =
                (Time::ZERO + Duration::from_micros(micros), &record[record_header..]);
            self.number += 1;
            if each(Frame { number: self.number, time, interface: 0, link, bytes }).is_break() {
                return Ok(ControlFlow::Break(()));
            }
        }
        Ok(ControlFlow::Continue(()))
    }

    /// False if the stream ends inside it.
    #[cold]
    fn read_file_header(&mut self, input: &mut Input<'_>) -> Result<bool, ReadError> {
        let (order, offset) = (self.layout.order, input.offset());
        let Some(header) = input.take(FILE_HEADER)? else { return Ok(false) };
        let version = order.u16(header, 4);
        if version != VERSION {
            let cause = format!("pcap version {version} is unknown");
            return Err(ReadError::Corrupt { offset: offset + 4, cause });
        }
        // The upper half of the field describes the frame check sequence.
        self.link = Some(LinkType(order.u32(header, 20) as u16));
        Ok(true)
    }
}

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
