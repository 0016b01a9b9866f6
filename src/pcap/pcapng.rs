//! The pcapng container.
//!
//! The pcap-file crate is not used: it rejects an interface for a malformed option that we do not
//! need, and so reads no packet of the public test file `test008`.

use std::ops::ControlFlow;
use std::time::Duration;

use super::input::{Input, Order, ReadError};
use super::ip::{Frame, LinkType};
use crate::time::Time;

pub const SECTION: u32 = 0x0a0d_0d0a;
const INTERFACE: u32 = 1;
const OBSOLETE_PACKET: u32 = 2;
const SIMPLE_PACKET: u32 = 3;
const STATISTICS: u32 = 5;
const ENHANCED_PACKET: u32 = 6;
/// Journal entries and custom blocks hold no packet, yet Wireshark gives them frame numbers.
const NUMBERED: [u32; 3] = [9, 0x0000_0bad, 0x4000_0bad];

const BYTE_ORDER_MAGIC: u32 = 0x1a2b_3c4d;
/// A block's type, and its length at both ends.
const FRAMING: usize = 12;
const MAX_INTERFACES: usize = 1 << 16;

const END_OF_OPTIONS: u16 = 0;
const TIME_RESOLUTION: u16 = 9;
const TIME_OFFSET: u16 = 14;
/// `epb_dropcount`: the packets lost since the one before.
const DROP_COUNT: u16 = 4;
/// `isb_ifdrop` and `isb_osdrop`: the packets lost since the capture began.
const INTERFACE_DROPS: u16 = 5;
const SYSTEM_DROPS: u16 = 7;
const MICROS: u128 = 1_000_000;

/// Reads blocks, and can go on after a break or a wait.
pub struct Parser {
    order: Order,
    /// Those of the current section.
    interfaces: Vec<Interface>,
    number: u64,
    /// Of the latest packet that had one. Simple packet blocks have none.
    time: Time,
    dropped_in_earlier_sections: u64,
}

impl Parser {
    pub fn new() -> Self {
        Self {
            order: Order::Little,
            interfaces: Vec::new(),
            number: 0,
            time: Time::ZERO,
            dropped_in_earlier_sections: 0,
        }
    }

    pub fn read(
        &mut self,
        input: &mut Input<'_>,
        mut each: impl FnMut(Frame<'_>) -> ControlFlow<()>,
    ) -> Result<ControlFlow<()>, ReadError> {
        loop {
            let offset = input.offset();
            let corrupt = |cause| ReadError::Corrupt { offset, cause };
            let Some(head) = input.peek(FRAMING)? else { break };
            let length = self.block_length(head).map_err(corrupt)?;
            let Some(block) = input.take(length)? else { break };
            if self.block(block).map_err(corrupt)?.is_some_and(|frame| each(frame).is_break()) {
                return Ok(ControlFlow::Break(()));
            }
        }
        Ok(ControlFlow::Continue(()))
    }

    /// The frames that the capture says it lost.
    pub fn dropped(&self) -> u64 {
        // Packet blocks and statistics report the same losses.
        let dropped = |it: &Interface| it.drops_by_packets.max(it.drops_by_statistics);
        let counts = self.interfaces.iter().map(dropped);
        counts.fold(self.dropped_in_earlier_sections, u64::saturating_add)
    }

    fn block_length(&mut self, head: &[u8]) -> Result<usize, String> {
        if self.order.u32(head, 0) == SECTION {
            self.order = Order::of(&head[8..], BYTE_ORDER_MAGIC)
                .ok_or("a section header lacks the byte-order mark")?;
        }
        let kind = self.order.u32(head, 0);
        let fixed_fields = match kind {
            SECTION => 16,
            INTERFACE => 8,
            SIMPLE_PACKET => 4,
            STATISTICS => 12,
            OBSOLETE_PACKET | ENHANCED_PACKET => 20,
            _ => 0,
        };
        let length = self.order.u32(head, 4) as usize;
        if length < FRAMING + fixed_fields || !length.is_multiple_of(4) {
            return Err(format!("a block of type {kind:#x} cannot be {length} bytes long"));
        }
        Ok(length)
    }

    fn block<'a>(&mut self, block: &'a [u8]) -> Result<Option<Frame<'a>>, String> {
        let (order, length) = (self.order, block.len());
        let repeated = order.u32(block, length - 4) as usize;
        if repeated != length {
            return Err(format!("a block starts with length {length} but ends with {repeated}"));
        }
        let body = &block[8..length - 4];
        match order.u32(block, 0) {
            ENHANCED_PACKET => return self.timed_packet(order.u32(body, 0), 0, body).map(Some),
            OBSOLETE_PACKET => {
                let drops = Some(order.u16(body, 2)).filter(|&drops| drops != u16::MAX);
                let (interface, drops) = (order.u16(body, 0).into(), drops.unwrap_or(0).into());
                return self.timed_packet(interface, drops, body).map(Some);
            }
            STATISTICS => {
                if let Some(interface) = self.interfaces.get_mut(order.u32(body, 0) as usize) {
                    let drops = sum_of(order, &body[12..], &[INTERFACE_DROPS, SYSTEM_DROPS]);
                    interface.drops_by_statistics = interface.drops_by_statistics.max(drops);
                }
            }
            SIMPLE_PACKET => return self.simple_packet(body).map(Some),
            SECTION => match order.u16(body, 4) {
                1 => {
                    self.dropped_in_earlier_sections = self.dropped();
                    self.interfaces.clear();
                }
                version => return Err(format!("pcapng version {version} is unknown")),
            },
            INTERFACE if self.interfaces.len() == MAX_INTERFACES => {
                return Err(format!("a section has more than {MAX_INTERFACES} interfaces"));
            }
            INTERFACE => self.interfaces.push(Interface::parse(order, body)?),
            kind if NUMBERED.contains(&kind) => self.number += 1,
            _ => {}
        }
        Ok(None)
    }

    fn timed_packet<'a>(
        &mut self,
        index: u32,
        drops: u64,
        body: &'a [u8],
    ) -> Result<Frame<'a>, String> {
        let interface = self.interface(index)?;
        let field = |at| self.order.u32(body, at);
        let length = field(12) as usize;
        let Some(bytes) = body[20..].get(..length) else {
            return Err(format!("a packet of {length} bytes overruns its block"));
        };
        self.time = interface.time(u64::from(field(4)) << 32 | u64::from(field(8)));
        let options = body.get(20 + length.next_multiple_of(4)..).unwrap_or_default();
        let drops = drops.max(sum_of(self.order, options, &[DROP_COUNT]));
        self.interfaces[index as usize].drops_by_packets =
            interface.drops_by_packets.saturating_add(drops);
        Ok(self.frame(index, interface.link, bytes))
    }

    fn simple_packet<'a>(&mut self, body: &'a [u8]) -> Result<Frame<'a>, String> {
        let interface = self.interface(0)?;
        // The captured length is not stored, and padding must not pass for the missing bytes.
        let length = self.order.u32(body, 0).min(interface.snap_length) as usize;
        let padded = &body[4..];
        Ok(self.frame(0, interface.link, padded.get(..length).unwrap_or(padded)))
    }

    fn interface(&self, index: u32) -> Result<Interface, String> {
        let interface = self.interfaces.get(index as usize).copied();
        interface.ok_or_else(|| format!("a packet is from interface {index}, which is undeclared"))
    }

    fn frame<'a>(&mut self, interface: u32, link: LinkType, bytes: &'a [u8]) -> Frame<'a> {
        self.number += 1;
        Frame { number: self.number, time: self.time, interface, link, bytes }
    }
}

/// The code and value of each option. One that overruns its block has no value, and is the last.
fn options(order: Order, mut bytes: &[u8]) -> impl Iterator<Item = (u16, Option<&[u8]>)> {
    std::iter::from_fn(move || {
        let (head, rest) = bytes.split_at_checked(4)?;
        let (code, length) = (order.u16(head, 0), usize::from(order.u16(head, 2)));
        bytes = rest.get(length.next_multiple_of(4)..).unwrap_or_default();
        (code != END_OF_OPTIONS).then_some((code, rest.get(..length)))
    })
}

/// Adds up the counters with these codes. All ones stands for an unknown count.
fn sum_of(order: Order, bytes: &[u8], codes: &[u16]) -> u64 {
    options(order, bytes)
        .filter_map(|(code, value)| value.filter(|it| it.len() == 8 && codes.contains(&code)))
        .map(|value| order.u64(value, 0))
        .filter(|&count| count != u64::MAX)
        .fold(0, u64::saturating_add)
}

#[derive(Clone, Copy)]
struct Interface {
    link: LinkType,
    snap_length: u32,
    ticks_per_second: u128,
    offset_seconds: i64,
    drops_by_packets: u64,
    drops_by_statistics: u64,
}

impl Interface {
    fn parse(order: Order, body: &[u8]) -> Result<Self, String> {
        let mut interface = Self {
            link: LinkType(order.u16(body, 0)),
            snap_length: match order.u32(body, 4) {
                0 => u32::MAX,
                length => length,
            },
            ticks_per_second: MICROS,
            offset_seconds: 0,
            drops_by_packets: 0,
            drops_by_statistics: 0,
        };
        for (code, value) in options(order, &body[8..]) {
            let value =
                value.ok_or_else(|| format!("interface option {code} overruns its block"))?;
            let length = value.len();
            match (code, length) {
                (TIME_RESOLUTION, 1) => {
                    let base: u128 = if value[0] & 0x80 == 0 { 10 } else { 2 };
                    interface.ticks_per_second = base.saturating_pow((value[0] & 0x7f).into());
                }
                (TIME_OFFSET, 8) => interface.offset_seconds = order.i64(value, 0),
                (TIME_RESOLUTION | TIME_OFFSET, _) => {
                    return Err(format!("interface option {code} cannot be {length} bytes long"));
                }
                _ => {}
            }
        }
        Ok(interface)
    }

    fn time(&self, ticks: u64) -> Time {
        let micros = u128::from(ticks) * MICROS / self.ticks_per_second;
        let shifted =
            micros.saturating_add_signed(i128::from(self.offset_seconds) * MICROS as i128);
        Time::ZERO + Duration::from_micros(shifted.try_into().unwrap_or(u64::MAX))
    }
}
