//! A KAD node.

pub mod envelope;
pub mod flood;
pub mod index;
pub mod measure;
pub mod results;
pub mod tolerance;
