//! Compares [schemes](crate::selection), yours among them, as the programs do: by [`Simulation`]
//! with and without churn, or by [`Measurement`] in a generated network or on a socket.

pub(crate) mod benchmark;

mod campaign;
mod churn_runs;
mod crawling;
mod in_step;
mod measuring;
mod memory;
mod monitoring;
mod session;
mod simulating;

#[cfg(test)]
mod fault_tests;
#[cfg(test)]
mod tests;

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, ensure};

pub(crate) use self::campaign::{Campaign, demo_driver};
pub(crate) use self::churn_runs::{churn_runs, grow};
pub(crate) use self::crawling::{crawl_in_memory, record_crawl, restore_crawl};
pub use self::measuring::Measurement;
pub(crate) use self::measuring::{
    bootstrap_order, check_addresses, default_rate, fresh_seed, open_sockets, source_behind,
};
pub(crate) use self::monitoring::record_rounds;
pub(crate) use self::session::{NobodyAnswered, Session};
pub use self::simulating::Simulation;
pub(crate) use self::simulating::{MAX_CHURN_NODES, MAX_STATIC_NODES, static_runs};
pub use crate::analyze::comparison::{Comparison, Gain};
pub use crate::error::Error;
use crate::kad::SchemeName;
use crate::selection::Scheme;

/// Far beyond any use, and far from overflowing a clock.
pub(crate) const MAX_DURATION: Duration = Duration::from_secs(10 * 365 * 86400);

/// Is told how much is done, and of how much.
pub(crate) type OnProgress<'a> = &'a (dyn Fn(u64, u64) + Sync);

/// The same for every scheme, so that they are compared on the same IDs and sessions.
fn seed_of_run(seed: u64, run: u32) -> u64 {
    crate::random::derive(seed, &[14, run.into()])
}

/// Results are keyed by these, so they must be plain and distinct.
pub(crate) fn scheme_names(schemes: &[Arc<dyn Scheme>]) -> Result<Vec<SchemeName>> {
    ensure!(!schemes.is_empty(), "there is no scheme to compare");
    let mut names = Vec::new();
    for scheme in schemes {
        let name = scheme.name().parse()?;
        ensure!(!names.contains(&name), "the scheme {} is named twice", scheme.name());
        names.push(name);
    }
    Ok(names)
}
