//! A KAD node.

pub mod envelope;
pub mod flood;
pub mod measure;
