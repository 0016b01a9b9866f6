//! The arguments that describe churn.

use std::time::Duration;

use anyhow::Result;

use crate::cli::generated::LikeArgs;
use crate::cli::output::usage;
use crate::cli::values;
use crate::experiment::MAX_CHURN_NODES;
use crate::report::number;
use crate::sim::{Churn, Sessions};

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Churn")]
pub struct ChurnArgs {
    /// Run full nodes that come and go, with sessions of this mean length, such as 10000s
    #[arg(long, value_name = "MEAN", value_parser = at_least_a_second)]
    churn: Option<Duration>,

    /// How the lengths of sessions and absences are distributed
    #[arg(long, ignore_case = true, default_value = "pareto", requires = "churn", value_parser = values::choice::<Sessions>())]
    sessions: Sessions,

    /// How long the grown network runs first [default: MEAN, at least 4h]
    #[arg(long, value_name = "T", requires = "churn", value_parser = values::duration)]
    warmup: Option<Duration>,

    /// The mean time between one node's lookups
    #[arg(long, value_name = "T", default_value = "1m", requires = "churn", value_parser = at_least_a_second)]
    lookup_interval: Duration,

    /// How often an idle node checks its table's timers; eMule's 1s is slower to simulate
    #[arg(long, value_name = "T", default_value = "1m", requires = "churn", value_parser = at_least_a_second)]
    timer_resolution: Duration,
}

impl ChurnArgs {
    /// Nodes with churn make their own buckets and stale contacts.
    pub fn refuse(&self, like: &LikeArgs) -> Result<()> {
        if self.churn.is_some() && like.is_given() {
            return Err(usage(
                "--like and --stale cannot be used with --churn, which grows the tables",
            ));
        }
        Ok(())
    }

    /// `None` without `--churn`.
    pub fn churn(&self, size: u32) -> Result<Option<Churn>> {
        let Self { churn, sessions, warmup, lookup_interval, timer_resolution } = *self;
        let Some(defaults) = churn.map(Churn::new) else { return Ok(None) };
        if size > MAX_CHURN_NODES {
            let most = number::count(MAX_CHURN_NODES.into());
            return Err(usage(format!(
                "--churn takes a --size of at most {most}: a node needs 40 kB or more"
            )));
        }
        if timer_resolution > defaults.timer_resolution {
            return Err(usage("--timer-resolution is at most 1m, the period of a bucket's timer"));
        }
        let warmup = warmup.unwrap_or(defaults.warmup);
        Ok(Some(Churn { sessions, warmup, lookup_interval, timer_resolution, ..defaults }))
    }
}

fn at_least_a_second(text: &str) -> Result<Duration, String> {
    let duration = values::duration(text)?;
    if duration.as_secs() == 0 { Err("at least 1s".into()) } else { Ok(duration) }
}
