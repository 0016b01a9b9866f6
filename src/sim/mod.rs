//! Generated networks, and the virtual clock.

mod events;
mod internet;
mod loopback;
mod network;
mod presence;
mod responder;
mod rough;
mod round_trips;
mod rounds;
mod scenario;
mod tables;
mod virtual_driver;

pub use events::{
    Churn, ChurnRun, HELLO_INTERVAL, MEASURED_WINDOWS, Observed, Sessions, WARMUP_WINDOWS,
    grow_network, simulate_churn,
};
pub use internet::{DemoNetwork, Internet};
pub use loopback::{LoopbackServer, serve_while};
pub use network::Network;
pub use responder::Responder;
#[cfg(test)]
pub use rough::Quirk;
pub use round_trips::RoundTrips;
pub use rounds::simulate_static;
pub use scenario::{ByGroup, Group, Scenario};
#[cfg(test)]
pub use virtual_driver::{DeliveryQueue, OWN_ADDRESS, World};
pub use virtual_driver::{IN_MEMORY_WINDOW, VirtualDriver};
