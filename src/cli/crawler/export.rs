//! `kad-crawler export`.

use std::fs::File;
use std::io::{self, IsTerminal, Write};
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use parquet::file::reader::{FileReader, SerializedFileReader};

use super::options::{AddressArgs, GeoipArgs};
use crate::cli::values;
use strum::VariantArray;

use crate::cli::output;
use crate::cli::overwrite::Overwrite;
use crate::store::export::{self, Export, Format, MonitorExport, Rows};
use crate::store::monitor::MonitorReader;
use crate::store::{CrawlReader, Ending};

const EXAMPLES: &str = "\
Examples:
  kad-crawler export monday nodes --format csv | head
  kad-crawler export monday nodes --geoip GeoLite2-ASN.mmdb --pseudonym-key study.key
  kad-crawler export monday edges --out edges.parquet
  kad-crawler export monday buckets --format jsonl | jq 'select(.whole)'
  kad-crawler export watch sessions --out sessions.csv";

/// Write a crawl's nodes, edges or buckets, or a monitor's sessions or rounds, as rows for other tools
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The folder or file of the crawl or monitor
    #[arg(value_name = "DIR")]
    crawl: PathBuf,

    /// What to write
    #[arg(value_parser = values::choice::<Rows>())]
    rows: Rows,

    /// The file format [default: by the extension of --out; csv if there is none]
    #[arg(long, ignore_case = true, value_parser = values::choice::<Format>())]
    format: Option<Format>,

    /// Write to this file instead of standard output
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,

    #[command(flatten)]
    addresses: AddressArgs,
    #[command(flatten)]
    geoip: GeoipArgs,
    #[command(flatten)]
    overwrite: Overwrite,
}

pub fn run(args: Args) -> Result<()> {
    let format = args.format.map_or_else(|| format_named_by(args.out.as_deref()), Ok)?;
    if args.rows.are_of_monitor() {
        let (monitor, geoip) = (&MonitorReader::open(&args.crawl)?, args.geoip.load()?);
        if geoip.is_some() && args.rows != Rows::Sessions {
            output::note("warning: --geoip adds columns to sessions only");
        }
        let (rows, addresses) = (args.rows, args.addresses.load()?);
        let export = MonitorExport { monitor, rows, format, addresses, geoip: geoip.as_ref() };
        return deliver(&args, format, |out| export.write(out));
    }
    let crawl = CrawlReader::open(&args.crawl)?;
    if crawl.totals().ending != Ending::Finished {
        output::note("warning: this crawl is unfinished");
    }
    let geoip = args.geoip.load()?;
    if geoip.is_some() && args.rows != Rows::Nodes {
        output::note("warning: --geoip adds columns to nodes only; join on the peer numbers");
    }
    let addresses = args.addresses.load()?;
    let export =
        Export { crawl: &crawl, rows: args.rows, format, addresses, geoip: geoip.as_ref() };
    deliver(&args, format, |out| export.write(out))
}

fn deliver(
    args: &Args,
    format: Format,
    write: impl FnOnce(&mut (dyn Write + Send)) -> Result<()>,
) -> Result<()> {
    if let Some(path) = &args.out {
        args.overwrite.check_unless(path, |head| is_export(path, head))?;
        return export::save(path, |mut file| write(&mut file));
    }
    ensure!(
        format != Format::Parquet || !io::stdout().is_terminal(),
        "Parquet is binary; name a file with --out"
    );
    output::to_stdout(|out| write(out))
}

fn format_named_by(path: Option<&Path>) -> Result<Format> {
    let Some(extension) = path.and_then(Path::extension) else { return Ok(Format::Csv) };
    let is_named = |&format: &Format| extension.eq_ignore_ascii_case(<&str>::from(format));
    Format::VARIANTS.iter().copied().find(is_named).ok_or_else(|| {
        output::usage(format!(
            "the extension .{} names no format; use .csv, .jsonl or .parquet, or give --format",
            extension.display()
        ))
    })
}

/// Whether a file that starts like this is an earlier export, which its crawl can give again.
fn is_export(path: &Path, head: &[u8]) -> bool {
    const STARTS: [&str; 5] = [
        "id,start,end,seconds,",
        "round,start,end,follows_gap,",
        "id,ip,udp_port,",
        "owner,contact,owner_peer,",
        "owner,index,size,",
    ];
    let first_line = String::from_utf8_lossy(head).lines().next().unwrap_or_default().to_owned();
    let columns = match serde_json::from_str::<serde_json::Map<_, _>>(&first_line) {
        Ok(row) => row.keys().cloned().collect::<Vec<_>>().join(","),
        Err(_) => first_line,
    };
    let is_our_parquet = || {
        let file = SerializedFileReader::new(File::open(path).ok()?).ok()?;
        Some(file.metadata().file_metadata().schema().name() == "kadscope")
    };
    STARTS.iter().any(|start| columns.starts_with(start)) || is_our_parquet() == Some(true)
}
