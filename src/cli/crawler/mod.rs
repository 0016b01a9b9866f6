//! `kad-crawler`.

mod analyze;
mod crawl;
mod demo;
mod export;
mod progress;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

pub(super) use self::progress::CrawlProgress;
use super::output;

/// Downloads the routing tables of eMule's KAD network, and measures their diversity
#[derive(Parser)]
#[command(name = "kad-crawler", version)]
struct Program {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Crawl(Box<crawl::Args>),
    #[command(alias = "analyse")]
    Analyze(analyze::Args),
    Export(export::Args),
}

/// Runs `kad-crawler` on the arguments of this process.
///
/// The status is 0 when done and 1 on failure. Wrong usage ends the process with status 2.
pub fn crawler() -> ExitCode {
    output::exit_code(match Program::parse().command {
        Command::Crawl(args) => crawl::run(*args),
        Command::Analyze(args) => analyze::run(args),
        Command::Export(args) => export::run(args),
    })
}
