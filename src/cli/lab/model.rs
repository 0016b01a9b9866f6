//! `kad-lab model`

use std::sync::Arc;

use anyhow::Result;
use serde_json::json;

use super::design::DesignArgs;
use crate::analyze::model::{Bounds, Forecast};
use crate::cli::output::{self, Merged, ReportArgs, usage};
use crate::cli::values;
use crate::model::SIZES;
use crate::report::Report;
use crate::selection::Scheme;
use crate::store::{Provenance, Source};

const EXAMPLES: &str = "\
The model covers the standard and the diverse scheme, α up to 4, and buckets of 4 or more.

Examples:
  kad-lab model --system kad --scheme diverse --size 300k
  kad-lab model --system mdht --alpha 4 --beta 1 --size 10M --json
  kad-lab model --system mdht --bucket-size 64,20 --size 1G
  kad-lab model --size 300k --stale 32%
  kad-lab model --bounds --out model";

/// Predict hop counts with a Markov model, without simulating
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(flatten)]
    design: DesignArgs,
    /// How buckets choose their contacts
    #[arg(long, ignore_case = true, default_value = "standard", value_parser = values::scheme())]
    scheme: Arc<dyn Scheme>,

    /// Nodes in the network, from 100 to a billion
    #[arg(long, value_name = "N", default_value = "10000", value_parser = values::count(SIZES))]
    size: u64,

    /// The share of the contacts that never answer, up to 50%; --size counts the live nodes
    #[arg(long, value_name = "P", default_value_t = 0.0, value_parser = values::share)]
    stale: f64,

    /// Add the paper's Theorem 1 and Fig. 4, for all three systems
    #[arg(long)]
    bounds: bool,

    #[command(flatten)]
    output: ReportArgs,
}

pub fn run(args: Args) -> Result<()> {
    let provenance = Provenance::now(Source::Model, None);
    let design = args.design.design(args.scheme.name().parse()?)?;
    let forecast = Forecast::new(design, args.size, args.stale)
        .map_err(|unsupported| usage(format!("{unsupported}; try kad-lab simulate")))?;
    let folder = args.output.folder()?;
    let mut sections = vec![forecast.section()];
    let bounds = args.bounds.then(Bounds::compute);
    sections.extend(bounds.iter().flat_map(Bounds::sections));
    let data =
        Merged { first: forecast, second: json!({ "bounds": bounds, "provenance": provenance }) };
    let report = Report::of("Predicted hop counts", provenance, sections);
    output::deliver(&report, &data, args.output.json, folder.as_ref())
}
