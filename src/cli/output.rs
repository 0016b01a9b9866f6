//! Where results and failures are printed.

use std::fmt::Display;
use std::io::{self, BufWriter, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result};
use serde::Serialize;

use super::overwrite::{Overwrite, ReportFolder};
use crate::report::{Report, printable, printable_json};

pub const CANNOT_PRINT: &str = "cannot write to standard output";

#[derive(Debug, clap::Args)]
pub struct ReportArgs {
    /// Receives the report and its plots
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,

    /// Print one JSON document instead of tables
    #[arg(long)]
    pub json: bool,

    #[command(flatten)]
    pub overwrite: Overwrite,
}

impl ReportArgs {
    /// The folder for a report that has no recording of its own, ready to be written to.
    pub fn folder(&self) -> Result<Option<ReportFolder>> {
        self.out.as_deref().map(|dir| self.overwrite.report_folder(dir, None)?.create()).transpose()
    }
}

/// Prints a result: `data` as one JSON document if `json` is set, and otherwise `report`.
pub fn print(report: &impl Display, data: &impl Serialize, json: bool) -> Result<()> {
    to_stdout(|out| {
        let mut out = BufWriter::new(out);
        let printed = if json {
            writeln!(out, "{}", printable_json(serde_json::to_string_pretty(data)?))
        } else {
            write!(out, "{report}")
        };
        printed.and_then(|()| out.flush()).context(CANNOT_PRINT)
    })
}

/// The keys of two JSON objects in one.
#[derive(Serialize)]
pub struct Merged<A, B> {
    #[serde(flatten)]
    pub first: A,
    #[serde(flatten)]
    pub second: B,
}

/// Prints a result, and saves its report if there is a folder, even if printing fails.
pub fn deliver(
    report: &Report,
    data: &impl Serialize,
    json: bool,
    folder: Option<&ReportFolder>,
) -> Result<()> {
    let printed = print(report, data, json);
    folder.map_or(Ok(()), |folder| save(report, folder)).and(printed)
}

/// Writes the report's files, and says where they are.
pub fn save(report: &Report, folder: &ReportFolder) -> Result<()> {
    folder.write(report).map(|page| note(format!("Report: {}", page.display())))
}

/// Prints a line to standard error, if anyone is listening.
pub fn note(text: impl AsRef<str>) {
    let _ = writeln!(io::stderr(), "{}", printable(text.as_ref()));
}

pub fn warn(warnings: &[impl Display]) {
    warnings.iter().for_each(|warning| note(format!("warning: {warning}")));
}

/// Turns a command's result into the exit status, and prints the failure with its causes.
pub fn exit_code(result: Result<()>) -> ExitCode {
    let Err(error) = result else { return ExitCode::SUCCESS };
    format!("error: {error:#}").lines().for_each(note);
    if error.is::<Usage>() { ExitCode::from(2) } else { ExitCode::FAILURE }
}

#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct Usage(String);

/// A mistake in the arguments that their parser cannot see.
pub fn usage(message: impl Into<String>) -> anyhow::Error {
    Usage(message.into()).into()
}

/// Runs `write` on standard output. A reader that leaves early, as `head` does, is no failure.
pub fn to_stdout(write: impl FnOnce(&mut Stdout) -> Result<()>) -> Result<()> {
    let mut out = Stdout { closed: false };
    let result = write(&mut out);
    if out.closed { Ok(()) } else { result }
}

/// Notes a closed pipe itself, because encoders wrap that error beyond recognition.
pub struct Stdout {
    closed: bool,
}

impl Stdout {
    fn watch<T>(&mut self, result: io::Result<T>) -> io::Result<T> {
        result.inspect_err(|error| self.closed |= error.kind() == io::ErrorKind::BrokenPipe)
    }
}

impl Write for Stdout {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.watch(io::stdout().write(bytes))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.watch(io::stdout().flush())
    }
}
