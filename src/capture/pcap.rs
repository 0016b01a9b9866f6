//! The classic pcap container.

use std::ops::ControlFlow;
use std::time::Duration;

use super::ReadError;
use super::input::{Input, Order};
use super::link::{Frame, LinkType};
use crate::time::Time;

pub const MICROSECOND_MAGIC: u32 = 0xa1b2_c3d4;
const NANOSECOND_MAGIC: u32 = 0xa1b2_3c4d;
/// Kuznetzov's variant, which home routers write, has eight more bytes before each packet.
const MODIFIED_MAGIC: u32 = 0xa1b2_cd34;
const FILE_HEADER: usize = 24;

/// What the magic number says about the records.
#[derive(Clone, Copy)]
pub struct Layout {
    order: Order,
    nanos_per_tick: u64,
    record_header: usize,
}

impl Layout {
    pub fn of(start: &[u8]) -> Option<Self> {
        [(MICROSECOND_MAGIC, 1000, 16), (NANOSECOND_MAGIC, 1, 16), (MODIFIED_MAGIC, 1000, 24)]
            .into_iter()
            .find_map(|(magic, nanos_per_tick, record_header)| {
                Some(Self { order: Order::of(start, magic)?, nanos_per_tick, record_header })
            })
    }
}

pub fn read(
    input: &mut Input<'_>,
    Layout { order, nanos_per_tick, record_header }: Layout,
    mut each: impl FnMut(Frame<'_>) -> ControlFlow<()>,
) -> Result<ControlFlow<()>, ReadError> {
    let Some(header) = input.take(FILE_HEADER)? else { return Ok(ControlFlow::Continue(())) };
    let version = order.u16(header, 4);
    if version != 2 {
        let cause = format!("pcap version {version} is unknown");
        return Err(ReadError::Corrupt { offset: 4, cause });
    }
    // The upper half of the field describes the frame check sequence.
    let link = LinkType(order.u32(header, 20) as u16);

    let mut number = 0;
    while let Some(header) = input.peek(record_header)? {
        let length = record_header.saturating_add(order.u32(header, 8) as usize);
        let Some(record) = input.take(length)? else { break };
        let seconds = Duration::from_secs(order.u32(record, 0).into());
        let fraction = Duration::from_nanos(u64::from(order.u32(record, 4)) * nanos_per_tick);
        let time = Time::ZERO + seconds + fraction;
        number += 1;
        if each(Frame { number, time, link, bytes: &record[record_header..] }).is_break() {
            return Ok(ControlFlow::Break(()));
        }
    }
    Ok(ControlFlow::Continue(()))
}
