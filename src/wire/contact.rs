//! The record by which one node tells another about a third.

use std::net::{Ipv4Addr, SocketAddrV4};

use serde::Serialize;

use crate::id::Id;

/// A node's ID, address and protocol version, as listed in replies and in nodes.dat.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
pub struct Contact {
    /// The node's KAD ID.
    pub id: Id,
    /// Its address.
    pub ip: Ipv4Addr,
    /// The port that takes KAD datagrams.
    pub udp_port: u16,
    /// The port for file transfers and firewall checks.
    pub tcp_port: u16,
    /// The KAD version that it announced; 0 where the source does not say.
    pub version: u8,
}

impl Contact {
    /// The size of a contact in packets and files.
    pub(crate) const WIRE_LEN: usize = 25;

    /// Where datagrams for this node go.
    pub const fn address(&self) -> SocketAddrV4 {
        SocketAddrV4::new(self.ip, self.udp_port)
    }

    #[inline]
    pub(crate) fn from_wire(bytes: &[u8; Self::WIRE_LEN]) -> Self {
        let [id @ .., d, c, b, a, udp_low, udp_high, tcp_low, tcp_high, version] = *bytes;
        Self {
            id: Id::from_wire(id),
            ip: Ipv4Addr::from_bits(u32::from_le_bytes([d, c, b, a])),
            udp_port: u16::from_le_bytes([udp_low, udp_high]),
            tcp_port: u16::from_le_bytes([tcp_low, tcp_high]),
            version,
        }
    }

    #[inline]
    pub(crate) fn to_wire(self) -> [u8; Self::WIRE_LEN] {
        let mut bytes = [0; Self::WIRE_LEN];
        bytes[..16].copy_from_slice(&self.id.to_wire());
        bytes[16..20].copy_from_slice(&self.ip.to_bits().to_le_bytes());
        bytes[20..22].copy_from_slice(&self.udp_port.to_le_bytes());
        bytes[22..24].copy_from_slice(&self.tcp_port.to_le_bytes());
        bytes[24] = self.version;
        bytes
    }
}
