//! `kad-crawler crawl`

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use anyhow::{Result, bail, ensure};
use clap::ArgGroup;
use serde::Serialize;

use super::link::{DemoArgs, Link, with_demo_network};
use super::options::AnalysisArgs;
use super::progress::CrawlProgress;
use crate::analyze::diversity::Analysis;
use crate::cli::network::{NetworkArgs, refuse_differences};
use crate::cli::overwrite::Recording;
use crate::cli::{output, values};
use crate::crawl::{Config, Counts, Crawler, Scope, Stop, Zone};
use crate::experiment;
use crate::experiment::source_behind;
use crate::net::{AddressFilter, Interrupt};
use crate::store::{CrawlInfo, CrawlReader, CrawlTotals, CrawlWriter, Ending, Provenance};

const EXAMPLES: &str = "\
Examples:
  Try it on a generated network:
    kad-crawler crawl --demo
  A quick sample of live KAD, from 1/256 of its IDs:
    kad-crawler crawl --nodes nodes.dat --zone 5b --out zone-5b
  Every table, and the rest of them after a crash:
    kad-crawler crawl --nodes nodes.dat --scope full --block ipfilter.dat --rate 2000 --out monday
    kad-crawler crawl --resume --block ipfilter.dat --rate 2000 --out monday
  One half on each of two machines, then both together:
    kad-crawler crawl --nodes nodes.dat --zone 0/1 --out low
    kad-crawler crawl --nodes nodes.dat --zone 8/1 --out high
    kad-crawler analyze low high";

/// Download routing tables, then analyse them
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
#[command(group(ArgGroup::new("start").required(true).multiple(true).args(["nodes", "bootstrap", "demo", "resume"])))]
pub struct Args {
    /// The folder for the crawl and its report [default: kadscope-crawl-<time>]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,

    /// How much to ask of each node [default: level4]
    #[arg(long, value_parser = values::choice::<Scope>())]
    scope: Option<Scope>,

    /// List the network, then download the tables of a random sample of this size
    #[arg(long, value_name = "N", value_parser = values::count(1..=u32::MAX))]
    max_nodes: Option<u32>,

    /// Crawl only IDs that start with these hex digits (5b), or with some of their bits (58/5)
    #[arg(long, value_name = "PREFIX")]
    zone: Option<Zone>,

    /// Stop after this long, and keep what there is
    #[arg(long, value_name = "T", value_parser = values::positive_duration)]
    time_limit: Option<Duration>,

    /// Go on with the crawl in --out, with its scope, zone, sample and seed
    #[arg(long, requires = "out", conflicts_with = "demo")]
    resume: bool,

    /// Print one JSON document instead of tables
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    analysis: AnalysisArgs,

    #[command(flatten)]
    network: NetworkArgs,

    #[command(flatten)]
    demo: DemoArgs,
}

#[derive(Serialize)]
struct Summary {
    discovered: u64,
    responded: u64,
    complete: u64,
    requests: u64,
    retries: u64,
    replies: u64,
    seconds: f64,
    ending: Ending,
    dropped: BTreeMap<String, u64>,
    seed: u64,
    out: String,
    #[serde(flatten)]
    analysis: Analysis,
}

/// Holds the time limit while files are read or a network is generated, which nothing can
/// interrupt. Nothing is stored by then, so the process may simply end. Dropping it disarms it.
struct Preparation {
    started: Instant,
    _armed: mpsc::Sender<()>,
}

impl Preparation {
    fn begin(time_limit: Option<Duration>) -> Self {
        let (armed, watch) = mpsc::channel();
        if let Some(limit) = time_limit {
            std::thread::spawn(move || {
                if watch.recv_timeout(limit) == Err(RecvTimeoutError::Timeout) {
                    output::note("error: the time limit passed before the crawl could begin");
                    std::process::exit(1);
                }
            });
        }
        Self { started: Instant::now(), _armed: armed }
    }
}

pub fn run(args: Args) -> Result<()> {
    let preparation = Preparation::begin(args.time_limit);
    let dir = args.out.clone().unwrap_or_else(|| values::fresh_folder("crawl"));
    let folder = args.network.overwrite.report_folder(&dir, Some(Recording::Crawl))?;
    let address_filter = args.network.address_filter()?;
    let options = args.analysis.load()?;
    let stored = args.resume.then(|| CrawlReader::open(&dir)).transpose()?;
    let info = match &stored {
        Some(stored) => resumed_info(&args, &address_filter, stored.info())?,
        None => CrawlInfo {
            provenance: Provenance::now(
                source_behind(&address_filter),
                Some(args.network.choose_seed()),
            ),
            scope: args.scope.unwrap_or(Scope::Level4),
            zone: args.zone.map(|zone| zone.to_string()),
            max_nodes: args.max_nodes,
        },
    };
    let seed = info.provenance.seed.unwrap_or_default();
    let crawl = |link| crawl(&args, &dir, &address_filter, &info, stored, link, preparation);
    let (counts, totals) = if args.network.demo {
        with_demo_network(&args.demo, &args.network, &address_filter, seed, crawl)?
    } else {
        let seeds = args.network.seed_contacts()?;
        crawl(Link::udp(args.network.open_socket(&address_filter)?, seeds))?
    };

    let analysis = Analysis::with(std::slice::from_ref(&dir), &options)?;
    let report = analysis.report();
    let Counts { discovered, responded, complete, .. } = counts;
    let CrawlTotals { requests, retries, replies, seconds, ending, dropped, .. } = totals;
    let out = dir.display().to_string();
    let summary = Summary {
        discovered,
        responded,
        complete,
        requests,
        retries,
        replies,
        seconds,
        ending,
        dropped,
        seed,
        out,
        analysis,
    };
    output::deliver(&report, &summary, args.json, Some(&folder))?;
    super::profile::save(&summary.analysis.profile, &dir, args.network.overwrite)
}

/// The stored settings, once it is clear that the arguments do not contradict them.
fn resumed_info(
    args: &Args,
    address_filter: &AddressFilter,
    stored: &CrawlInfo,
) -> Result<CrawlInfo> {
    let differences = [
        ("--scope", args.scope.is_some_and(|scope| scope != stored.scope)),
        ("--zone", args.zone.is_some_and(|zone| Some(zone.to_string()) != stored.zone)),
        ("--max-nodes", args.max_nodes.is_some() && args.max_nodes != stored.max_nodes),
    ];
    let was_demo = stored.provenance.arguments.iter().any(|argument| argument == "--demo");
    ensure!(!was_demo, "a --demo crawl cannot be resumed: its network is gone");
    refuse_differences(&differences, &stored.provenance)?;
    args.network.check_resumable(source_behind(address_filter), &stored.provenance)?;
    Ok(stored.clone())
}

fn crawl(
    args: &Args,
    dir: &Path,
    address_filter: &AddressFilter,
    info: &CrawlInfo,
    stored: Option<CrawlReader>,
    mut link: Link,
    preparation: Preparation,
) -> Result<(Counts, CrawlTotals)> {
    let seed = info.provenance.seed.unwrap_or_default();
    let spent = preparation.started.elapsed();
    let time_limit = args.time_limit.map(|limit| limit.saturating_sub(spent));
    let config = Config {
        zone: info.zone.as_deref().map(str::parse).transpose()?.unwrap_or_default(),
        max_nodes: info.max_nodes,
        time_limit,
        ..Config::new(info.scope, seed, link.window, address_filter.reachable())
    };
    let mut crawler = Crawler::new(config, link.driver.now());
    if let Some(stored) = &stored {
        experiment::restore_crawl(&mut crawler, stored)?;
    }
    drop(preparation);
    // Until here, Ctrl-C ends the process at once.
    let interrupt = Interrupt::listen()?;
    let (mut writer, earlier) = match stored {
        Some(stored) => {
            let earlier = stored.totals().clone();
            drop(stored);
            (CrawlWriter::reopen(dir)?, earlier)
        }
        None => {
            args.network.overwrite.clear(dir, Recording::Crawl)?;
            (CrawlWriter::create(dir, info)?, CrawlTotals::at_start())
        }
    };
    crawler.add_seeds(&link.seeds, &args.network.bootstrap);

    let mut progress = CrawlProgress::new(time_limit);
    let show = move |crawler: &Crawler, elapsed| progress.show(crawler, elapsed);
    let totals = experiment::record_crawl(
        &mut crawler,
        &mut *link.driver,
        &mut writer,
        &earlier,
        &interrupt,
        show,
    )?;
    let counts = crawler.counts();
    if crawler.stopped() == Some(Stop::NobodyAnswered) {
        if args.resume { writer.finish(&totals) } else { writer.discard() }?;
        ensure!(
            !args.resume || counts.discovered + counts.requests + counts.filtered > 0,
            "{} holds no contacts yet; give --nodes or --bootstrap with --resume",
            dir.display()
        );
        let unsent = totals.dropped.get("send_failed").copied().unwrap_or(0);
        bail!(
            "nobody answered in {:.0} s: {} contacts known, {} addresses fenced off, {} requests, \
             {unsent} of which the system refused to send.\n{}{}",
            totals.seconds,
            counts.discovered,
            counts.filtered,
            counts.requests,
            args.network.likely_causes(counts.requests == 0 && counts.filtered > 0),
            if counts.filtered > 0 { "\nThe crawler also sends nothing to port 53." } else { "" },
        );
    }
    writer.finish(&totals)?;
    // The crawl is stored and `analyze` can redo the report, so Ctrl-C may end the process again.
    interrupt.raise();
    ensure!(
        crawler.stopped() != Some(Stop::LinkDown),
        "for ten minutes no reply has come, not even from peers that had answered. Check the \
         network, then go on by --resume --out {}",
        dir.display()
    );
    Ok((counts, totals))
}
