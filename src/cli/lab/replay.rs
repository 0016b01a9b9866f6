//! `kad-lab replay`.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use super::listing;
use super::lookups::{self, LookupArgs};
use crate::analyze::replay::Repairs;
use crate::cli::output::{self, CANNOT_PRINT};
use crate::cli::overwrite::{Overwrite, is_same_file};
use crate::net::Interrupt;
use crate::pcap::{Pace, Writer};
use crate::replay::{self, Keys, ReplaySummary};
use crate::report::number::counted;
use crate::report::replay::{data, report, shortfall};
use crate::store::{Provenance, Source};

const EXAMPLES: &str = "\
Examples:
  kad-lab replay emule.pcapng
  kad-lab replay rotated.pcap*
  kad-lab replay emule.pcapng --keys ~/.aMule --write plain.pcap
  kad-lab replay emule.pcapng --lookups --out hops
  tcpdump -U -w - udp | kad-lab replay - --messages
  kad-lab replay emule.pcapng --messages --json | jq 'select(.opcode == \"0x21\").body.target'";

/// Find, decrypt and decode the KAD traffic in packet captures
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// A pcap or pcapng file, gzipped or not; - is standard input. Several are merged by time
    #[arg(required = true, value_name = "CAPTURE")]
    captures: Vec<PathBuf>,

    /// Also use the IDs and secrets in a nodes.dat, a hosts.json or a state folder (repeatable)
    #[arg(long, value_name = "FILE")]
    keys: Vec<PathBuf>,

    /// Print one line for each message instead of the summary
    #[arg(long)]
    messages: bool,

    #[command(flatten)]
    lookups: LookupArgs,
    /// Also save the messages, decrypted, as a pcap file for Wireshark
    #[arg(long, value_name = "FILE", conflicts_with = "messages")]
    write: Option<PathBuf>,

    /// Print JSON: one document, or with --messages one a line
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    overwrite: Overwrite,
}

pub fn run(args: Args) -> Result<()> {
    let mut keys = Keys::default();
    args.keys.iter().try_for_each(|path| keys.read(path))?;
    crate::pcap::stop_pipes_when(&args.captures, || {
        Interrupt::listen().map(|interrupt| move || interrupt.is_raised())
    })?;
    if args.messages {
        return list_messages(&args, keys);
    }
    if args.lookups.lookups {
        return lookups::run(&args.lookups, &args.captures, keys, args.overwrite, args.json);
    }
    let summary = match &args.write {
        Some(path) => write_decrypted(&args, keys, path)?,
        None => replay::summarise(&args.captures, keys)?,
    };
    output::warn(&summary.read.warnings);
    let provenance = Provenance::now(Source::Capture, None);
    let data = data(&summary, &provenance);
    if let Some(text) = shortfall(&summary).filter(|_| args.json) {
        output::note(text);
    }
    output::print(&report(&summary, provenance), &data, args.json)
}

fn list_messages(args: &Args, keys: Keys) -> Result<()> {
    let write_line = if args.json { listing::write_json } else { listing::write_text };
    // A pipe may bring live traffic, which should not wait for a buffer to fill.
    let is_live = args.captures.iter().any(|path| crate::pcap::is_pipe(path));
    let mut finished = None;
    output::to_stdout(|out| {
        let mut out = BufWriter::new(out);
        finished = Some(replay::replay_at(&args.captures, keys, Pace::Live, |decoded| {
            write_line(&mut out, decoded).context(CANNOT_PRINT)?;
            if is_live { out.flush().context(CANNOT_PRINT) } else { Ok(()) }
        })?);
        out.flush().context(CANNOT_PRINT)
    })?;
    if let Some(summary) = finished {
        output::warn(&summary.read.warnings);
        Repairs::of(&summary.read).sentence().into_iter().for_each(output::note);
        shortfall(&summary).into_iter().for_each(output::note);
    }
    Ok(())
}

fn write_decrypted(args: &Args, keys: Keys, path: &Path) -> Result<ReplaySummary> {
    if path == Path::new("-") {
        return Err(output::usage("--write needs a file: the summary goes to standard output"));
    }
    if args.captures.iter().chain(&args.keys).any(|input| is_same_file(input, path)) {
        return Err(output::usage(format!("--write would overwrite the input {}", path.display())));
    }
    args.overwrite.check(path)?;
    let failed = || format!("cannot write {}", path.display());
    let create = || File::create(path).map(BufWriter::new).and_then(Writer::new);
    // Created late, so that a mistyped input leaves an earlier result alone.
    let mut writer = None;
    let summary = replay::replay(&args.captures, keys, |decoded| {
        let writer = match &mut writer {
            Some(writer) => writer,
            none => none.insert(create().with_context(failed)?),
        };
        writer.write(decoded.time, decoded.src, decoded.dst, decoded.bytes).with_context(failed)
    })?;
    writer.map_or_else(create, Ok).and_then(|mut writer| writer.flush()).with_context(failed)?;
    let (messages, path) = (counted(summary.decoded.total(), "message"), path.display());
    output::note(format!("Wrote {messages}. Wireshark needs to be told the ports:"));
    output::note(format!("  wireshark -d udp.port==1-65535,edonkey -r {path}"));
    Ok(summary)
}
