//! The entry points of the programs.

mod client;
mod completions;
mod crawler;
mod export;
mod generated;
mod lab;
mod logging;
mod network;
mod output;
mod overwrite;
mod progress;
mod values;

pub use client::client;
pub use crawler::crawler;
pub use lab::lab;
