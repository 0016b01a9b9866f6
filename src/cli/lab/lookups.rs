//! `kad-lab replay --lookups`

use std::path::PathBuf;

use anyhow::Result;

use crate::capture::{self, Keys, LookupObserver};
use crate::cli::output;
use crate::cli::overwrite::Overwrite;
use crate::report::lookups::LookupAnalysis;
use crate::report::number::counted;
use crate::report::replay::{data, shortfall};
use crate::store::{Provenance, Source};

#[derive(clap::Args)]
pub struct LookupArgs {
    /// Rebuild each host's lookups, and report their hop counts
    #[arg(long, conflicts_with_all = ["messages", "write"])]
    pub lookups: bool,
    /// With --lookups: also write report.html, and the plot as SVG and CSV, into this folder
    #[arg(long, value_name = "DIR", requires = "lookups")]
    out: Option<PathBuf>,
}

pub fn run(
    args: &LookupArgs,
    captures: &[PathBuf],
    keys: Keys,
    overwrite: Overwrite,
    as_json: bool,
) -> Result<()> {
    let folder = args.out.as_deref().map(|dir| overwrite.report_folder(dir, None)).transpose()?;
    let mut observer = LookupObserver::default();
    let summary = capture::replay(captures, keys, |seen| {
        observer.see(seen.time, seen.src, seen.dst, &seen.message);
        Ok(())
    })?;
    output::warn(&summary.read.warnings);
    let analysis = LookupAnalysis::of(&observer.finish());
    let provenance = Provenance::now(Source::Capture, None);
    let missing = summary.undecrypted + summary.read.incomplete;
    let warning = match missing {
        0 => shortfall(&summary),
        _ => Some(format!(
            "{} could not be read. Where a reply is missing, a hop count can come out too low.",
            counted(missing, "datagram")
        )),
    };
    warning.iter().filter(|_| as_json).for_each(output::note);
    let report =
        |raw_addresses| analysis.report(provenance.clone(), warning.clone(), raw_addresses);
    let printed = output::print(
        &report(true),
        &output::Merged { first: data(&summary, &provenance), second: &analysis },
        as_json,
    );
    folder.map_or(Ok(()), |folder| folder.save(&report(false))).and(printed)
}
