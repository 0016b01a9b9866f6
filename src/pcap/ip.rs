//! IPv4 and UDP: each frame becomes a datagram, part of one, or a count.

use std::collections::BTreeMap;
use std::net::SocketAddrV4;

use etherparse::{IpNumber, Ipv4HeaderSlice, UdpHeader, UdpHeaderSlice};

use super::fragments::{Fragment, Reassembler};
use super::link::{Frame, LinkType, Network};
use super::reader::{Datagram, ReadSummary, Sighting};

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
