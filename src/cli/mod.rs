//! The entry points of the programs.

mod crawler;
mod lab;
mod network;
mod output;
mod progress;
mod values;

pub use crawler::crawler;
pub use lab::lab;
