//! The runs of a simulation, each in a network of its own.

use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use anyhow::Result;
use rayon::prelude::*;

use crate::kad::HopCounts;
use crate::random;
use crate::selection::NoIdealBucket;
use crate::sim::{self, ByGroup, Churn, ChurnRun, Network, Scenario};

/// Runs go side by side only while they have no more whole nodes than this: about 4 GB.
const MAX_NODES_AT_ONCE: u32 = 100_000;

/// Is told how much is done, and of how much.
pub type OnProgress<'a> = &'a (dyn Fn(u64, u64) + Sync);

/// The same for every scheme, so that they are compared on the same IDs and sessions.
fn seed_of_run(seed: u64, run: u32) -> u64 {
    random::derive(seed, &[14, run.into()])
}

/// Shares the lookups among the runs.
pub fn static_runs(
    scenario: &Scenario,
    runs: u32,
    lookups: u64,
    seed: u64,
    progress: OnProgress,
) -> Result<Vec<ByGroup<HopCounts>>, NoIdealBucket> {
    let run = |run: u32| {
        progress(run.into(), runs.into());
        let share = (lookups + u64::from(run)) / u64::from(runs);
        sim::simulate_static(scenario, share, seed_of_run(seed, run))
    };
    (0..runs).map(run).collect()
}

/// The runs of each case, in the order of the cases. Progress is in simulated seconds.
pub fn churn_runs(
    cases: &[(Scenario, Churn)],
    runs: u32,
    seed: u64,
    progress: OnProgress,
) -> Result<Vec<Vec<ChurnRun>>> {
    let length = |(_, churn): &(Scenario, Churn)| churn.warmup + churn.duration;
    let advance = adding_up(cases.iter().map(length).sum::<Duration>() * runs, progress);
    let largest = cases.iter().map(|(scenario, _)| scenario.size).max().unwrap_or(1);
    let threads = rayon::current_num_threads().min((MAX_NODES_AT_ONCE / largest).max(1) as usize);
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build()?;

    let jobs = (0..cases.len()).flat_map(|case| (0..runs).map(move |run| (case, run)));
    let simulate = |(case, run): (usize, u32)| {
        let (scenario, churn) = &cases[case];
        Ok(((case, run), sim::simulate_churn(scenario, churn, seed_of_run(seed, run), &advance)?))
    };
    let mut results: Vec<_> =
        pool.install(|| jobs.par_bridge().map(simulate).collect::<Result<_>>())?;
    results.sort_by_key(|&(job, _)| job);
    let mut results = results.into_iter().map(|(_, run)| run);
    Ok(cases.iter().map(|_| results.by_ref().take(runs as usize).collect()).collect())
}

/// The network of the first run, as it stands after the warm-up.
pub fn grow(
    scenario: &Scenario,
    churn: &Churn,
    seed: u64,
    progress: OnProgress,
) -> Result<Network> {
    let advance = adding_up(churn.warmup, progress);
    Ok(sim::grow_network(scenario, churn, seed_of_run(seed, 0), &advance)?)
}

fn adding_up(total: Duration, progress: OnProgress) -> impl Fn(Duration) + Sync {
    let done_ms = AtomicU64::new(0);
    move |step| {
        let step = step.as_millis() as u64;
        progress((done_ms.fetch_add(step, Ordering::Relaxed) + step) / 1000, total.as_secs());
    }
}
