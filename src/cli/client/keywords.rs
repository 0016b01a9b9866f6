//! `kad-client keywords`.

use std::path::{Path, PathBuf};

use anyhow::Result;

use crate::cli::output;
use crate::files::keywords::{Keyword, KeywordList};
use crate::report::Table;

const EXAMPLES: &str = "\
Examples:
  kad-client keywords words.txt
  kad-client keywords --json | jq -r '.[].target'";

/// Show what a keyword list would look up; sends nothing
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// A word, a phrase or 32 hex digits on each line [default: the built-in 500 words]
    file: Option<PathBuf>,

    /// Print one JSON document instead of a table
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> Result<()> {
    let keywords = load(args.file.as_deref())?;
    let mut table = Table::new(["Target", "Word", "Text"]).text_columns(3);
    for Keyword { text, word, target } in &keywords {
        table.row([&target.to_string(), word.as_deref().unwrap_or("-"), text]);
    }
    output::print(&table, &keywords, args.json)
}

/// Reads a list, or takes the built-in one, and prints its warnings.
pub fn load(file: Option<&Path>) -> Result<Vec<Keyword>> {
    let list = file.map_or_else(|| Ok(KeywordList::builtin()), KeywordList::read)?;
    output::warn(&list.warnings);
    Ok(list.keywords)
}
