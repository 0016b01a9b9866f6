//! The paper's tables and figures as we find them, beside what it published.

mod cell;
mod churn;
mod diversity;
mod paper;
mod static_setting;
mod sweeps;

pub use cell::Cell;
pub use churn::table_two;
pub use diversity::figure_three;
pub use paper::{SESSION_SECONDS, SIZE};
pub use static_setting::{figure_five, table_one};
pub use sweeps::{gain_by_deployment, gain_by_size};
