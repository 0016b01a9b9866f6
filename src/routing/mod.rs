//! Routing tables: their layouts and the diversity of their buckets.

pub mod diversity;
mod layout;

pub use layout::{Layout, Region};
mod scheme;
pub use scheme::Scheme;
