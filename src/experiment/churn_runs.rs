//! Runs networks with churn: as many at once as fit the memory, on all cores.

use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use anyhow::{Result, bail, ensure};
use rayon::prelude::*;

use super::{OnProgress, memory, seed_of_run};
use crate::analyze::churn::Steadiness;
use crate::net::Interrupt;
use crate::sim::{Churn, ChurnRun, DRAIN, EventSimulator, Network, Scenario, Watch};

/// With fewer, a thread would mostly wait for the others.
const MIN_NODES_PER_THREAD: u32 = 5000;

type Case = (Scenario, Churn);

/// The runs of each case, in the order of the cases. Progress is in simulated seconds.
///
/// After an interrupt, a case has the runs that all cases finished. If there are none, it has
/// what its first run got to, or no run. Cases that have runs can still be compared.
pub fn churn_runs(
    cases: &[Case],
    runs: u32,
    seed: u64,
    progress: OnProgress,
    interrupt: &Interrupt,
) -> Result<Vec<Vec<ChurnRun>>> {
    let work = |(scenario, churn): &Case| {
        EventSimulator::work(scenario.size, churn.warmup + churn.duration + DRAIN)
    };
    let progress = adding_up(cases.iter().map(work).sum::<Duration>() * runs, progress);
    let watch = Watch { progress: &progress, should_stop: &|| interrupt.is_raised() };
    if cases.iter().any(|(_, churn)| churn.until_steady) {
        let (simulators, windows) = run_until_steady(cases, runs, seed, &watch)?;
        ensure!(windows > 0, NOTHING_YET);
        let results =
            |case: &Vec<EventSimulator>| case.iter().map(|it| it.result(windows)).collect();
        return Ok(simulators.iter().map(results).collect());
    }

    let jobs: Vec<_> =
        (0..runs).flat_map(|run| (0..cases.len()).map(move |case| (run, case))).collect();
    let at_once = networks_that_fit(cases)?.min(jobs.len()).min(rayon::current_num_threads());
    let threads = threads_each(cases, at_once);
    let simulate = |&(run, case): &(u32, usize)| {
        let (scenario, churn) = &cases[case];
        let mut simulator = (!interrupt.is_raised())
            .then(|| EventSimulator::new(scenario, churn, seed_of_run(seed, run), threads))?;
        if simulator.run_until(churn.warmup + churn.duration + DRAIN, &watch) {
            return Some(((run, case), Ok(simulator.result(simulator.closed_windows()))));
        }
        (run == 0).then_some(((run, case), Err(Box::new(simulator))))
    };
    let pool = rayon::ThreadPoolBuilder::new().num_threads(at_once).build()?;
    let mut outcomes: Vec<_> =
        pool.install(|| jobs.iter().par_bridge().filter_map(simulate).collect());
    outcomes.sort_by_key(|&(job, _)| job);

    let mut results: Vec<Vec<_>> = cases.iter().map(|_| Vec::new()).collect();
    let mut stopped = Vec::new();
    for ((run, case), outcome) in outcomes {
        match outcome {
            Ok(result) if results[case].len() == run as usize => results[case].push(result),
            Ok(_) => {}
            Err(simulator) => stopped.push((case, simulator)),
        }
    }
    if let Some(common) = results.iter().map(Vec::len).filter(|&runs| runs > 0).min() {
        results.iter_mut().for_each(|runs| runs.truncate(common));
        return Ok(results);
    }
    stopped.retain(|(_, simulator)| simulator.closed_windows() > 0);
    let Some(windows) = stopped.iter().map(|(_, it)| it.closed_windows()).min() else {
        bail!(NOTHING_YET);
    };
    stopped.iter().for_each(|(case, simulator)| results[*case].push(simulator.result(windows)));
    Ok(results)
}

const NOTHING_YET: &str = "interrupted before the first figures; there is nothing to report";

/// Runs all networks side by side until every case is steady, so that all have one age. Also
/// returns how many windows that took.
fn run_until_steady(
    cases: &[Case],
    runs: u32,
    seed: u64,
    watch: &Watch,
) -> Result<(Vec<Vec<EventSimulator>>, usize)> {
    let networks = cases.len() * runs as usize;
    let fitting = networks_that_fit(cases)?;
    ensure!(
        networks <= fitting,
        "--warmup auto keeps all {networks} networks in memory, and only {fitting} fit; give fewer \
         --runs or a fixed --warmup"
    );
    let threads = threads_each(cases, networks);
    let start = |(scenario, churn): &Case| -> Vec<_> {
        (0..runs)
            .map(|run| EventSimulator::new(scenario, churn, seed_of_run(seed, run), threads))
            .collect()
    };
    let mut simulators: Vec<_> = cases.iter().map(start).collect();
    let mut windows = 0;
    for (end, windows_by_then) in cases[0].1.checks() {
        let all = simulators.par_iter_mut().flatten();
        let run = |simulator: &mut EventSimulator| {
            simulator.run_until(end + DRAIN, watch);
            simulator.closed_windows()
        };
        windows = all.map(run).min().unwrap_or(0).min(windows_by_then);
        let is_steady = |case: &Vec<EventSimulator>| {
            Steadiness::of(&case.iter().map(|it| it.result(windows)).collect::<Vec<_>>()).steady
        };
        if (watch.should_stop)() || simulators.iter().all(is_steady) {
            break;
        }
    }
    Ok((simulators, windows))
}

/// The network of the first run, as it stands after the warm-up.
pub fn grow(
    scenario: &Scenario,
    churn: &Churn,
    seed: u64,
    progress: OnProgress,
) -> Result<Network> {
    let progress = adding_up(EventSimulator::work(scenario.size, churn.warmup), progress);
    let watch = Watch { progress: &progress, should_stop: &|| false };
    let cases = [(scenario.clone(), *churn)];
    if churn.until_steady {
        return Ok(run_until_steady(&cases, 1, seed, &watch)?.0.remove(0).remove(0).freeze());
    }
    networks_that_fit(&cases)?;
    let threads = threads_each(&cases, 1);
    let mut simulator = EventSimulator::new(scenario, churn, seed_of_run(seed, 0), threads);
    simulator.run_until(churn.warmup, &watch);
    Ok(simulator.freeze())
}

/// At least one, or an error.
fn networks_that_fit(cases: &[Case]) -> Result<usize> {
    let needed = cases.iter().map(|(scenario, churn)| memory::needed(scenario, churn)).max();
    let (Some(needed), Some(free)) = (needed, memory::available()) else { return Ok(usize::MAX) };
    let gibibytes = |bytes: u64| bytes as f64 / f64::from(1 << 30);
    ensure!(
        needed <= free,
        "one such network needs about {:.1} GiB of memory, and {:.1} GiB are free; give a smaller \
         --size or a longer --lookup-interval",
        gibibytes(needed),
        gibibytes(free)
    );
    Ok((free / needed.max(1)) as usize)
}

/// Networks side by side never wait for each other, so each gets only the cores that are left.
fn threads_each(cases: &[Case], networks: usize) -> usize {
    let smallest = cases.iter().map(|(scenario, _)| scenario.size).min().unwrap_or(0);
    (rayon::current_num_threads() / networks).min((smallest / MIN_NODES_PER_THREAD) as usize).max(1)
}

fn adding_up(total: Duration, progress: OnProgress) -> impl Fn(Duration) + Sync {
    let done_ms = AtomicU64::new(0);
    move |step| {
        let step = step.as_millis() as u64;
        progress((done_ms.fetch_add(step, Ordering::Relaxed) + step) / 1000, total.as_secs());
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kad::{DIVERSE, STANDARD, System};

    const MINUTE: Duration = Duration::from_secs(60);

    /// Three runs of two schemes, one after another, interrupted when so many runs' work is done.
    fn interrupted_after(runs: f64) -> Result<Vec<Vec<ChurnRun>>> {
        let churn = Churn { warmup: 12 * MINUTE, duration: 12 * MINUTE, ..Churn::new(60 * MINUTE) };
        let cases = [STANDARD, DIVERSE].map(|it| (Scenario::built_in(System::Kad, it, 10), churn));
        let interrupt = Interrupt::default();
        let progress = |done, total| {
            if done as f64 >= runs * total as f64 / 6.0 {
                interrupt.raise();
            }
        };
        let pool = rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap();
        pool.install(|| churn_runs(&cases, 3, 1, &progress, &interrupt))
    }

    #[test]
    fn an_interrupt_keeps_what_can_still_be_compared() {
        let minutes = |runs: f64| -> Vec<Vec<_>> {
            let of = |run: &ChurnRun| (run.warmup().as_secs() / 60, run.duration().as_secs() / 60);
            interrupted_after(runs).unwrap().iter().map(|it| it.iter().map(of).collect()).collect()
        };
        assert!(interrupted_after(0.0).unwrap_err().to_string().contains("nothing to report"));
        // A run takes 24 min 50 s; its windows are 1 min long in the warm-up, and then 3 min.
        assert_eq!(minutes(0.22), [vec![(4, 1)], vec![]]);
        assert_eq!(minutes(0.8), [vec![(12, 6)], vec![]]);
        assert_eq!(minutes(1.5), [vec![(12, 12)], vec![]]);
        assert_eq!(minutes(3.5), [[(12, 12)]; 2]);
    }
}
