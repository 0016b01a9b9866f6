//! `kad-lab simulate`

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use serde_json::json;

use super::churn::ChurnArgs;
use super::design::DesignArgs;
use crate::analyze::simulation::SimulatedSchemes;
use crate::cli::generated::LikeArgs;
use crate::cli::output::{self, Merged, ReportArgs};
use crate::cli::progress::Progress;
use crate::cli::values;
use crate::experiment::{self, MAX_STATIC_NODES, scheme_names};
use crate::kad::{Layout, STANDARD};
use crate::net::Interrupt;
use crate::selection::Scheme;
use crate::sim::{Crawled, HopRule, Like, StaticSetting};
use crate::store::{Provenance, Source};

const DEFAULT_SIZE: u32 = 10_000;

const EXAMPLES: &str = "\
Examples:
  kad-lab simulate --system mdht --scheme standard,diverse --size 10000
  kad-lab simulate --system kad --scheme balanced --size 10M --json
  kad-lab simulate --system kad --scheme diverse --size 300k --deployed 10%
  kad-lab simulate --scheme standard,diverse --like monday/profile.json --size 300k
  kad-lab simulate --scheme standard,diverse --from monday
  kad-lab simulate --system kad --scheme diverse --size 2000 --churn 10000s --out churn";

/// Count the hops of lookups in a simulated network, with or without churn
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(flatten)]
    design: DesignArgs,
    /// How buckets choose their contacts. Several are compared on the same IDs, sessions and targets
    #[arg(long, value_name = "S,S", ignore_case = true, value_delimiter = ',', default_value = "standard", value_parser = values::scheme())]
    scheme: Vec<Arc<dyn Scheme>>,
    /// Nodes online at a time [default: 10000, or the size in a --like profile]
    #[arg(long, value_name = "N", value_parser = values::count(2..=MAX_STATIC_NODES))]
    size: Option<u32>,

    #[command(flatten)]
    like: LikeArgs,

    /// Run the lookups over the very tables of this full crawl
    #[arg(long, value_name = "CRAWL", conflicts_with_all = ["size", "like", "stale", "churn"])]
    from: Option<PathBuf>,

    /// What counts as a hop [default: measured with --from or a profile; among uniform buckets,
    /// wire with --stale and otherwise rounds]
    #[arg(long, ignore_case = true, conflicts_with = "churn", value_parser = values::choice::<HopRule>())]
    hops: Option<HopRule>,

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

    #[command(flatten)]
    output: ReportArgs,

    #[command(flatten)]
    churn: ChurnArgs,

    /// How long to measure after the warm-up [default: 20m]
    #[arg(long, value_name = "T", requires = "churn", conflicts_with = "lookups", value_parser = values::positive_duration)]
    duration: Option<Duration>,

    /// Place the nodes at the hosts of this square matrix of round trips, in milliseconds
    #[arg(long, value_name = "FILE", requires = "churn")]
    latency: Option<PathBuf>,

    /// The share of the nodes online, up to 50%, that are fast, never leave and choose their IDs
    #[arg(long, value_name = "P", requires = "churn", value_parser = values::share)]
    attackers: Option<f64>,
}

pub fn run(args: Args) -> Result<()> {
    let provenance = Provenance::now(Source::Generated, Some(args.seed));
    let mut simulation = plan(&args)?;
    if simulation.churn.is_some() {
        simulation.interrupt = Interrupt::listen()?;
    }
    let folder = args.output.folder()?;
    let progress = Progress::new();
    let results = simulation.simulate(&|done, total| match simulation.churn {
        Some(_) => progress.show_simulated(done, total),
        None => progress.show(done, total, format!("{done} of {total} runs")),
    })?;
    drop(progress);
    let second = json!({ "provenance": provenance });
    if let ([only], [_]) = (&results[..], &args.scheme[..]) {
        let data = Merged { first: only, second };
        return output::deliver(&only.report(provenance), &data, args.output.json, folder.as_ref());
    }
    let schemes = SimulatedSchemes::of(results);
    let data = Merged { first: &schemes, second };
    output::deliver(&schemes.report(provenance), &data, args.output.json, folder.as_ref())
}

fn plan(args: &Args) -> Result<experiment::Simulation> {
    let names = scheme_names(&args.scheme).map_err(|error| output::usage(error.to_string()))?;
    if args.deployed < 1.0 && names == [STANDARD] {
        return Err(output::usage("--deployed needs a --scheme other than standard"));
    }
    if args.runs.zip(args.lookups).is_some_and(|(runs, lookups)| lookups < runs.into()) {
        return Err(output::usage("--lookups are shared among the --runs, and too few for them"));
    }
    let design = args.design.design(STANDARD)?;
    let setting = static_setting(args, design.layout)?;
    let crawled_size = setting.crawled.as_ref().map(|crawled| crawled.size);
    let size = args.size.or(crawled_size).or(setting.like.size()).unwrap_or(DEFAULT_SIZE);
    let mut plan = experiment::Simulation::new(size).deployed(args.deployed).seed(args.seed);
    (plan.scenario.design, plan.scenario.setting) = (design, setting);
    (plan.schemes, plan.runs) = (args.scheme.clone(), args.runs);
    plan.lookups = args.lookups.unwrap_or(plan.lookups);
    plan.churn = args.churn.churn(size)?;
    if let Some(file) = &args.latency {
        plan = plan.latency(file);
    }
    if let Some(share) = args.attackers {
        plan = plan.attackers(share);
    }
    let attackers = plan.attacker_count().map_err(|error| output::usage(error.to_string()))?;
    let nodes = f64::from(plan.run_count()) * f64::from(size - attackers);
    if let Some(churn) = &mut plan.churn {
        let time_for = |lookups: u64| {
            let seconds = churn.lookup_interval.as_secs_f64() * (lookups as f64 / nodes);
            values::duration(&format!("{}ms", (1000.0 * seconds).ceil()))
                .map_err(|_| output::usage("so many --lookups would take over ten simulated years"))
        };
        churn.duration =
            args.lookups.map(time_for).transpose()?.or(args.duration).unwrap_or(churn.duration);
    }
    Ok(plan)
}

fn static_setting(args: &Args, layout: Layout) -> Result<StaticSetting> {
    args.churn.refuse(&args.like)?;
    let (like, stale) = args.like.resolve(Like::Uniform, 0.0)?;
    if layout != Layout::KAD && (like != Like::Uniform || args.from.is_some()) {
        return Err(output::usage(
            "profiles and crawls hold KAD's buckets, so they go with no other --system or \
             --bucket-size",
        ));
    }
    let crawled = args.from.as_deref().map(Crawled::read).transpose()?.map(Arc::new);
    let stale = crawled.as_ref().map_or(stale, |crawled| crawled.stale_share);
    let setting = StaticSetting { like, crawled, stale, ..StaticSetting::default() };
    let usual = match (setting.is_the_papers(), setting.is_uniform()) {
        (true, _) => HopRule::Rounds,
        // That is what the model predicts.
        (false, true) => HopRule::Wire,
        (false, false) => HopRule::Measured,
    };
    Ok(StaticSetting { hop_rule: args.hops.unwrap_or(usual), ..setting })
}
