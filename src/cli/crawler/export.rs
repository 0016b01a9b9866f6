//! `kad-crawler export`.

use std::io::{self, IsTerminal};
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use clap::ValueEnum;

use crate::cli::output;
use crate::store::export::{Addresses, Export, Format, Rows};
use crate::store::{CrawlReader, Ending};

const EXAMPLES: &str = "\
Examples:
  kad-crawler export monday nodes --format csv | head
  kad-crawler export monday edges --out edges.parquet
  kad-crawler export monday buckets --format jsonl | jq 'select(.whole)'";

/// Write a crawl's nodes, edges or buckets as rows for other tools
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The crawl's folder or file
    #[arg(value_name = "DIR")]
    crawl: PathBuf,

    /// What to write
    rows: Rows,

    /// The file format [default: the extension of --out, or else csv]
    #[arg(long, ignore_case = true)]
    format: Option<Format>,

    /// Write to this file instead of standard output
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,

    /// Give real IP addresses instead of pseudonyms
    #[arg(long)]
    raw_addresses: bool,
}

pub fn run(args: Args) -> Result<()> {
    let crawl = CrawlReader::open(&args.crawl)?;
    if crawl.totals().ending != Ending::Finished {
        output::note("warning: this crawl is unfinished");
    }
    let format = args.format.or_else(|| format_named_by(args.out.as_ref()?)).unwrap_or(Format::Csv);
    let addresses = if args.raw_addresses { Addresses::Raw } else { Addresses::Pseudonyms };
    let export = Export { crawl: &crawl, rows: args.rows, format, addresses };
    if let Some(path) = &args.out {
        return export.save(path);
    }
    ensure!(
        format != Format::Parquet || !io::stdout().is_terminal(),
        "Parquet is binary; name a file with --out"
    );
    output::to_stdout(|out| export.write(out))
}

fn format_named_by(path: &Path) -> Option<Format> {
    Format::from_str(path.extension()?.to_str()?, true).ok()
}
