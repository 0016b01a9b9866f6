//! The paper's live experiment.

mod link;
mod record;
mod run;

pub use record::{Exclusion, Gap, LookupRecord, Record, Sample};
pub use run::{Plan, Run, Status};
