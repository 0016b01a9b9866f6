//! `kad-crawler compare`.

use std::path::PathBuf;

use anyhow::{Context, Result};

use crate::analyze::diversity::compare::CrawlComparison;
use crate::cli::output;
use crate::cli::overwrite::Overwrite;
use crate::files::write_atomically;
use crate::net::Interrupt;

const EXAMPLES: &str = "\
Examples:
  kad-crawler compare monday tuesday
  kad-crawler compare monday tuesday wednesday --out week
  kad-crawler compare monday tuesday --json | jq '.pairs[0].left'";

/// Show who joined and left between crawls, and how their tables differ
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// Crawls, the earliest first: each a folder, a file or a capture. Each is compared with the next
    #[arg(required = true, num_args = 2.., value_name = "INPUT")]
    inputs: Vec<PathBuf>,

    /// Also write report.html, each plot as SVG, PDF and CSV, and changes.csv into this folder
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,

    /// Print one JSON document instead of tables
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    overwrite: Overwrite,
}

pub fn run(args: Args) -> Result<()> {
    let folder = args.out.as_deref().map(|dir| args.overwrite.report_folder(dir, None));
    let (folder, changes) = (folder.transpose()?, args.out.map(|dir| dir.join("changes.csv")));
    if let Some(path) = &changes {
        let header = CrawlComparison::CHANGES_HEADER.as_bytes();
        args.overwrite.check_unless(path, |head| head.starts_with(header))?;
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
    output::deliver(&comparison.report(), &comparison, args.json, folder.as_ref())
}
