//! Generated networks, and the virtual clock.

mod loopback;
mod network;
mod population;
mod responder;
mod virtual_driver;

#[cfg(test)]
mod tests;

pub use loopback::LoopbackServer;
pub use network::Network;
pub use responder::Responder;
pub use virtual_driver::VirtualDriver;
