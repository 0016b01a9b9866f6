//! `kad-crawler analyze`.

use std::path::PathBuf;

use anyhow::Result;

use super::options::{AddressArgs, AnalysisArgs};
use crate::analyze::diversity::{Analysis, Options};
use crate::analyze::monitor::MonitorAnalysis;
use crate::cli::output;
use crate::cli::overwrite::{Overwrite, Recording, is_same_file};
use crate::net::Interrupt;
use crate::store::monitor::is_monitor;
use crate::store::profile::Profile;

const EXAMPLES: &str = "\
Examples:
  kad-crawler analyze ~/.aMule/nodes.dat
  kad-crawler analyze monday --out monday/report
  kad-crawler analyze monday --geoip GeoLite2-Country.mmdb --keywords words.txt
  kad-crawler analyze crawl.pcap*
  kad-crawler analyze zone-0 zone-1 --json | jq '.groups[\"10\"].cdf'";

/// Draw the diversity CDF (the paper's Fig. 3) from crawls or nodes.dat files
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// A crawl's folder or file, a capture of a crawl or part of one, or a nodes.dat that a client
    /// saved; - is standard input. Or a monitor's folder, by itself
    #[arg(required = true, value_name = "INPUT")]
    inputs: Vec<PathBuf>,

    /// Also write report.html, and each plot as SVG, PDF and CSV, into this folder
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,

    /// Print one JSON document instead of tables
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    analysis: AnalysisArgs,
    #[command(flatten)]
    addresses: AddressArgs,
    #[command(flatten)]
    overwrite: Overwrite,
}

pub fn run(args: Args) -> Result<()> {
    let (monitors, inputs): (Vec<_>, Vec<_>) =
        args.inputs.iter().cloned().partition(|it| is_monitor(it));
    if monitors.len() > 1 {
        return Err(output::usage("analyze takes one monitor at a time"));
    }
    let recording = if inputs.is_empty() { Recording::Monitor } else { Recording::Crawl };
    let reported = if inputs.is_empty() { &monitors } else { &inputs };
    let folder = args.out.as_deref().map(|dir| {
        let is_there = |input: &PathBuf| {
            is_same_file(input, dir) || is_same_file(input, &dir.join(recording.files()[0]))
        };
        let own = reported.iter().all(is_there).then_some(recording);
        args.overwrite.report_folder(dir, own)
    });
    let folder = folder.transpose()?;
    let options = args.analysis.load()?;
    let monitor =
        monitors.first().map(|it| MonitorAnalysis::of(it, options.geoip.as_ref())).transpose()?;
    let save = |profile: &Profile| {
        args.out.iter().try_for_each(|dir| super::profile::save(profile, dir, args.overwrite))
    };
    if let Some(analysis) = monitor.as_ref().filter(|_| inputs.is_empty()) {
        if !options.keywords.is_empty() {
            output::note("warning: --keywords applies to crawls only");
        }
        output::deliver(&analysis.report(), &analysis, args.json, folder.as_ref())?;
        return save(&analysis.profile());
    }
    let options = Options { addresses: args.addresses.load()?, ..options };
    crate::pcap::stop_pipes_when(&inputs, || {
        Interrupt::listen().map(|interrupt| move || interrupt.is_raised())
    })?;
    let mut analysis = Analysis::with(&inputs, &options)?;
    if let Some(monitor) = monitor {
        output::note("The monitor adds only its sessions to the profile. Alone, it gets a report.");
        analysis.profile.take_sessions(&monitor.profile());
    }
    output::deliver(&analysis.report(), &analysis, args.json, folder.as_ref())?;
    save(&analysis.profile)
}
