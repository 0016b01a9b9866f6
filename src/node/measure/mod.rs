//! The paper's live experiment.

mod link;
mod record;
mod run;

pub use record::{Exclusion, Gap, Record, Sample};
pub use run::{Plan, Run, Status};
