//! `kad-lab simulate`

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use serde_json::json;

use super::churn::ChurnArgs;
use super::design::DesignArgs;
use crate::analyze::simulation::Simulation;
use crate::cli::output::{self, Merged};
use crate::cli::overwrite::Overwrite;
use crate::cli::progress::Progress;
use crate::cli::values;
use crate::experiment::{churn_runs, static_runs};
use crate::kad::STANDARD;
use crate::selection::Scheme;
use crate::sim::{Churn, Scenario};
use crate::store::{Provenance, Source};

const EXAMPLES: &str = "\
Examples:
  kad-lab simulate --system mdht --scheme diverse --size 10000
  kad-lab simulate --system kad --scheme balanced --size 10M --json
  kad-lab simulate --system kad --scheme diverse --size 300k --deployed 10%
  kad-lab simulate --system kad --scheme diverse --size 2000 --churn 10000s --out churn";

const STATIC_LOOKUPS: u64 = 1_000_000;
const STATIC_RUNS: u32 = 10;
const CHURN_RUNS: u32 = 4;
/// About 2 GB.
const MAX_NODES: u64 = 100_000_000;

/// Count the hops of lookups in a simulated network, with or without churn
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(flatten)]
    design: DesignArgs,
    /// How buckets choose their contacts
    #[arg(long, ignore_case = true, default_value = "standard", value_parser = values::scheme())]
    scheme: Arc<dyn Scheme>,

    /// Nodes online at a time
    #[arg(long, value_name = "N", default_value = "10000", value_parser = values::count(2..=MAX_NODES))]
    size: u64,

    /// The share of the nodes that use the scheme; the others use standard
    #[arg(long, value_name = "P", default_value = "1", value_parser = values::share)]
    deployed: f64,

    /// Lookups in all runs together; with --churn, about as many [default: 1M; with --churn, those of --duration]
    #[arg(long, value_name = "N", value_parser = values::count(1..=10_000_000_000_u64))]
    lookups: Option<u64>,

    /// Independent networks, over which the intervals are taken [default: 10; with --churn, 4]
    #[arg(long, value_name = "N", value_parser = values::count(1..=10_000_u32))]
    runs: Option<u32>,

    /// Fixes the result, whatever the number of threads
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,

    /// Receives the report and its plots
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,

    /// Print one JSON document instead of tables
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    overwrite: Overwrite,

    #[command(flatten)]
    churn: ChurnArgs,

    /// How long to measure after the warm-up [default: 20m]
    #[arg(long, value_name = "T", requires = "churn", conflicts_with = "lookups", value_parser = values::positive_duration)]
    duration: Option<Duration>,
}

pub fn run(args: Args) -> Result<()> {
    let provenance = Provenance::now(Source::Generated, Some(args.seed));
    let scenario = Scenario {
        design: args.design.design(args.scheme.name().parse()?)?,
        scheme: args.scheme.clone(),
        size: args.size as u32,
        deployed: args.deployed,
    };
    let churn = args.churn.churn(scenario.size)?;
    let runs = args.runs.unwrap_or(if churn.is_some() { CHURN_RUNS } else { STATIC_RUNS });
    if scenario.deployed < 1.0 && scenario.design.scheme == STANDARD {
        return Err(output::usage("--deployed needs a --scheme other than standard"));
    }
    if args.runs.zip(args.lookups).is_some_and(|(runs, lookups)| lookups < runs.into()) {
        return Err(output::usage("--lookups are shared among the --runs, and too few for them"));
    }
    let folder = args.overwrite.prepare(args.out.as_deref())?;
    let simulation = match churn {
        None => without_churn(&args, scenario, runs)?,
        Some(churn) => with_churn(&args, scenario, churn, runs)?,
    };
    let report = simulation.report(provenance.clone());
    let data = Merged { first: &simulation, second: json!({ "provenance": provenance }) };
    output::deliver(&report, &data, args.json, folder.as_ref())
}

fn without_churn(args: &Args, scenario: Scenario, runs: u32) -> Result<Simulation> {
    let progress = Progress::new();
    let show = |done, total| progress.show(done, total, format!("{done} of {total} runs"));
    let lookups = args.lookups.unwrap_or(STATIC_LOOKUPS);
    let runs = static_runs(&scenario, runs, lookups, args.seed, &show)?;
    Ok(Simulation::of_static(scenario, &runs))
}

fn with_churn(args: &Args, scenario: Scenario, mut churn: Churn, runs: u32) -> Result<Simulation> {
    let time_for = |lookups: u64| {
        let per_node = lookups as f64 / f64::from(runs) / f64::from(scenario.size);
        let seconds = churn.lookup_interval.as_secs_f64() * per_node;
        values::duration(&format!("{}ms", (1000.0 * seconds).ceil()))
            .map_err(|_| output::usage("so many --lookups would take over ten simulated years"))
    };
    churn.duration =
        args.lookups.map(time_for).transpose()?.or(args.duration).unwrap_or(churn.duration);
    let progress = Progress::new();
    let show = |done, total| progress.show_simulated(done, total);
    let results = churn_runs(&[(scenario.clone(), churn)], runs, args.seed, &show)?;
    Ok(Simulation::of_churn(scenario, &churn, &results[0]))
}
