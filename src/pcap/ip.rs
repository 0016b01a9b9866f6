//! Link layers, IPv4 and UDP: each frame becomes a datagram, part of one, or a count.

use std::collections::BTreeMap;
use std::fmt;
use std::net::SocketAddrV4;

use etherparse::{IpNumber, Ipv4HeaderSlice, UdpHeader, UdpHeaderSlice};
use serde::Serialize;

use super::fragments::{Fragment, Reassembler};
use crate::time::Time;

/// A complete UDP datagram over IPv4.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Datagram<'a> {
    /// Wireshark's number, from 1, for the frame that completed the datagram.
    pub frame: u64,
    pub time: Time,
    pub src: SocketAddrV4,
    pub dst: SocketAddrV4,
    pub payload: &'a [u8],
    pub sighting: Sighting,
}

/// What tells a datagram that was captured twice from one that was sent twice.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sighting {
    pub interface: u32,
    /// From the IP header. Some senders always put 0.
    pub identification: u16,
    pub time_to_live: u8,
}

/// What a capture held.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct ReadSummary {
    /// Captured packets of any kind.
    pub frames: u64,
    /// The datagrams handed over, plus the `incomplete` ones. Duplicates are not among them.
    pub udp_datagrams: u64,
    /// Datagrams that were cut by the snap length or lack a fragment.
    pub incomplete: u64,
    /// Frames of any kind that the capture itself says it lost. Only pcapng records them.
    pub dropped: u64,
    /// Further copies of a datagram, which were left out.
    pub duplicates: u64,
    /// Those of `duplicates` that were seen on the other side of a NAT.
    pub translated: u64,
    /// Datagrams that were stored after a later one, and were put in their place.
    pub reordered: u64,
    /// How often time went back too far to be repaired.
    pub steps_back: u64,
    /// Files that were not read to their end, because they are cut short or damaged.
    pub damaged_files: u64,
    /// Unusually long pauses between files, where one may be missing.
    pub gaps: u64,
    pub not_ipv4: u64,
    pub not_udp: u64,
    /// Frames whose link, IP or UDP header is impossible, or ends before it shows the protocol.
    pub bad_headers: u64,
    /// Frames by the name of their link type.
    pub unsupported_link_types: BTreeMap<String, u64>,
    pub warnings: Vec<String>,
}

impl ReadSummary {
    /// Counts the datagrams that still lack a fragment when all files have been read.
    pub(super) fn add_unassembled(&mut self, fragments: &Reassembler) {
        self.incomplete += fragments.incomplete();
        self.udp_datagrams += fragments.incomplete();
    }

    /// Adds the counts and warnings of another capture.
    pub fn merge(&mut self, other: ReadSummary) {
        self.frames += other.frames;
        self.udp_datagrams += other.udp_datagrams;
        self.incomplete += other.incomplete;
        self.dropped = self.dropped.saturating_add(other.dropped);
        self.duplicates += other.duplicates;
        self.translated += other.translated;
        self.reordered += other.reordered;
        self.steps_back += other.steps_back;
        self.damaged_files += other.damaged_files;
        self.gaps += other.gaps;
        self.not_ipv4 += other.not_ipv4;
        self.not_udp += other.not_udp;
        self.bad_headers += other.bad_headers;
        for (name, frames) in other.unsupported_link_types {
            *self.unsupported_link_types.entry(name).or_default() += frames;
        }
        self.warnings.extend(other.warnings);
    }
}

#[derive(Default)]
pub struct Dissector {
    summary: ReadSummary,
    unsupported: BTreeMap<LinkType, u64>,
}

/// Why a frame gives no datagram.
enum Skip {
    UnsupportedLink,
    NotIpv4,
    NotUdp,
    BadHeader,
    Snapped,
    Fragment,
}

impl Dissector {
    #[inline]
    pub fn dissect<'a>(
        &mut self,
        frame: Frame<'a>,
        fragments: &'a mut Reassembler,
    ) -> Option<Datagram<'a>> {
        let summary = &mut self.summary;
        summary.frames += 1;
        match datagram(frame, fragments) {
            Ok(datagram) => {
                summary.udp_datagrams += 1;
                return Some(datagram);
            }
            Err(Skip::UnsupportedLink) => *self.unsupported.entry(frame.link).or_default() += 1,
            Err(Skip::NotIpv4) => summary.not_ipv4 += 1,
            Err(Skip::NotUdp) => summary.not_udp += 1,
            Err(Skip::BadHeader) => summary.bad_headers += 1,
            Err(Skip::Snapped) => summary.incomplete += 1,
            Err(Skip::Fragment) => {}
        }
        None
    }

    pub fn finish(self) -> ReadSummary {
        let mut summary = self.summary;
        summary.udp_datagrams += summary.incomplete;
        summary.unsupported_link_types =
            self.unsupported.iter().map(|(link, &frames)| (link.to_string(), frames)).collect();
        summary
    }
}

fn datagram<'a>(frame: Frame<'a>, fragments: &'a mut Reassembler) -> Result<Datagram<'a>, Skip> {
    let packet = match frame.link.network(frame.bytes).ok_or(Skip::BadHeader)? {
        Network::Ipv4(packet) => packet,
        Network::Other => return Err(Skip::NotIpv4),
        Network::UnsupportedLink => return Err(Skip::UnsupportedLink),
    };
    let ip = Ipv4HeaderSlice::from_slice(packet).map_err(|_| Skip::BadHeader)?;
    if ip.protocol() != IpNumber::UDP {
        return Err(Skip::NotUdp);
    }
    let captured = &packet[ip.slice().len()..];
    let mut length = match ip.total_len() {
        // Left for the network card to fill in.
        0 => captured.len(),
        total => usize::from(total).checked_sub(ip.slice().len()).ok_or(Skip::BadHeader)?,
    };
    let mut bytes = captured.get(..length).unwrap_or(captured);

    if ip.is_fragmenting_payload() {
        let start = usize::from(ip.fragments_offset().value()) * 8;
        let fragment = Fragment { start, end: start + length, last: !ip.more_fragments(), bytes };
        if !fragment.is_possible() {
            return Err(Skip::BadHeader);
        }
        let key = (ip.source_addr(), ip.destination_addr(), ip.identification());
        bytes = fragments.add(key, frame.time, &fragment).ok_or(Skip::Fragment)?;
        length = bytes.len();
    }

    if length < UdpHeader::LEN {
        return Err(Skip::BadHeader);
    }
    let udp = UdpHeaderSlice::from_slice(bytes).map_err(|_| Skip::Snapped)?;
    let end = usize::from(udp.length());
    if !(UdpHeader::LEN..=length).contains(&end) {
        return Err(Skip::BadHeader);
    }
    Ok(Datagram {
        frame: frame.number,
        time: frame.time,
        src: SocketAddrV4::new(ip.source_addr(), udp.source_port()),
        dst: SocketAddrV4::new(ip.destination_addr(), udp.destination_port()),
        payload: bytes.get(UdpHeader::LEN..end).ok_or(Skip::Snapped)?,
        sighting: Sighting {
            interface: frame.interface_key(),
            identification: ip.identification(),
            time_to_live: ip.ttl(),
        },
    })
}

/// One captured packet.
#[derive(Clone, Copy)]
pub struct Frame<'a> {
    pub number: u64,
    pub time: Time,
    /// The interface's number in a pcapng section; 0 in pcap.
    pub interface: u32,
    pub link: LinkType,
    pub bytes: &'a [u8],
}

impl Frame<'_> {
    /// Tells apart the interfaces of one capture, also those within Linux's `any`.
    #[inline]
    pub fn interface_key(&self) -> u32 {
        match (self.link, self.bytes) {
            (LinkType::LINUX_SLL2, &[_, _, _, _, a, b, c, d, ..]) => {
                self.interface << 16 ^ u32::from_be_bytes([a, b, c, d])
            }
            _ => self.interface,
        }
    }
}

/// What a frame carries.
pub enum Network<'a> {
    Ipv4(&'a [u8]),
    Other,
    UnsupportedLink,
}

/// A number from tcpdump's registry of link types.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct LinkType(pub u16);

impl LinkType {
    const NULL: Self = Self(0);
    const ETHERNET: Self = Self(1);
    /// Some programs store their system's own number for raw IP.
    const RAW_NATIVE: Self = Self(12);
    const RAW_OPENBSD: Self = Self(14);
    pub const RAW: Self = Self(101);
    const LOOP: Self = Self(108);
    const LINUX_SLL: Self = Self(113);
    const IPV4: Self = Self(228);
    const IPV6: Self = Self(229);
    const LINUX_SLL2: Self = Self(276);

    /// Looks past the link header, unless the frame ends inside it.
    #[inline]
    pub fn network(self, frame: &[u8]) -> Option<Network<'_>> {
        match self {
            Self::ETHERNET => by_ether_type(frame, 12, 14),
            Self::LINUX_SLL => by_ether_type(frame, 14, 16),
            Self::LINUX_SLL2 => by_ether_type(frame, 0, 20),
            Self::RAW | Self::RAW_NATIVE | Self::RAW_OPENBSD | Self::IPV4 | Self::IPV6 => {
                Some(if frame.first()? >> 4 == 4 { Network::Ipv4(frame) } else { Network::Other })
            }
            // AF_INET, in the byte order of the capturing host, which need not be the file's.
            Self::NULL | Self::LOOP => Some(match frame.split_first_chunk()? {
                ([2, 0, 0, 0] | [0, 0, 0, 2], packet) => Network::Ipv4(packet),
                _ => Network::Other,
            }),
            _ => Some(Network::UnsupportedLink),
        }
    }
}

#[inline]
fn by_ether_type(frame: &[u8], type_at: usize, header_length: usize) -> Option<Network<'_>> {
    const IPV4: u16 = 0x0800;
    const VLAN_TAGS: [u16; 3] = [0x8100, 0x88a8, 0x9100];
    const PPPOE_SESSION: u16 = 0x8864;

    let (header, mut rest) = frame.split_at_checked(header_length)?;
    let mut ether_type = u16::from_be_bytes([header[type_at], header[type_at + 1]]);
    while VLAN_TAGS.contains(&ether_type) {
        let (&[_, _, high, low], inner) = rest.split_first_chunk()?;
        (ether_type, rest) = (u16::from_be_bytes([high, low]), inner);
    }
    Some(match (ether_type, rest) {
        (IPV4, packet) | (PPPOE_SESSION, [_, _, _, _, _, _, 0x00, 0x21, packet @ ..]) => {
            Network::Ipv4(packet)
        }
        _ => Network::Other,
    })
}

/// Names the unsupported types that people are likely to bring.
impl fmt::Display for LinkType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = match self.0 {
            6 => "IEEE802_5",
            8 => "SLIP",
            9 => "PPP",
            10 => "FDDI",
            50 => "PPP_HDLC",
            51 => "PPP_ETHER",
            104 => "C_HDLC",
            105 => "IEEE802_11",
            117 => "PFLOG",
            119 => "IEEE802_11_PRISM",
            127 => "IEEE802_11_RADIOTAP",
            147..=162 => "USER",
            163 => "IEEE802_11_AVS",
            187 => "BLUETOOTH_HCI_H4",
            189 => "USB_LINUX",
            192 => "PPI",
            197 => "ERF",
            201 => "BLUETOOTH_HCI_H4_WITH_PHDR",
            220 => "USB_LINUX_MMAPPED",
            239 => "NFLOG",
            249 => "USBPCAP",
            252 => "WIRESHARK_UPPER_PDU",
            253 => "NETLINK",
            258 => "PKTAP",
            number => return write!(f, "{number}"),
        };
        write!(f, "{name} ({})", self.0)
    }
}
