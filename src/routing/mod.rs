//! Routing tables: their layouts and the diversity of their buckets.

pub mod diversity;
