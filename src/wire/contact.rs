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
    /// Where datagrams for this node go.
    pub const fn address(&self) -> SocketAddrV4 {
        SocketAddrV4::new(self.ip, self.udp_port)
    }
}
