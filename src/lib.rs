//! Measuring eMule's KAD network.

pub mod files;
pub mod id;
pub mod wire;

mod machine;
mod prefetch;
mod random;
mod time;

mod capture;
mod crawl;
mod model;
mod net;
mod node;
mod routing;
mod sim;

mod store;

mod experiment;
mod report;

pub mod cli;

#[cfg(any(test, fuzzing))]
pub mod fuzzing;
