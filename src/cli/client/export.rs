//! `kad-client export`

use std::path::PathBuf;

use anyhow::Result;

use crate::cli::export::ExportArgs;
use crate::cli::{output, values};
use crate::store::Measurement;
use crate::store::export::MeasurementRows;

const EXAMPLES: &str = "\
Examples:
  kad-client export monday lookups --out lookups.parquet
  kad-client export monday samples --format jsonl | jq 'select(.counted)'";

/// Write a measurement's lookups or samples as rows for other tools
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The folder or log of the measurement
    #[arg(value_name = "DIR")]
    measurement: PathBuf,

    /// What to write
    #[arg(value_parser = values::choice::<MeasurementRows>())]
    rows: MeasurementRows,

    #[command(flatten)]
    output: ExportArgs,
}

pub fn run(args: Args) -> Result<()> {
    let format = args.output.format()?;
    let measurement = Measurement::read(&args.measurement)?;
    if measurement.runs.values().any(|run| !run.finished) {
        output::note("warning: some runs are unfinished; their rows have counted = false");
    }
    args.output.deliver(|out| measurement.export(args.rows, format, out))
}
