//! `kad-crawler monitor`

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Result, bail, ensure};
use clap::ArgGroup;
use indicatif::HumanDuration;
use serde_json::json;

use super::link::Link;
use super::options::GeoipArgs;
use crate::analyze::monitor::MonitorAnalysis;
use crate::cli::generated::{LikeArgs, only_with_demo};
use crate::cli::network::{NetworkArgs, refuse_differences};
use crate::cli::output::{self, Merged};
use crate::cli::overwrite::Recording;
use crate::cli::progress::Progress;
use crate::cli::values;
use crate::crawl::monitor::Monitor;
use crate::crawl::{Config, Counts, Scope, Zone};
use crate::experiment::{record_rounds, source_behind};
use crate::net::{AddressFilter, Interrupt};
use crate::sim::{IN_MEMORY_WINDOW, Like, Turnover, VirtualDriver};
use crate::store::Provenance;
use crate::store::monitor::{MonitorInfo, MonitorReader, MonitorWriter};
use crate::time::Time;

const EXAMPLES: &str = "\
Examples:
  A week of a generated network, on a virtual clock:
    kad-crawler monitor --demo
  1/256 of live KAD until Ctrl-C, and on after a crash:
    kad-crawler monitor --nodes nodes.dat --zone 5b --out watch
    kad-crawler monitor --resume --out watch
  At any time:
    kad-crawler analyze watch
    kad-crawler export watch sessions --out sessions.csv";

const DEFAULT_EVERY: Duration = Duration::from_secs(300);
const UNIFORM_STALE_SHARE: f64 = 0.2;
const DEMO_TIME: Duration = Duration::from_secs(7 * 86400);
/// A clock that was set back by less than this is waited for.
const MAX_CLOCK_LAG: Duration = Duration::from_secs(600);

/// Crawl again and again, to measure the size over time and how long nodes stay
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
#[command(group(ArgGroup::new("start").required(true).multiple(true).args(["nodes", "bootstrap", "demo", "resume"])))]
pub struct Args {
    /// The folder for the rounds and their report [default: kadscope-monitor-<time>]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,

    /// Watch only IDs that start with these hex digits (5b), or with some of their bits (58/5)
    #[arg(long, value_name = "PREFIX")]
    zone: Option<Zone>,

    /// Start a round this often, or as soon as the last has ended [default: 5m]
    #[arg(long, value_name = "T", value_parser = values::positive_duration)]
    every: Option<Duration>,

    /// Stop after this long [default: at Ctrl-C; 7days with --demo]
    #[arg(long, value_name = "T", value_parser = values::positive_duration)]
    time_limit: Option<Duration>,

    /// Go on with the monitor in --out, with its zone, interval and seed
    #[arg(long, requires = "out", conflicts_with = "demo")]
    resume: bool,

    /// Print one JSON document instead of tables
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    geoip: GeoipArgs,

    #[command(flatten)]
    network: NetworkArgs,

    #[command(flatten)]
    demo: DemoArgs,
}

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Generated network (with --demo)")]
#[command(mut_args(confine_to_demo))]
struct DemoArgs {
    /// Nodes that answer at any time, on average
    #[arg(long, value_name = "N", default_value_t = 1000, value_parser = values::count(1..=u32::MAX))]
    size: u32,

    /// The share of datagrams lost, each way
    #[arg(long, value_name = "P", default_value_t = 0.0, value_parser = values::share)]
    loss: f64,

    #[command(flatten)]
    like: LikeArgs,

    /// Cut the monitor's link for this long, halfway through
    #[arg(long, value_name = "T", value_parser = values::positive_duration)]
    outage: Option<Duration>,
}

fn confine_to_demo(flag: clap::Arg) -> clap::Arg {
    match flag.get_id().as_str() {
        "size" | "loss" | "like" | "stale" | "outage" => {
            only_with_demo(flag).conflicts_with("resume")
        }
        _ => flag,
    }
}

impl DemoArgs {
    fn resolve(&self) -> Result<(Like, f64)> {
        self.like.resolve(Like::Grown, UNIFORM_STALE_SHARE)
    }
}

impl Args {
    fn time_limit(&self) -> Option<Duration> {
        self.time_limit.or(self.network.demo.then_some(DEMO_TIME))
    }

    fn new_info(&self, address_filter: &AddressFilter) -> Result<MonitorInfo> {
        let generated = self.network.demo.then(|| self.demo.resolve()).transpose()?;
        let seed = self.network.choose_seed();
        Ok(MonitorInfo {
            provenance: Provenance::now(source_behind(address_filter), Some(seed)),
            zone: self.zone.map(|zone| zone.to_string()),
            every_ms: self.every.unwrap_or(DEFAULT_EVERY).as_millis() as u64,
            generated: generated.map(|(like, _)| like.sessions()),
        })
    }

    /// The stored settings, once it is clear that the arguments do not contradict them.
    fn stored_info(&self, dir: &Path, address_filter: &AddressFilter) -> Result<MonitorInfo> {
        let stored = MonitorReader::open(dir)?;
        let info = stored.info();
        ensure!(info.generated.is_none(), "a --demo cannot be resumed: its network is gone");
        let differences = [
            ("--zone", self.zone.is_some_and(|zone| zone != stored.zone())),
            ("--every", self.every.is_some_and(|it| it.as_millis() != info.every_ms.into())),
        ];
        refuse_differences(&differences, &info.provenance)?;
        self.network.check_resumable(source_behind(address_filter), &info.provenance)?;
        Ok(info.clone())
    }

    fn link(&self, address_filter: &AddressFilter, seed: u64) -> Result<Link> {
        if !self.network.demo {
            let seeds = self.network.seed_contacts()?;
            return Ok(Link::udp(self.network.open_socket(address_filter)?, seeds));
        }
        let DemoArgs { size, loss, outage, .. } = self.demo;
        let (like, stale) = self.demo.resolve()?;
        let halfway = Time::ZERO + self.time_limit().unwrap_or_default() / 2;
        let world = Turnover::new(&like, (size, stale), loss, seed)?
            .with_outage(halfway..halfway + outage.unwrap_or_default());
        output::note(format!("Watching about {size} generated nodes on a virtual clock."));
        let (seeds, filter) = (world.seeds(), self.network.packet_filter(address_filter)?);
        let driver = Box::new(VirtualDriver::new(world, filter, Time::ZERO));
        Ok(Link { driver, window: IN_MEMORY_WINDOW, seeds })
    }
}

pub fn run(args: Args) -> Result<()> {
    let dir = args.out.clone().unwrap_or_else(|| values::fresh_folder("monitor"));
    let folder = args.network.overwrite.report_folder(&dir, Some(Recording::Monitor))?;
    let address_filter = args.network.address_filter()?;
    let geoip = args.geoip.load()?;
    let info = match args.resume {
        true => args.stored_info(&dir, &address_filter)?,
        false => args.new_info(&address_filter)?,
    };
    watch(&args, &dir, &address_filter, &info)?;

    let analysis = MonitorAnalysis::of(&dir, geoip.as_ref())?;
    let own = json!({ "seed": info.provenance.seed, "out": dir.display().to_string() });
    let summary = Merged { first: &analysis, second: own };
    output::deliver(&analysis.report(), &summary, args.json, Some(&folder))?;
    super::profile::save(&analysis.profile(), &dir, args.network.overwrite)
}

fn watch(
    args: &Args,
    dir: &Path,
    address_filter: &AddressFilter,
    info: &MonitorInfo,
) -> Result<()> {
    let seed = info.provenance.seed.unwrap_or_default();
    let Link { mut driver, window, seeds } = args.link(address_filter, seed)?;
    let config = Config {
        zone: info.zone.as_deref().map(str::parse).transpose()?.unwrap_or_default(),
        ..Config::new(Scope::Peers, seed, window, address_filter.reachable())
    };
    let started = driver.now();
    let mut monitor = Monitor::new(config, info.every(), started);
    let has_seeds = !seeds.is_empty() || !args.network.bootstrap.is_empty();
    monitor.set_seeds(seeds, args.network.bootstrap.clone());
    // Until here, Ctrl-C ends the process at once.
    let interrupt = Interrupt::listen()?;
    let mut writer = if args.resume {
        resume(&mut monitor, dir, started, has_seeds)?
    } else {
        args.network.overwrite.clear(dir, Recording::Monitor)?;
        MonitorWriter::create(dir, info)?
    };

    let mut progress = MonitorProgress::new(started, args.time_limit());
    let mut failed_start = None;
    record_rounds(&mut monitor, &mut *driver, &mut writer, |monitor, now, void_round| {
        progress.show(monitor, now, void_round.is_some());
        // Later on, silence is a gap. At the start it is more likely a mistake in the command.
        failed_start = void_round.filter(|it| it.responded == 0 && monitor.last_round().is_none());
        let has_time = args.time_limit().is_none_or(|limit| now - started < limit);
        has_time && !interrupt.is_raised() && failed_start.is_none()
    })?;
    // The rounds are stored and `analyze` can redo the report, so Ctrl-C may end the process again.
    interrupt.raise();
    if monitor.last_round().is_some() {
        return writer.finish();
    }
    if args.resume { writer.finish() } else { writer.discard() }?;
    let Some(Counts { discovered, filtered, requests, .. }) = failed_start else {
        bail!(
            "it stopped before its first round had ended; give it more time, or a smaller --zone"
        );
    };
    bail!(
        "nobody answered: {discovered} contacts known, {filtered} addresses fenced off, \
         {requests} requests.\n{}",
        args.network.likely_causes(requests == 0 && filtered > 0)
    )
}

fn resume(monitor: &mut Monitor, dir: &Path, now: Time, has_seeds: bool) -> Result<MonitorWriter> {
    // The lock comes first, so that no round can be added after we have read the last.
    let writer = MonitorWriter::reopen(dir)?;
    let stored = MonitorReader::open(dir)?;
    let (last_round, online) = (stored.rounds().last().copied(), stored.online()?);
    let lag = last_round.map_or(Duration::ZERO, |round| round.end - now);
    ensure!(
        lag <= MAX_CLOCK_LAG,
        "the clock is {} behind the last round in {}; set it right, or start another monitor",
        HumanDuration(lag),
        dir.display()
    );
    ensure!(
        has_seeds || !online.is_empty(),
        "{} knows of no node that is online; give --nodes or --bootstrap with --resume",
        dir.display()
    );
    monitor.resume(last_round, &online);
    Ok(writer)
}

struct MonitorProgress {
    bar: Progress,
    started: Time,
    time_limit: Option<Duration>,
    /// The next round's number, and how many of its peers had answered, when last shown.
    shown: (u32, u64),
    /// Whether the last round was void.
    is_down: bool,
}

impl MonitorProgress {
    fn new(started: Time, time_limit: Option<Duration>) -> Self {
        Self { bar: Progress::new(), started, time_limit, shown: (0, 0), is_down: false }
    }

    fn show(&mut self, monitor: &Monitor, now: Time, was_void: bool) {
        let last = monitor.last_round();
        if was_void && last.is_some() && !std::mem::replace(&mut self.is_down, true) {
            output::warn(&[
                "replies have stopped. This is a gap in the data until they return; if \
                            the network works, resume with a fresh --nodes",
            ]);
        }
        let finished = last.map_or(0, |round| round.number + 1);
        if finished > self.shown.0 && std::mem::take(&mut self.is_down) {
            output::note("Replies have returned.");
        }
        // In steps of a thousand, since this is called for every datagram.
        let answered = monitor.counts().map_or(0, |counts| counts.responded / 1000 * 1000);
        if std::mem::replace(&mut self.shown, (finished, answered)) == (finished, answered) {
            return;
        }
        let message = match last.filter(|_| answered == 0) {
            Some(round) => format!("{finished} rounds done; {} nodes online", round.online),
            None => format!("{finished} rounds done; over {answered} nodes in this one"),
        };
        let total = self.time_limit.map_or(u64::MAX, |limit| limit.as_secs());
        self.bar.show((now - self.started).as_secs(), total, message);
    }
}
