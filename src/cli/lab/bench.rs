//! `kad-lab bench`

use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use serde::Serialize;

use crate::analyze::diversity::Analysis;
use crate::cli::crawler::CrawlProgress;
use crate::cli::output::{self, note};
use crate::cli::values;
use crate::crawl::{Crawler, Scope};
use crate::experiment::benchmark::{BareExchange, TimedCrawl, bare_exchange, timed_crawl};
use crate::machine::DropReason;
use crate::net::Interrupt;
use crate::report::number::{count, percent};
use crate::report::{Report, Section, Table};
use crate::store::{Provenance, Source};

const EXAMPLES: &str = "\
Examples:
  kad-lab bench                  # about six minutes, most of it the flood limits of full crawls
  kad-lab bench --scope level4   # about half a minute
  kad-lab bench --size 1M --scope level4 --json

It needs Linux and two idle cores. The crawls go to the temporary folder, and are removed.";

/// Time crawls of a generated network over loopback, beside a bare UDP exchange
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// Nodes in the network; a tenth of it is crawled too, to show how the cost grows
    #[arg(long, value_name = "N", default_value = "300k", value_parser = values::count(20..=10_000_000_u32))]
    size: u32,

    /// Time only this scope [default: both]
    #[arg(long, value_parser = ["level4", "full"])]
    scope: Option<String>,

    /// How long the bare exchange runs
    #[arg(long, value_name = "T", default_value = "3s", value_parser = values::positive_duration)]
    bare_time: Duration,

    /// Fixes the network and the targets
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,

    /// Print one JSON document instead of tables
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Results {
    bare: BareExchange,
    crawls: Vec<Crawl>,
    provenance: Provenance,
}

#[derive(Serialize)]
struct Crawl {
    #[serde(flatten)]
    timed: TimedCrawl,
    share_of_bare_rate: f64,
    analyze_seconds: f64,
}

pub fn run(args: Args) -> Result<()> {
    let provenance = Provenance::now(Source::Generated, Some(args.seed));
    if cfg!(debug_assertions) {
        note("warning: this is a debug build, and several times slower than --release");
    }
    let bare = bare_exchange(args.bare_time).context("the bare exchange failed")?;
    let interrupt = Interrupt::listen()?;
    let mut crawls = Vec::new();
    for (name, scope) in [("level4", Scope::Level4), ("full", Scope::Full)] {
        if args.scope.as_ref().is_some_and(|only| only != name) {
            continue;
        }
        for nodes in [args.size / 10, args.size] {
            note(format!("Crawling {} nodes, scope {name}.", count(nodes.into())));
            crawls.push(crawl(scope, nodes, args.seed, &bare, &interrupt)?);
        }
    }
    let results = Results { bare, crawls, provenance };
    output::print(&report(&results), &results, args.json)
}

fn crawl(
    scope: Scope,
    nodes: u32,
    seed: u64,
    bare: &BareExchange,
    interrupt: &Interrupt,
) -> Result<Crawl> {
    let dir = tempfile::tempdir().context("cannot create a temporary folder")?;
    let mut progress = CrawlProgress::new(None);
    let show = move |crawler: &Crawler, elapsed| progress.show(crawler, elapsed);
    let timed = timed_crawl(scope, nodes, seed, dir.path(), interrupt, show)?;
    let started = Instant::now();
    Analysis::of(&[dir.path().into()])?;
    Ok(Crawl {
        analyze_seconds: started.elapsed().as_secs_f64(),
        share_of_bare_rate: timed.requests_per_second / bare.exchanges_per_second,
        timed,
    })
}

fn report(results: &Results) -> Report {
    let scopes = results.crawls.iter().map(|it| format!("{:?}", it.timed.scope).to_lowercase());
    let mut table = Table::new(["Scope".to_owned()].into_iter().chain(scopes));
    let mut row = |name: &str, show: fn(&Crawl) -> String| {
        table.row([name.to_owned()].into_iter().chain(results.crawls.iter().map(show)));
    };
    row("Nodes", |it| count(it.timed.nodes.into()));
    row("Exact tables", |it| count(it.timed.exact_tables));
    row("Seconds", |it| format!("{:.1}", it.timed.seconds));
    row("Requests", |it| count(it.timed.requests));
    row("Retries", |it| count(it.timed.retries));
    row("Over a flood limit", |it| count(it.timed.ignored.get(DropReason::Flood)));
    row("Requests a second", |it| count(it.timed.requests_per_second as u64));
    row("Share of the bare rate", |it| percent(it.share_of_bare_rate));
    row("Crawler's CPU, µs a request", |it| format!("{:.1}", it.timed.cpu_us_per_request));
    row("Network's CPU, µs a request", |it| format!("{:.1}", it.timed.network_cpu_us_per_request));
    row("Peak memory so far, MiB", |it| count(it.timed.peak_memory_bytes >> 20));
    row("Disk, bytes a contact", |it| format!("{:.2}", it.timed.disk_bytes_per_contact));
    row("Analysis, seconds", |it| format!("{:.1}", it.analyze_seconds));
    let mut section = Section::new("Crawls over loopback UDP");
    section.table(table);
    section.paragraph(format!(
        "A bare exchange of datagrams of the same sizes ran {} times a second.",
        count(results.bare.exchanges_per_second as u64)
    ));
    Report::of("Crawler benchmark", results.provenance.clone(), vec![section])
}
