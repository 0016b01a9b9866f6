//! `kad-client`.

mod export;
mod keywords;
mod link;
mod measure;
mod report;
mod run;
mod search;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

use super::logging::Verbosity;
use super::{completions, output};

const EXAMPLES: &str = "\
Examples:
  kad-client measure --demo                             # hop counts in a generated network
  kad-client search --nodes nodes.dat debian netinst
  kad-client run --nodes nodes.dat --state ~/.kadscope
  kad-client keywords words.txt                         # what a list would look up";

/// Takes part in KAD as a node, and measures its lookups
#[derive(Parser)]
#[command(name = "kad-client", after_help = EXAMPLES, version)]
struct Program {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    verbosity: Verbosity,
}

#[derive(Subcommand)]
enum Command {
    Keywords(keywords::Args),
    Search(search::Args),
    Measure(measure::Args),
    Report(report::Args),
    Export(export::Args),
    Run(run::Args),
    Completions(completions::Args),
}

/// Runs `kad-client` on the arguments of this process, with the exit status of [`crawler`](super::crawler).
pub fn client() -> ExitCode {
    let Program { command, verbosity } = Program::parse();
    verbosity.start_logging();
    output::exit_code(match command {
        Command::Keywords(args) => keywords::run(args),
        Command::Search(args) => search::run(args),
        Command::Measure(args) => measure::run(args),
        Command::Report(args) => report::run(args),
        Command::Export(args) => export::run(args),
        Command::Run(args) => run::run(args),
        Command::Completions(args) => completions::run::<Program>(args),
    })
}
