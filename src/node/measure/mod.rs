//! The paper's live experiment.

mod record;
mod run;

pub use record::{LookupRecord, Record, Sample};
pub use run::{Plan, Run};
