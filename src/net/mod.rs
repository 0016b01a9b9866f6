//! The real network: the UDP driver, and the fence and rate cap in front of it.

mod fence;
mod gate;
mod inbox;
mod interrupt;
mod recorder;
mod udp;

pub use fence::{Fence, LOOPBACK};
pub use gate::Gate;
pub use inbox::LARGEST_DATAGRAM;
pub use interrupt::Interrupt;
pub use recorder::Recorder;
pub use udp::{UdpDriver, roomy_socket};
