//! The entry points of the programs.

mod crawler;
mod output;

pub use crawler::crawler;
