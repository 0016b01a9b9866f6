//! `kad-crawler compare`.

use std::path::PathBuf;

use anyhow::{Context, Result};

use crate::analyze::diversity::compare::CrawlComparison;
use crate::cli::output::{self, ReportArgs};
use crate::files::write_atomically;
use crate::net::Interrupt;

const OUT_HELP: &str =
    "Also write report.html, each plot as SVG, PDF and CSV, and changes.csv into this folder";
const EXAMPLES: &str = "\
Examples:
  kad-crawler compare monday tuesday
  kad-crawler compare monday tuesday wednesday --out week
  kad-crawler compare monday tuesday --json | jq '.pairs[0].left'";

/// Show who joined and left between crawls, and how their tables differ
#[derive(clap::Args)]
#[command(after_help = EXAMPLES, mut_arg("out", |out| out.help(OUT_HELP)))]
pub struct Args {
    /// Crawls, the earliest first: each a folder, a file or a capture. Each is compared with the next
    #[arg(required = true, num_args = 2.., value_name = "INPUT")]
    inputs: Vec<PathBuf>,

    #[command(flatten)]
    output: ReportArgs,
}

pub fn run(args: Args) -> Result<()> {
    let ReportArgs { out, json, overwrite } = args.output;
    let folder = out.as_deref().map(|dir| overwrite.report_folder(dir, None));
    let (folder, changes) = (folder.transpose()?, out.map(|dir| dir.join("changes.csv")));
    if let Some(path) = &changes {
        let header = CrawlComparison::CHANGES_HEADER.as_bytes();
        overwrite.check_unless(path, |head| head.starts_with(header))?;
    }
    crate::pcap::stop_pipes_when(&args.inputs, || {
        Interrupt::listen().map(|interrupt| move || interrupt.is_raised())
    })?;
    let comparison = CrawlComparison::of(&args.inputs)?;
    let folder = folder.map(|folder| folder.create()).transpose()?;
    if let Some(path) = &changes {
        let mut rows = Vec::new();
        comparison.write_changes(&mut rows)?;
        write_atomically(path, &rows)
            .with_context(|| format!("cannot write {}", path.display()))?;
    }
    output::deliver(&comparison.report(), &comparison, json, folder.as_ref())
}
