//! `kad-lab testnet`

use std::path::PathBuf;
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};
use std::{fs, thread};

use anyhow::{Context, Result, ensure};
use serde_json::json;

use super::churn::ChurnArgs;
use crate::cli::generated::{LikeArgs, Planted};
use crate::cli::output::{self, note};
use crate::cli::overwrite::{Overwrite, create_folder};
use crate::cli::progress::Progress;
use crate::cli::values;
use crate::experiment::grow;
use crate::files::nodes_dat::NodesFile;
use crate::kad::System;
use crate::net::Interrupt;
use crate::report::{Report, Section, Table};
use crate::selection::Scheme;
use crate::sim::{Like, LoopbackServer, Network, Responder, Scenario};
use crate::store::{Provenance, Source};

const EXAMPLES: &str = "\
Examples:
  kad-lab testnet --size 10000 --stale 30% --out net &
  until [ -e net/nodes.dat ]; do sleep 1; done
  kad-crawler crawl --nodes net/nodes.dat --only 127.0.0.0/8
  kad-lab testnet --size 2000 --churn 10000s --scheme diverse --out grown";

/// A network that grows this quickly is served, however short the time limit.
const MIN_GROWTH_TIME: Duration = Duration::from_secs(2);

/// Serve a generated KAD network on loopback, one address for each node
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// Nodes that answer; with --churn, on average
    #[arg(long, value_name = "N", value_parser = values::count(1..=u32::MAX))]
    size: u32,

    /// Receives nodes.dat once the network listens
    #[arg(long, value_name = "DIR")]
    out: PathBuf,

    /// The share of datagrams lost, each way [default: 0; 5% with --rough]
    #[arg(long, value_name = "P", value_parser = values::share)]
    loss: Option<f64>,

    #[command(flatten)]
    like: LikeArgs,

    /// Add nodes whose IDs lie right beside this keyword, 8 unless a count is given; repeatable
    #[arg(long, value_name = "WORD[:COUNT]", conflicts_with = "churn", value_parser = Planted::parse)]
    plant: Vec<Planted>,

    /// Add slow, NATed, spamming, lying and eMule 0.70 nodes, and a lossy link
    #[arg(long)]
    rough: bool,

    /// Stop this long after the start [default: at Ctrl-C]
    #[arg(long, value_name = "T", value_parser = values::positive_duration)]
    time_limit: Option<Duration>,

    /// The UDP port of every node [default: any free one]
    #[arg(long)]
    port: Option<u16>,

    /// Fixes the IDs and the tables
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,

    /// Print the closing counts as one JSON document
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    overwrite: Overwrite,

    #[command(flatten)]
    churn: ChurnArgs,

    /// How the buckets of a grown network choose their contacts
    #[arg(long, ignore_case = true, default_value = "standard", requires = "churn", value_parser = values::scheme())]
    scheme: Arc<dyn Scheme>,
}

pub fn run(args: Args) -> Result<()> {
    let provenance = Provenance::now(Source::Generated, Some(args.seed));
    args.churn.refuse(&args.like)?;
    let nodes_dat = args.out.join("nodes.dat");
    // An earlier test network's file may be replaced; a client's list of real peers may not.
    let is_generated = |file: NodesFile| file.contacts().all(|contact| contact.ip.is_loopback());
    args.overwrite
        .check_unless(&nodes_dat, |_| NodesFile::read(&nodes_dat).is_ok_and(is_generated))?;
    let port = args.port.unwrap_or(0);
    let mut server = LoopbackServer::bind(port)
        .with_context(|| format!("cannot listen on loopback, port {port}"))?;
    create_folder(&args.out)?;
    // A script may wait for the file, so an earlier one must not stand in for it.
    if nodes_dat.exists() {
        fs::remove_file(&nodes_dat)
            .with_context(|| format!("cannot remove {}", nodes_dat.display()))?;
    }
    let started = Instant::now();
    let network = server.host(generate(&args)?.roughened(args.rough))?;
    let online = network.nodes().filter(|&node| network.is_live(node)).count();
    ensure!(online > 0, "no node is online; give a larger --size or a longer --warmup");
    let interrupt = Interrupt::listen()?;
    NodesFile::from_contacts(network.seeds()).write(&nodes_dat)?;
    note(format!(
        "Serving {online} generated nodes. Reach them with --nodes {} --only 127.0.0.0/8",
        nodes_dat.display()
    ));

    let loss = args.loss.unwrap_or(network.default_loss());
    let mut responder = Responder::new(Arc::new(network), loss, args.seed);
    let is_time_up = || args.time_limit.is_some_and(|limit| started.elapsed() >= limit);
    server.serve(&mut responder, || interrupt.is_raised() || is_time_up())?;

    let Responder { answered, drops, .. } = responder;
    let mut table = Table::new(["Requests", "Count"]);
    table.row(["answered".to_owned(), answered.to_string()]);
    for (reason, count) in drops.iter() {
        table.row([format!("dropped: {reason}"), count.to_string()]);
    }
    let mut section = Section::new("Traffic");
    section.table(table);
    let data = json!({ "answered": answered, "dropped": drops, "provenance": provenance });
    output::print(&Report::of("Test network", provenance, vec![section]), &data, args.json)
}

fn generate(args: &Args) -> Result<Network> {
    let Args { size, seed, .. } = *args;
    let Some(churn) = args.churn.churn(size)? else {
        let (like, stale) = args.like.resolve(Like::Uniform, 0.0)?;
        return Ok(Network::like(&like, (size, stale), &Planted::ids(&args.plant, seed), seed)?);
    };
    let scenario = Scenario::new(System::Kad, args.scheme.clone(), size)?;
    // On a thread that is left behind, so that the time limit holds while the network grows.
    let (sender, grown) = mpsc::channel();
    thread::spawn(move || {
        let progress = Progress::new();
        let _ = sender.send(grow(&scenario, &churn, seed, &|done, total| {
            progress.show_simulated(done, total)
        }));
    });
    grown
        .recv_timeout(args.time_limit.map_or(Duration::MAX, |limit| limit.max(MIN_GROWTH_TIME)))
        .context(
            "the network was still growing; give a longer --time-limit, or a shorter --warmup",
        )?
}
