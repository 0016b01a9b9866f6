//! `kad-client search`

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, anyhow, bail};
use clap::ArgGroup;
use serde_json::json;

use super::link::{self, DemoArgs};
use crate::cli::network::NetworkArgs;
use crate::cli::progress::Progress;
use crate::cli::{output, values};
use crate::experiment::{Session, source_behind};
use crate::net::Interrupt;
use crate::node::{Client, Config, SearchOutcome};
use crate::report::{Report, Section, Table, number};
use crate::selection::Scheme;
use crate::store::Provenance;
use crate::wire::keyword::Query;

const EXAMPLES: &str = "\
Examples:
  kad-client search --nodes nodes.dat debian netinst
  kad-client search --demo --json lighthouse";

const USUAL_SECONDS: u64 = 30;

/// Search for the files whose names hold all the words; takes half a minute
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
#[command(group(ArgGroup::new("start").required(true).multiple(true).args(["nodes", "bootstrap", "demo"])))]
pub struct Args {
    /// What a name must hold; one of them is the keyword that is looked up
    #[arg(required = true, value_name = "WORD")]
    words: Vec<String>,

    /// How the table chooses its contacts
    #[arg(long, default_value = "standard", value_parser = values::scheme())]
    scheme: Arc<dyn Scheme>,

    /// Stop after this long, joining included, with what has been found
    #[arg(long, value_name = "T", value_parser = values::positive_duration)]
    time_limit: Option<Duration>,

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
    let (address_filter, seed) = (args.network.address_filter()?, args.network.choose_seed());
    let provenance = Provenance::now(source_behind(&address_filter), Some(seed));
    let (mut driver, bootstrap_peers) =
        link::connect(&args.network, &args.demo, &address_filter, seed)?;
    let deadline = args.time_limit.map(|limit| driver.now() + limit);
    let config = Arc::new(Config::kad(args.scheme.clone(), address_filter.reachable()));
    let client = Client::on(&*driver, config, seed);
    let mut session = Session { client, driver: &mut *driver, interrupt: &Interrupt::listen()? };
    if !link::join(&mut session, bootstrap_peers, deadline, &args.network)? {
        bail!("interrupted before the node had joined: {}", session.client.join_progress());
    }
    let progress = Progress::new();
    let show = move |age: Duration| {
        let seconds = age.as_secs();
        progress.show(
            seconds,
            USUAL_SECONDS.max(seconds + 1),
            format!("searching for {seconds} s"),
        );
    };
    let (outcome, results) = session.search(&query, deadline, show)?;
    let cut_short_by = if session.interrupt.is_raised() {
        Some("an interrupt")
    } else {
        deadline.is_some_and(|end| session.driver.now() >= end).then_some("--time-limit")
    };
    let Some(route) = outcome.trace.route().filter(|_| outcome.storing_nodes_asked > 0) else {
        return Err(failure(&outcome, cut_short_by));
    };

    let files = results.files();
    let mut section = Section::new(format!(
        "{} under {}",
        number::counted(files.len() as u64, "file"),
        query.word()
    ));
    section.paragraph(format!(
        "Target {}, reached in {}. Asked {} for files.",
        query.target(),
        number::counted(route.hops().into(), "hop"),
        number::counted(outcome.storing_nodes_asked as u64, "storing node"),
    ));
    section.paragraph(link::describe_reachability(&session.client, &args.network));
    if outcome.recovered {
        section.warning(
            "The lookup came to a dead end and went on with longer replies than eMule asks for. \
             Do not compare its hop count with a measurement.",
        );
    }
    if let Some(cause) = cut_short_by {
        section.warning(format!("The search was cut short by {cause}, so files may be missing."));
    }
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
        "results": files, "storing_nodes_asked": outcome.storing_nodes_asked,
        "recovered": outcome.recovered, "cut_short": cut_short_by.is_some(),
        "reachability": session.client.reachability(),
        "external_port": session.client.external_port(), "provenance": provenance.masked(),
    });
    output::print(&Report::of("Keyword search", provenance, vec![section]), &data, args.json)
}

/// With no storing node asked, "0 files" would be a guess.
fn failure(outcome: &SearchOutcome, cut_short_by: Option<&str>) -> anyhow::Error {
    let SearchOutcome { asked, answered, .. } = outcome;
    let cause = match cut_short_by {
        Some(cause) => format!("It was cut short by {cause}."),
        None if *answered == 0 => "The link may be down.".into(),
        None => "Too many contacts may be stale, or the network may be too small to have a node \
                 in the keyword's zone, which is 1/256 of all IDs."
            .into(),
    };
    anyhow!(
        "the search asked no storing node: {answered} of the {asked} nodes asked the way \
         answered.\n{cause}"
    )
}
