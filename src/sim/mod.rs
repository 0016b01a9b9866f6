//! Generated networks, and the virtual clock.

mod crawled;
mod events;
mod internet;
mod like;
mod loopback;
mod network;
mod presence;
mod responder;
mod rough;
mod round_trips;
mod rounds;
mod scenario;
mod tables;
mod turnover;
mod virtual_driver;
mod visitors;

pub use crawled::Crawled;
#[cfg(test)]
pub use events::simulate_churn;
pub use events::{
    Churn, ChurnRun, DRAIN, EventSimulator, HELLO_INTERVAL, Observed, Sessions, Watch,
};
pub use internet::{DemoNetwork, Internet};
pub use like::Like;
pub use loopback::{LoopbackServer, serve_while};
pub use network::Network;
pub use responder::Responder;
#[cfg(test)]
pub use rough::Quirk;
pub use round_trips::RoundTrips;
pub use rounds::{StaticCounts, simulate_static};
pub use scenario::{ByGroup, Group, HopRule, Scenario, StaticSetting};
pub use tables::nodes_with_stale;
pub use turnover::Turnover;
#[cfg(test)]
pub use virtual_driver::{DeliveryQueue, OWN_ADDRESS, World};
pub use virtual_driver::{IN_MEMORY_WINDOW, VirtualDriver};
