//! Link layers, of which only the way to the IPv4 header matters.

use std::fmt;

use crate::time::Time;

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
