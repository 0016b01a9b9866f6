//! The real network: the UDP driver, and the address filter and rate cap in front of it.

mod address_filter;
mod inbox;
mod interrupt;
mod packet_filter;
mod recorder;
mod udp;

pub use address_filter::{AddressFilter, LOOPBACK};
pub use inbox::LARGEST_DATAGRAM;
pub use interrupt::Interrupt;
pub use packet_filter::PacketFilter;
pub use recorder::Recorder;
pub use udp::{UdpDriver, roomy_socket};
