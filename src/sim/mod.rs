//! Generated networks, and the virtual clock.

mod ideal;
mod internet;
mod loopback;
mod network;
mod population;
mod presence;
mod responder;
mod rough;
mod scenario;
mod swarm;
mod virtual_driver;

#[cfg(test)]
mod tests;

pub use ideal::simulate_static;
pub use internet::{DemoNetwork, Internet};
pub use loopback::{LoopbackServer, beside};
pub use network::Network;
pub use responder::Responder;
#[cfg(test)]
pub use rough::Quirk;
pub use scenario::{ByGroup, Group, Scenario};
pub use swarm::{
    Churn, ChurnRun, MEASURED_WINDOWS, Observed, Sessions, WARMUP_WINDOWS, grow_network,
    simulate_churn,
};
pub use virtual_driver::{IN_MEMORY_WINDOW, VirtualDriver};
