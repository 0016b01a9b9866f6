//! `kad-lab replay --lookups`

use std::path::PathBuf;

use anyhow::Result;

use crate::analyze::lookups::LookupAnalysis;
use crate::analyze::stats;
use crate::cli::output;
use crate::cli::overwrite::Overwrite;
use crate::replay::{self, Keys, LookupObserver, ReplaySummary};
use crate::report::replay::{data, shortfall};
use crate::store::{Measurement, Provenance, Source};

#[derive(clap::Args)]
pub struct LookupArgs {
    /// Rebuild each client's lookups, and report their hop counts
    #[arg(long, conflicts_with_all = ["messages", "write"])]
    pub lookups: bool,
    /// With --lookups: also write report.html, and the plot as SVG, PDF and CSV, into this folder
    #[arg(long, value_name = "DIR", requires = "lookups")]
    out: Option<PathBuf>,
    /// With --lookups: the folder of the measurement that was captured, to name schemes and runs
    #[arg(long, value_name = "DIR", requires = "lookups")]
    measurement: Option<PathBuf>,
}

pub fn run(
    args: &LookupArgs,
    captures: &[PathBuf],
    keys: Keys,
    overwrite: Overwrite,
    as_json: bool,
) -> Result<()> {
    let folder = args.out.as_deref().map(|dir| overwrite.report_folder(dir, None)).transpose()?;
    let log = args.measurement.as_deref().map(Measurement::read).transpose()?;
    let mut observer = LookupObserver::default();
    let mut summary = replay::replay(captures, keys, |seen| {
        observer.see(seen.time, seen.src, seen.dst, &seen.message);
        Ok(())
    })?;
    let analysis = LookupAnalysis::new(&observer.finish(), missing_share(&summary), log.as_ref());
    let provenance = Provenance::now(Source::Capture, None);
    let warning = shortfall(&summary);
    warning.iter().filter(|_| as_json).for_each(output::note);
    summary.read.warnings.extend(analysis.warnings());
    output::warn(&summary.read.warnings);
    let report =
        |raw_addresses| analysis.report(provenance.clone(), warning.clone(), raw_addresses);
    let printed = output::print(
        &report(true),
        &output::Merged { first: data(&summary, &provenance), second: &analysis },
        as_json,
    );
    folder.map_or(Ok(()), |folder| output::save(&report(false), &folder)).and(printed)
}

/// The share of datagrams that the capturing program dropped or cut. Undecrypted ones may be
/// ed2k or noise; if they were messages, the lookups show that they are missing.
fn missing_share(summary: &ReplaySummary) -> f64 {
    let share = |part: u64, rest: u64| stats::share(part, part.saturating_add(rest)).unwrap_or(0.0);
    let dropped = share(summary.read.dropped, summary.read.frames);
    let cut = share(summary.read.incomplete, summary.decoded.total());
    dropped + cut - dropped * cut
}
