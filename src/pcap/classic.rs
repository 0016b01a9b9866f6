//! The classic pcap container.
//!
//! The pcap-file crate is not used: it refuses Kuznetzov's variant, loses all but the first of
//! files joined with `cat`, and reads the zeros that a crash leaves as packets.

use std::ops::ControlFlow;
use std::time::Duration;

use super::input::{Input, Order};
use super::link::{Frame, LinkType};
use super::reader::ReadError;
use crate::time::Time;

pub const MICROSECOND_MAGIC: u32 = 0xa1b2_c3d4;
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
