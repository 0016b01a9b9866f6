//! The runs of a simulation, each in a network of its own.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};

use super::{Comparison, Error, MAX_DURATION, OnProgress, churn_runs, scheme_names, seed_of_run};
use crate::analyze::comparison::Compared;
use crate::analyze::simulation::{self, SimulatedSchemes};
use crate::kad::{Design, STANDARD, System};
use crate::net::Interrupt;
use crate::selection::{NoIdealBucket, Scheme};
use crate::sim::{self, ByGroup, Churn, RoundTrips, Scenario, StaticCounts, StaticSetting};
use crate::store::{Provenance, Source};

/// About 2 GB.
pub const MAX_STATIC_NODES: u32 = 100_000_000;
/// There are addresses for twice as many. Most machines run out of memory long before.
pub const MAX_CHURN_NODES: u32 = 8_000_000;

/// More would no longer be an attack on an honest network.
const MAX_ATTACKER_SHARE: f64 = 0.5;

/// Compares schemes by simulation, as `kad-lab simulate` does and with its defaults.
///
/// All schemes meet the same IDs, sessions and targets, so their gains are paired.
///
/// ```
/// use kadscope::experiment::Simulation;
/// use kadscope::selection::{Diverse, Standard};
///
/// let simulation = Simulation::new(10_000).scheme(Standard).scheme(Diverse::default());
/// let gain = simulation.lookups(20_000).run()?.gain("diverse", "standard");
/// assert!(gain.is_some_and(|gain| gain.percent > 0.0));
/// # Ok::<(), kadscope::experiment::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Simulation {
    /// Its scheme is replaced by each of `schemes` in turn.
    pub(crate) scenario: Scenario,
    pub(crate) schemes: Vec<Arc<dyn Scheme>>,
    pub(crate) runs: Option<u32>,
    pub(crate) lookups: u64,
    pub(crate) churn: Option<Churn>,
    pub(crate) seed: u64,
    /// Stops a simulation with churn, which then gives what it has.
    pub(crate) interrupt: Interrupt,
    latency: Option<PathBuf>,
    attackers: f64,
    /// A setting of churn that was given before [`Simulation::churn`].
    misplaced: Option<&'static str>,
}

impl Simulation {
    /// A KAD network with `size` nodes online at a time, and no churn.
    pub fn new(size: u32) -> Self {
        let scenario = Scenario::built_in(System::Kad, STANDARD, size);
        let (schemes, runs, churn, latency, misplaced) = Default::default();
        Self {
            scenario,
            schemes,
            runs,
            lookups: 1_000_000,
            churn,
            seed: 1,
            interrupt: Interrupt::default(),
            latency,
            attackers: 0.0,
            misplaced,
        }
    }

    /// Adds a scheme to those that are compared.
    pub fn scheme(mut self, scheme: impl Scheme) -> Self {
        self.schemes.push(Arc::new(scheme));
        self
    }

    /// The layout of the routing tables.
    pub fn system(mut self, system: System) -> Self {
        self.scenario.design = Design::new(system, STANDARD);
        self
    }

    /// The share of the nodes that use a scheme, from 0 to 1. The others use `standard`.
    pub fn deployed(mut self, share: f64) -> Self {
        self.scenario.deployed = share;
        self
    }

    /// Independent networks, over which the intervals are taken: 10, or 4 with churn.
    pub fn runs(self, runs: u32) -> Self {
        Self { runs: Some(runs), ..self }
    }

    /// Without churn, the lookups of all runs together: a million.
    pub fn lookups(self, lookups: u64) -> Self {
        Self { lookups, ..self }
    }

    /// Fixes the result, whatever the number of threads: 1.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Runs the client's own code in nodes that come and go, with sessions of this mean length.
    pub fn churn(self, mean_session: Duration) -> Self {
        Self { churn: Some(Churn::new(mean_session)), ..self }
    }

    /// After [`churn`](Self::churn): how long the grown network runs before it is measured. The
    /// default is the mean session, and at least four hours.
    pub fn warmup(self, warmup: Duration) -> Self {
        self.with_churn("warmup", |churn| Churn { warmup, ..churn })
    }

    /// After [`churn`](Self::churn): for how long it is measured, 20 minutes.
    pub fn duration(self, duration: Duration) -> Self {
        self.with_churn("duration", |churn| Churn { duration, ..churn })
    }

    /// After [`churn`](Self::churn): the mean time between one node's lookups, a minute.
    pub fn lookup_interval(self, lookup_interval: Duration) -> Self {
        self.with_churn("lookup_interval", |churn| Churn { lookup_interval, ..churn })
    }

    /// After [`churn`](Self::churn): a file with a square matrix of round trips in milliseconds.
    /// Each node is placed at one of its hosts. Without it, round trips are generated.
    pub fn latency(self, file: impl Into<PathBuf>) -> Self {
        Self { latency: Some(file.into()), ..self.with_churn("latency", |churn| churn) }
    }

    /// After [`churn`](Self::churn): the share of the nodes online that try to take over the
    /// others' tables, from 0 to 0.5. They are fast, never leave, and choose their IDs.
    pub fn attackers(self, share: f64) -> Self {
        Self { attackers: share, ..self.with_churn("attackers", |churn| churn) }
    }

    pub(crate) fn attacker_count(&self) -> Result<u32> {
        let (share, size) = (self.attackers, self.scenario.size);
        ensure!(
            (0.0..=MAX_ATTACKER_SHARE).contains(&share),
            "the share of attackers must be from 0 to {MAX_ATTACKER_SHARE}"
        );
        let count = (share * f64::from(size)).round() as u32;
        ensure!(
            count > 0 || share == 0.0,
            "a share of {share} of {size} nodes is less than one attacker"
        );
        Ok(count)
    }

    fn with_churn(self, setting: &'static str, change: impl Fn(Churn) -> Churn) -> Self {
        let misplaced = self.misplaced.or(self.churn.is_none().then_some(setting));
        Self { churn: self.churn.map(change), misplaced, ..self }
    }

    /// Runs it on all cores. With churn, 10,000 nodes take a minute or two for each run of each
    /// scheme.
    ///
    /// # Errors
    ///
    /// If a setting is out of range, the network would not fit the memory, the matrix cannot be read, the schemes' names are not plain
    /// and distinct, or without churn a scheme describes no ideal bucket.
    pub fn run(&self) -> Result<Comparison, Error> {
        let schemes = SimulatedSchemes::of(self.simulate(&|_, _| {}).map_err(Error::new)?);
        let provenance = Provenance::now(Source::Generated, Some(self.seed));
        Ok(Comparison(Compared::Simulated { schemes, provenance }))
    }

    pub(crate) fn run_count(&self) -> u32 {
        self.runs.unwrap_or(if self.churn.is_some() { 4 } else { 10 })
    }

    /// The figures of each scheme. Progress is in runs, or with churn in simulated seconds.
    pub(crate) fn simulate(&self, progress: OnProgress) -> Result<Vec<simulation::Simulation>> {
        self.check()?;
        let attackers = self.attacker_count()?;
        let round_trips = RoundTrips::read(self.latency.as_deref())?;
        let scenarios =
            scheme_names(&self.schemes)?.into_iter().zip(&self.schemes).map(|(name, scheme)| {
                let Scenario { design, size, deployed, .. } = self.scenario;
                // A share of standard nodes among standard nodes is all of them.
                let deployed = if name == STANDARD { 1.0 } else { deployed };
                Scenario {
                    design: Design { scheme: name, ..design },
                    scheme: scheme.clone(),
                    size,
                    deployed,
                    round_trips: round_trips.clone(),
                    attackers,
                    setting: self.scenario.setting.clone(),
                }
            });
        let runs = self.run_count();
        let Some(churn) = self.churn else {
            let simulate = |(place, scenario): (u64, Scenario)| {
                let show =
                    |done, runs| progress(place * runs + done, self.schemes.len() as u64 * runs);
                self.simulate_static(scenario, &show)
            };
            return (0..).zip(scenarios).map(simulate).collect();
        };
        let cases: Vec<_> = scenarios.map(|scenario| (scenario, churn)).collect();
        let results = churn_runs(&cases, runs, self.seed, progress, &self.interrupt)?;
        let figures = |((scenario, _), runs): (_, Vec<_>)| {
            let mut simulation = simulation::Simulation::of_churn(scenario, &churn, &runs);
            simulation.churn.as_mut()?.interrupted = self.interrupt.is_raised();
            (!runs.is_empty()).then_some(simulation)
        };
        Ok(cases.into_iter().zip(results).filter_map(figures).collect())
    }

    fn simulate_static(
        &self,
        scenario: Scenario,
        progress: OnProgress,
    ) -> Result<simulation::Simulation> {
        let simulate = |scenario: &Scenario, progress| -> Result<_> {
            let counts = static_runs(scenario, self.run_count(), self.lookups, self.seed, progress)
                .with_context(|| format!("cannot simulate {}", scenario.scheme.name()))?;
            Ok(simulation::Simulation::of_static(scenario.clone(), &counts))
        };
        let mut simulation = simulate(&scenario, progress)?;
        // In a network like a real one, the first question is what a single client would gain.
        let is_compared = self.schemes.len() > 1 && scenario.design.scheme != STANDARD;
        if is_compared && !scenario.setting.is_uniform() {
            let setting = StaticSetting { is_one_client: true, ..scenario.setting.clone() };
            let alone = Scenario { deployed: 1.0, setting, ..scenario };
            simulation.one_client = Some(simulate(&alone, &|_, _| {})?.all);
        }
        Ok(simulation)
    }

    fn check(&self) -> Result<()> {
        if let Some(setting) = self.misplaced {
            bail!("{setting} is a setting of churn; call churn first");
        }
        let Scenario { size, deployed, .. } = self.scenario;
        let largest = if self.churn.is_some() { MAX_CHURN_NODES } else { MAX_STATIC_NODES };
        ensure!((2..=largest).contains(&size), "the size must be from 2 to {largest}, not {size}");
        ensure!(
            sim::nodes_with_stale(size, self.scenario.setting.stale) <= MAX_STATIC_NODES.into(),
            "there may be at most {MAX_STATIC_NODES} nodes, stale ones included"
        );
        ensure!((0.0..=1.0).contains(&deployed), "the share deployed must be from 0 to 1");
        ensure!(self.run_count() > 0, "there must be a run");
        ensure!(self.lookups > 0, "there must be a lookup");
        let Some(churn) = self.churn else { return Ok(()) };
        let times = [churn.mean_session, churn.lookup_interval, churn.duration, churn.warmup];
        ensure!(
            times[..2].iter().all(|time| time.as_secs() > 0)
                && times.iter().all(|&time| time <= MAX_DURATION),
            "sessions and lookup intervals last at least a second, and nothing over ten years"
        );
        Ok(())
    }
}

/// Shares the lookups among the runs.
pub fn static_runs(
    scenario: &Scenario,
    runs: u32,
    lookups: u64,
    seed: u64,
    progress: OnProgress,
) -> Result<Vec<ByGroup<StaticCounts>>, NoIdealBucket> {
    let run = |run: u32| {
        progress(run.into(), runs.into());
        let share = (lookups + u64::from(run)) / u64::from(runs);
        sim::simulate_static(scenario, share, seed_of_run(seed, run))
    };
    (0..runs).map(run).collect()
}
