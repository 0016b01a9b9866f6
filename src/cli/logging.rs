//! The log of a program's decisions, on standard error.

use std::io;

use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

use super::output::note;

#[derive(Debug, clap::Args)]
pub struct Verbosity {
    /// Say why a peer was given up or a lookup stalled; twice for more. RUST_LOG does the same
    #[arg(short, long, global = true, action = clap::ArgAction::Count, display_order = 900)]
    verbose: u8,
}

impl Verbosity {
    /// `-v` raises the level of every module that RUST_LOG does not name.
    pub fn start_logging(&self) {
        let wanted = std::env::var("RUST_LOG").ok().filter(|text| !text.is_empty());
        let targets = wanted.map_or(Ok(Targets::new()), |text| text.parse());
        let targets = targets.unwrap_or_else(|error| {
            note(format!("warning: RUST_LOG is ignored: {error}"));
            Targets::new()
        });
        let targets = match self.verbose {
            0 => targets,
            1 => targets.with_default(LevelFilter::DEBUG),
            _ => targets.with_default(LevelFilter::TRACE),
        };
        let layer = tracing_subscriber::fmt::layer().with_writer(io::stderr);
        // A program that calls an entry point may have a subscriber of its own already.
        let _ = tracing_subscriber::registry()
            .with(layer.log_internal_errors(false))
            .with(targets)
            .try_init();
    }
}
