//! `kad-client report`

use std::path::{Path, PathBuf};

use anyhow::Result;

use crate::analyze::measurement::MeasurementAnalysis;
use crate::cli::output::{self, ReportArgs};
use crate::cli::overwrite::{Recording, is_same_file};

const EXAMPLES: &str = "\
Examples:
  kad-client report monday                          # also while it is being measured
  kad-client report monday tuesday --out both";

/// Report stored measurements, pooled if there are several with the same settings
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The folders or logs of the measurements
    #[arg(value_name = "DIR", required = true)]
    measurements: Vec<PathBuf>,

    #[command(flatten)]
    output: ReportArgs,
}

pub fn run(args: Args) -> Result<()> {
    let analysis = MeasurementAnalysis::pooled(&args.measurements)?;
    // The report beside a log must go on describing that log alone.
    let holds_the_only_input = |dir: &Path| {
        let log = dir.join(Recording::Measurement.files()[0]);
        matches!(&args.measurements[..], [only] if is_same_file(only, dir) || is_same_file(only, &log))
    };
    let folder = args.output.out.as_deref().map(|dir| {
        let own = holds_the_only_input(dir).then_some(Recording::Measurement);
        args.output.overwrite.report_folder(dir, own)?.create()
    });
    output::deliver(&analysis.report(), &analysis, args.output.json, folder.transpose()?.as_ref())
}
