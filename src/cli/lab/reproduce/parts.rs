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
use crate::kad::{BALANCED, DIVERSE, STANDARD, SchemeName, System};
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
    pub churn_warmup: Duration,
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
        churn_warmup: Duration::from_secs(4 * 3600),
        crawled_size: SIZE,
        measurement_runs: 40,
    };
    pub const QUICK: Self = Self {
        table_lookups: 300_000,
        sweep_lookups: 100_000,
        largest: 1_000_000,
        churn_size: 1000,
        churn_runs: 2,
        churn_warmup: Duration::from_secs(3600),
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

    fn three_schemes(&self, system: System, size: u32, lookups: u64) -> Vec<Cell> {
        let simulate = |scheme| self.simulate(scenario(system, scheme, size), lookups);
        Cell::compare(simulate(STANDARD), [DIVERSE, BALANCED].map(simulate))
    }

    fn churn(&self, mean_seconds: u64) -> Churn {
        Churn { warmup: self.effort.churn_warmup, ..Churn::new(Duration::from_secs(mean_seconds)) }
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
            for churn in SESSION_SECONDS.map(|mean| self.churn(mean)) {
                let case = |scheme| (scenario(system, scheme, self.effort.churn_size), churn);
                cases.extend([STANDARD, DIVERSE].map(case));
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
            cells.extend(Cell::compare(standard, simulations.next()));
        }
        Ok((vec![reproduction::table_two(&cells)], json!(cells)))
    }

    fn figure_three(&self) -> Result<Made> {
        let scenario = scenario(System::Kad, STANDARD, self.effort.crawled_size);
        let churn = self.churn(SESSION_SECONDS[1]);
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
        plan.schemes = [STANDARD, DIVERSE, BALANCED].map(crate::selection::named).into();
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
