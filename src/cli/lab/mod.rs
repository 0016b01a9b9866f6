//! `kad-lab`.

mod bench;
mod churn;
mod design;
mod listing;
mod lookups;
mod model;
mod replay;
mod reproduce;
mod simulate;
mod testnet;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

use super::logging::Verbosity;
use super::{completions, output};

const EXAMPLES: &str = "\
Examples:
  kad-lab model --system kad --scheme diverse --size 300k       # hop counts, predicted
  kad-lab simulate --system kad --scheme diverse --size 300k    # and simulated
  kad-lab replay emule.pcapng --lookups                         # and in a capture
  kad-lab testnet --size 10k --out net                          # a network on loopback";

/// Studies KAD without the live network
#[derive(Parser)]
#[command(name = "kad-lab", after_help = EXAMPLES, version)]
struct Program {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    verbosity: Verbosity,
}

#[derive(Subcommand)]
enum Command {
    Model(model::Args),
    Replay(replay::Args),
    Reproduce(reproduce::Args),
    Simulate(simulate::Args),
    Testnet(testnet::Args),
    Bench(bench::Args),
    Completions(completions::Args),
}

/// Runs `kad-lab` on the arguments of this process, with the exit status of [`crawler`](super::crawler).
pub fn lab() -> ExitCode {
    let Program { command, verbosity } = Program::parse();
    verbosity.start_logging();
    output::exit_code(match command {
        Command::Model(args) => model::run(args),
        Command::Replay(args) => replay::run(args),
        Command::Reproduce(args) => reproduce::run(args),
        Command::Simulate(args) => simulate::run(args),
        Command::Testnet(args) => testnet::run(args),
        Command::Bench(args) => bench::run(args),
        Command::Completions(args) => completions::run::<Program>(args),
    })
}
