//! The `completions` command of every program.

use std::io::Write;

use anyhow::{Context, Result};
use clap::CommandFactory;
use clap_complete::Shell;

use super::output;

const EXAMPLES: &str = "\
Examples:
  kad-crawler completions bash > ~/.local/share/bash-completion/completions/kad-crawler
  kad-client completions zsh > ~/.zfunc/_kad-client    # a folder in $fpath
  kad-lab completions fish > ~/.config/fish/completions/kad-lab.fish";

/// Print a script that lets a shell complete this program's arguments
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The shell to write it for
    shell: Shell,
}

pub fn run<Program: CommandFactory>(args: Args) -> Result<()> {
    let mut program = Program::command();
    let name = program.get_name().to_owned();
    // The generator panics if a write fails.
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut program, name, &mut script);
    output::to_stdout(|out| {
        out.write_all(&script).and_then(|()| out.flush()).context(output::CANNOT_PRINT)
    })
}
