//! What is run for each table and figure.

use std::time::Duration;

use anyhow::{Context, Result};
use clap::ValueEnum;
use serde_json::{Value, json};

use crate::analyze::diversity::Analysis;
use crate::analyze::measurement::MeasurementAnalysis;
use crate::analyze::model::Bounds;
use crate::analyze::reproduction::{Cell, SESSION_SECONDS, SIZE};
use crate::analyze::simulation::Simulation;
use crate::cli::progress::Progress;
use crate::experiment::{Measurement, churn_runs, crawl_in_memory, grow, static_runs};
use crate::kad::{BALANCED, DIVERSE, PROXIMITY, STANDARD, SchemeName, System};
use crate::net::Interrupt;
use crate::report::{Section, reproduction};
use crate::sim::{Churn, Scenario};
use crate::store::{Provenance, Source};

/// The paper's count of live KAD.
const KAD_SIZE: u32 = 300_000;
const STATIC_RUNS: u32 = 10;
const SIZES: [u32; 9] =
    [1000, 3000, 10_000, 30_000, 100_000, 300_000, 1_000_000, 3_000_000, 10_000_000];
const SHARES: [f64; 6] = [0.1, 0.25, 0.5, 0.75, 0.9, 1.0];
const SCHEMES: [SchemeName; 4] = [STANDARD, DIVERSE, BALANCED, PROXIMITY];

const HOUR: Duration = Duration::from_secs(3600);
/// The paper states no rate.
const LOOKUP_INTERVAL: Duration = Duration::from_secs(600);
const FIG3_WARMUP: Duration = Duration::from_secs(4 * 3600);

/// A standard bucket grows more diverse as its contacts are replaced. The hops follow for longest
/// where a lookup meets many small buckets.
fn steady_warmup(system: System, mean_session_seconds: u64) -> Duration {
    let hours_for_10_000_s = match system {
        System::Mdht => 12,
        System::Imdht => 9,
        System::Kad => 5,
    };
    HOUR * hours_for_10_000_s * mean_session_seconds as u32 / 10_000
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Part {
    /// Hop counts without churn, and Fig. 5
    Table1,
    /// Hop counts with churn; by far the longest
    Table2,
    /// Diversity degrees, from a crawl of a grown network
    Fig3,
    /// The model's error bound, and Theorem 1
    Fig4,
    /// One client among standard nodes
    Fig6,
    /// Gain against the size of the network
    Size,
    /// Gain against the share deployed
    Deployment,
}

impl Part {
    pub fn name(self) -> String {
        format!("{self:?}").to_lowercase()
    }

    /// The first is that of its plots.
    pub fn sources(self) -> &'static [Source] {
        match self {
            Self::Table1 => &[Source::Generated, Source::Model],
            Self::Fig4 => &[Source::Model],
            _ => &[Source::Generated],
        }
    }
}

pub struct Effort {
    table_lookups: u64,
    sweep_lookups: u64,
    largest: u32,
    churn_size: u32,
    pub churn_runs: u32,
    /// In place of each network's own.
    pub churn_warmup: Option<Duration>,
    churn_duration: Duration,
    crawled_size: u32,
    measurement_runs: u32,
}

impl Effort {
    pub const FULL: Self = Self {
        table_lookups: 2_000_000,
        sweep_lookups: 500_000,
        largest: 10_000_000,
        churn_size: SIZE,
        churn_runs: 3,
        churn_warmup: None,
        // Nodes that joined together probe together, every two hours.
        churn_duration: Duration::from_secs(2 * 3600),
        crawled_size: SIZE,
        measurement_runs: 40,
    };
    pub const QUICK: Self = Self {
        table_lookups: 300_000,
        sweep_lookups: 100_000,
        largest: 1_000_000,
        churn_size: 1000,
        churn_runs: 2,
        churn_warmup: Some(HOUR),
        churn_duration: HOUR,
        crawled_size: 2000,
        measurement_runs: 10,
    };
}

pub struct Reproduction {
    pub effort: Effort,
    pub seed: u64,
    pub provenance: Provenance,
}

/// A part's sections, and its figures as JSON.
type Made = (Vec<Section>, Value);

impl Reproduction {
    pub fn make(&self, part: Part) -> Result<Made> {
        Ok(match part {
            Part::Table1 => self.table_one(),
            Part::Table2 => self.table_two()?,
            Part::Fig3 => self.figure_three()?,
            Part::Fig4 => figure_four(),
            Part::Fig6 => self.figure_six()?,
            Part::Size => self.by_size(),
            Part::Deployment => self.by_deployment(),
        })
    }

    fn simulate(&self, scenario: Scenario, lookups: u64) -> Simulation {
        let runs = static_runs(&scenario, STATIC_RUNS, lookups, self.seed, &|_, _| {})
            .expect("built-in schemes describe their ideal buckets");
        Simulation::of_static(scenario, &runs)
    }

    /// Without churn there are no round trips, so `proximity` is `diverse` and is left out.
    fn three_schemes(&self, system: System, size: u32, lookups: u64) -> Vec<Cell> {
        let simulate = |scheme| self.simulate(scenario(system, scheme, size), lookups);
        Cell::compare(simulate(STANDARD), [DIVERSE, BALANCED].map(simulate))
    }

    fn churn(&self, mean_seconds: u64, warmup: Duration) -> Churn {
        Churn {
            warmup: self.effort.churn_warmup.unwrap_or(warmup),
            duration: self.effort.churn_duration,
            lookup_interval: LOOKUP_INTERVAL,
            ..Churn::new(Duration::from_secs(mean_seconds))
        }
    }

    fn table_one(&self) -> Made {
        let rows =
            System::ALL.map(|system| self.three_schemes(system, SIZE, self.effort.table_lookups));
        let cells: Vec<_> = rows.into_iter().flatten().map(Cell::with_model).collect();
        (vec![reproduction::table_one(&cells), reproduction::figure_five(&cells)], json!(cells))
    }

    fn table_two(&self) -> Result<Made> {
        let mut cases = Vec::new();
        for system in System::ALL {
            for churn in SESSION_SECONDS.map(|mean| self.churn(mean, steady_warmup(system, mean))) {
                let case = |scheme| (scenario(system, scheme, self.effort.churn_size), churn);
                cases.extend(SCHEMES.map(case));
            }
        }
        let progress = Progress::new();
        let show = |done, total| progress.show_simulated(done, total);
        let results =
            churn_runs(&cases, self.effort.churn_runs, self.seed, &show, &Interrupt::default())?;
        let mut simulations = (cases.iter().zip(results))
            .map(|((scenario, churn), runs)| Simulation::of_churn(scenario.clone(), churn, &runs));
        let mut cells = Vec::new();
        while let Some(standard) = simulations.next() {
            cells.extend(Cell::compare(standard, simulations.by_ref().take(SCHEMES.len() - 1)));
        }
        Ok((vec![reproduction::table_two(&cells)], json!(cells)))
    }

    fn figure_three(&self) -> Result<Made> {
        let scenario = scenario(System::Kad, STANDARD, self.effort.crawled_size);
        let churn = self.churn(SESSION_SECONDS[1], FIG3_WARMUP);
        let progress = Progress::new();
        let network = grow(&scenario, &churn, self.seed, &|done, total| {
            progress.show_simulated(done, total)
        })?;
        let dir = scratch()?;
        crawl_in_memory(network, &self.provenance, dir.path())?;
        let crawl = Analysis::of(&[dir.path().into()])?;
        let section = reproduction::figure_three(&crawl, &scenario, &churn);
        Ok((vec![section], json!({ "groups": crawl.groups() })))
    }

    fn figure_six(&self) -> Result<Made> {
        let mut plan =
            Measurement::generated(KAD_SIZE).runs(self.effort.measurement_runs).seed(self.seed);
        plan.schemes = SCHEMES.map(crate::selection::named).into();
        let measurement = plan.conduct(scratch()?.path())?;
        let analysis = MeasurementAnalysis::of(&measurement);
        Ok((vec![analysis.figure_six()], json!(analysis)))
    }

    fn by_size(&self) -> Made {
        let sizes = SIZES.into_iter().filter(|&size| size <= self.effort.largest);
        let cases = System::ALL
            .into_iter()
            .flat_map(|system| sizes.clone().map(move |size| (system, size)));
        let cells: Vec<_> = cases
            .flat_map(|(system, size)| self.three_schemes(system, size, self.effort.sweep_lookups))
            .collect();
        (vec![reproduction::gain_by_size(&cells)], json!(cells))
    }

    fn by_deployment(&self) -> Made {
        let simulate = |scheme, deployed| {
            let scenario = Scenario { deployed, ..scenario(System::Kad, scheme, KAD_SIZE) };
            self.simulate(scenario, self.effort.table_lookups)
        };
        let others = [DIVERSE, BALANCED].map(|scheme| SHARES.map(|share| simulate(scheme, share)));
        let cells = Cell::compare(simulate(STANDARD, 1.0), others.into_iter().flatten());
        (vec![reproduction::gain_by_deployment(&cells)], json!(cells))
    }
}

fn figure_four() -> Made {
    let bounds = Bounds::compute();
    (bounds.sections().into(), json!(bounds))
}

fn scenario(system: System, scheme: SchemeName, size: u32) -> Scenario {
    Scenario::built_in(system, scheme, size)
}

fn scratch() -> Result<tempfile::TempDir> {
    tempfile::tempdir().context("cannot create a temporary folder")
}
