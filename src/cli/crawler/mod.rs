//! `kad-crawler`.

mod analyze;
mod compare;
mod crawl;
mod export;
mod link;
mod monitor;
mod options;
mod profile;
mod progress;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

pub(super) use self::progress::CrawlProgress;
use super::logging::Verbosity;
use super::{completions, output};

const EXAMPLES: &str = "\
Examples:
  kad-crawler crawl --demo                                  # a generated network
  kad-crawler crawl --nodes nodes.dat --zone 5b --out 5b    # 1/256 of live KAD
  kad-crawler analyze 5b ~/.aMule/nodes.dat --out report
  kad-crawler monitor --nodes nodes.dat --zone 5b           # who comes and goes
  kad-crawler export 5b edges --out edges.parquet";

/// Downloads the routing tables of eMule's KAD network, and measures their diversity
#[derive(Parser)]
#[command(name = "kad-crawler", after_help = EXAMPLES, version)]
struct Program {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    verbosity: Verbosity,
}

#[derive(Subcommand)]
enum Command {
    Crawl(Box<crawl::Args>),
    #[command(alias = "analyse")]
    Analyze(analyze::Args),
    Compare(compare::Args),
    Monitor(Box<monitor::Args>),
    Export(export::Args),
    Completions(completions::Args),
}

/// Runs `kad-crawler` on the arguments of this process.
///
/// The status is 0 when done and 1 on failure. Wrong usage ends the process with status 2.
pub fn crawler() -> ExitCode {
    let Program { command, verbosity } = Program::parse();
    verbosity.start_logging();
    output::exit_code(match command {
        Command::Crawl(args) => crawl::run(*args),
        Command::Analyze(args) => analyze::run(args),
        Command::Compare(args) => compare::run(args),
        Command::Monitor(args) => monitor::run(*args),
        Command::Export(args) => export::run(args),
        Command::Completions(args) => completions::run::<Program>(args),
    })
}
