//! `kad-crawler export`.

use std::path::PathBuf;

use anyhow::Result;

use super::options::{AddressArgs, GeoipArgs};
use crate::cli::export::ExportArgs;
use crate::cli::{output, values};
use crate::store::export::{Export, MonitorExport, Rows};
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

    #[command(flatten)]
    output: ExportArgs,
    #[command(flatten)]
    addresses: AddressArgs,
    #[command(flatten)]
    geoip: GeoipArgs,
}

pub fn run(args: Args) -> Result<()> {
    let format = args.output.format()?;
    if args.rows.are_of_monitor() {
        let (monitor, geoip) = (&MonitorReader::open(&args.crawl)?, args.geoip.load()?);
        if geoip.is_some() && args.rows != Rows::Sessions {
            output::note("warning: --geoip adds columns to sessions only");
        }
        let (rows, addresses) = (args.rows, args.addresses.load()?);
        let export = MonitorExport { monitor, rows, format, addresses, geoip: geoip.as_ref() };
        return args.output.deliver(|out| export.write(out));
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
    args.output.deliver(|out| export.write(out))
}
