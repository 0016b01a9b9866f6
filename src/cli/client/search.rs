//! `kad-client search`

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, bail};
use clap::ArgGroup;
use rand::RngCore;
use serde_json::json;

use super::link::{self, DemoArgs};
use crate::cli::network::{NetworkArgs, source_behind};
use crate::cli::output;
use crate::cli::progress::Progress;
use crate::experiment::Session;
use crate::net::Interrupt;
use crate::node::{Client, Config, Identity};
use crate::random;
use crate::report::{Report, Section, Table, number};
use crate::routing::Scheme;
use crate::store::Provenance;
use crate::wire::keyword::Query;

const EXAMPLES: &str = "\
Examples:
  kad-client search --nodes nodes.dat debian netinst
  kad-client search --demo --json lighthouse";

/// Search for the files whose names hold all the words; takes half a minute
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
#[command(group(ArgGroup::new("start").required(true).multiple(true).args(["nodes", "bootstrap", "demo"])))]
pub struct Args {
    /// What a name must hold; one of them is the keyword that is looked up
    #[arg(required = true, value_name = "WORD")]
    words: Vec<String>,

    /// How the table chooses its contacts
    #[arg(long, value_enum, default_value = "standard")]
    scheme: Scheme,

    /// Print one JSON document instead of a table
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    network: NetworkArgs,

    #[command(flatten)]
    demo: DemoArgs,
}

pub fn run(args: Args) -> Result<()> {
    let query = Query::parse(&args.words.join(" "))
        .ok_or_else(|| output::usage("KAD needs a word of at least three bytes"))?;
    let (fence, seed) = (args.network.fence()?, args.network.choose_seed());
    let provenance = Provenance::now(source_behind(&fence), Some(seed));
    let (mut driver, doors) = link::connect(&args.network, &args.demo, &fence, seed)?;
    let mut random = random::stream(seed, &[]);
    let config = Arc::new(Config::kad(args.scheme, fence.reachable()));
    let client =
        Client::new(driver.now(), config, Identity::random(&mut random), random.next_u64());
    let mut session = Session { client, driver: &mut *driver, interrupt: &Interrupt::listen()? };
    if !session.join(doors, Duration::ZERO).map_err(|error| link::explain(error, &args.network))? {
        bail!("interrupted before the node had joined");
    }
    let progress = Progress::new();
    let show = move |share: f64| progress.show((100.0 * share) as u64, 100, "searching".into());
    let (trace, results) = session.search(&query, show)?;
    let Some(route) = trace.route() else {
        bail!("the lookup failed: none of the {} nodes asked answered", trace.timeouts());
    };

    let files = results.files();
    let mut section = Section::new(format!(
        "{} under {}",
        number::counted(files.len() as u64, "file"),
        query.word()
    ));
    section.paragraph(format!(
        "Target {}, reached in {}.",
        query.target(),
        number::counted(route.hops().into(), "hop")
    ));
    if args.network.demo {
        section.warning("The nodes of a generated network store no files.");
    }
    if !files.is_empty() {
        let mut table = Table::new(["Hash", "Name", "Bytes", "Sources"]).text_columns(2);
        for file in &files {
            table.row([
                file.hash.to_string(),
                file.name.clone(),
                number::count(file.size),
                file.sources.to_string(),
            ]);
        }
        section.table(table);
    }
    let data = json!({
        "word": query.word(), "target": query.target(), "hops": route.hops(), "path": route.path,
        "results": files, "provenance": provenance.masked(),
    });
    output::print(&Report::of("Keyword search", provenance, vec![section]), &data, args.json)
}
