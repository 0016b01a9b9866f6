//! Generated networks, and the virtual clock.

mod internet;
mod loopback;
mod network;
mod population;
mod presence;
mod responder;
mod virtual_driver;

#[cfg(test)]
mod tests;

pub use internet::{Internet, churning_network, describe};
pub use loopback::LoopbackServer;
pub use network::Network;
pub use responder::Responder;
pub use virtual_driver::VirtualDriver;
