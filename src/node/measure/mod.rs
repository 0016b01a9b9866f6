//! The paper's live experiment.

mod record;

pub use record::{LookupRecord, Record, Sample};
