//! `kad-client measure`

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, PoisonError, mpsc};
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::ArgGroup;
use indicatif::HumanDuration;

use super::keywords;
use super::link::{self, DemoArgs};
use crate::analyze::measurement::MeasurementAnalysis;
use crate::cli::network::NetworkArgs;
use crate::cli::output::{self, note};
use crate::cli::overwrite::{Recording, ReportFolder};
use crate::cli::progress::Progress;
use crate::cli::values;
use crate::experiment::{Campaign, check_addresses, scheme_names, source_behind};
use crate::kad::SchemeName;
use crate::net::{AddressFilter, Interrupt};
use crate::node::JoinProgress;
use crate::node::measure::{Plan, Record};
use crate::selection::Scheme;
use crate::sim::{DemoNetwork, Like};
use crate::store::{Measurement, MeasurementLog, Provenance, Settings};
use crate::time::Time;

/// How often a wait looks at the clock and for Ctrl-C.
const POLL: Duration = Duration::from_millis(50);

const EXAMPLES: &str = "\
Examples:
  kad-client measure --demo
  kad-client measure --demo --scheme standard,diverse,balanced --out three
  kad-client measure --nodes nodes.dat --bind 192.0.2.1 --bind 192.0.2.2 --runs 10 --out live
  kad-client measure --nodes nodes.dat --bind 192.0.2.1 --bind 192.0.2.2 --runs 10 --out live --resume";

/// Compare the schemes by the hop counts of keyword lookups (the paper's Fig. 6)
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
#[command(group(ArgGroup::new("start").required(true).multiple(true).args(["nodes", "bootstrap", "demo"])))]
pub struct Args {
    /// The keywords to look up in each run [default: the built-in 500 words]
    #[arg(long, value_name = "FILE")]
    keywords: Option<PathBuf>,

    /// The schemes to compare. With one --bind each they run side by side and swap addresses each
    /// round, otherwise in turn
    #[arg(
        long,
        value_name = "S,S",
        value_delimiter = ',',
        default_value = "standard,diverse", value_parser = values::scheme())]
    scheme: Vec<Arc<dyn Scheme>>,

    /// Runs for each scheme, each with a fresh identity
    #[arg(long, value_name = "N", default_value_t = 40, value_parser = values::count(1..=10_000_u32))]
    runs: u32,

    /// The time between two lookups
    #[arg(long, value_name = "T", default_value = "3s", value_parser = values::positive_duration)]
    interval: Duration,

    /// How long each run looks up random targets before it measures
    #[arg(long, value_name = "T", default_value = "30m", value_parser = values::duration)]
    warmup: Duration,

    /// Stop after this much real time, and keep what there is
    #[arg(long, value_name = "T", value_parser = values::positive_duration)]
    time_limit: Option<Duration>,

    /// The folder for the log and the report [default: kadscope-measure-<time>]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,

    /// Do the runs that the measurement in --out still lacks; give its other arguments again
    #[arg(long, requires = "out")]
    resume: bool,

    /// Print one JSON document instead of tables
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    network: NetworkArgs,

    #[command(flatten)]
    demo: DemoArgs,
}

pub fn run(args: Args) -> Result<()> {
    let usage = |error: anyhow::Error| output::usage(error.to_string());
    let names = scheme_names(&args.scheme).map_err(usage)?;
    check_addresses(&args.network.bind, names.len()).map_err(usage)?;
    let deadline = args.time_limit.map(|limit| Time::wall_clock() + limit);
    let dir = args.out.clone().unwrap_or_else(|| values::fresh_folder("measure"));
    let folder = args.network.overwrite.report_folder(&dir, Some(Recording::Measurement))?;
    let address_filter = args.network.address_filter()?;
    let keywords = keywords::load(args.keywords.as_deref())?.into();
    let plan = Plan { keywords, interval: args.interval, warmup: args.warmup };
    let mut slots = Campaign::slots(&names, args.runs);
    if args.resume && args.network.demo && began_in_uniform_network(&dir) {
        // That was the only kind before there was --like.
        args.demo.network_or(Like::Uniform)?;
    }
    let mut settings = settings(&args, &plan, &address_filter)?;
    let log = if args.resume && !MeasurementLog::is_blank(&dir) {
        let (mut log, stored) = MeasurementLog::reopen(&dir)?;
        check_resumable(&args, &settings, &stored.settings)?;
        slots.retain(|&(scheme, run)| !stored.is_finished(scheme, run));
        let same_revisions = check_revisions(&slots, &settings, &stored.settings);
        if slots.is_empty() || same_revisions.is_err() {
            let reported = report(&stored, &folder, args.json);
            return same_revisions.and(reported);
        }
        if settings.network != stored.settings.network {
            log.continue_in(settings.network);
        }
        settings = stored.settings;
        log
    } else {
        args.network.overwrite.clear(&dir, Recording::Measurement)?;
        MeasurementLog::create(&dir, &settings)?
    };

    let log = Mutex::new(log);
    let joining = Mutex::new(None);
    let outcome =
        conduct(&args, plan, &settings, &address_filter, slots, deadline, (&log, &joining))
            .map_err(|error| link::explain(error, &args.network));
    let measurement = Measurement::read(&dir)?;
    if measurement.runs.is_empty() {
        log.into_inner().unwrap_or_else(PoisonError::into_inner).discard();
        let is_late = deadline.is_some_and(|deadline| Time::wall_clock() >= deadline);
        let cause = if is_late { "--time-limit ran out" } else { "interrupted" };
        let joining = joining.into_inner().unwrap_or_else(PoisonError::into_inner);
        let counts = joining.map(|progress| format!(": {progress}")).unwrap_or_default();
        return outcome.and(Err(anyhow::anyhow!("{cause} before the first run had begun{counts}")));
    }
    // On a full disk the report fails too, but the log's failure says more.
    let reported = report(&measurement, &folder, args.json);
    outcome.context("the measurement stopped, and --resume goes on with it").and(reported)
}

fn began_in_uniform_network(dir: &Path) -> bool {
    let network = Measurement::read(dir).ok().and_then(|stored| stored.settings.network);
    network.is_some_and(|network| network.contains(DemoNetwork::UNIFORM))
}

fn settings(args: &Args, plan: &Plan, address_filter: &AddressFilter) -> Result<Settings> {
    let provenance =
        Provenance::now(source_behind(address_filter), Some(args.network.choose_seed()));
    Ok(Settings {
        side_by_side: args.network.demo || args.network.bind.len() > 1,
        network: args.network.demo.then(|| args.demo.describe()).transpose()?,
        ..Settings::new(provenance, &scheme_names(&args.scheme)?, args.runs, plan)
            .with_revisions_of(&args.scheme)
    })
}

fn check_resumable(args: &Args, wanted: &Settings, stored: &Settings) -> Result<()> {
    args.network.check_resumable(wanted.provenance.source, &stored.provenance)?;
    let is_old_network = stored.network.is_some()
        && args.network.demo
        && stored.network == described_in_0_1_0(args, wanted);
    let comparable = Settings {
        provenance: stored.provenance.clone(),
        revisions: stored.revisions.clone(),
        network: if is_old_network { stored.network.clone() } else { wanted.network.clone() },
        ..wanted.clone()
    };
    ensure!(
        comparable == *stored,
        "the arguments or keywords differ from how the measurement began: {}",
        stored.provenance.arguments.join(" ")
    );
    Ok(())
}

/// What kadscope 0.1.0 logged as the generated network of these arguments, if it knew them all.
fn described_in_0_1_0(args: &Args, wanted: &Settings) -> Option<String> {
    let is_newer = |word: &String| word == "--rough" || word.starts_with("--latency");
    let demo = args.demo.network().ok().filter(|demo| demo.like == Like::Uniform)?;
    (!wanted.provenance.arguments.iter().any(is_newer)).then(|| {
        format!(
            "{} nodes online at a time; Weibull sessions with a mean of 4.1 h; {}% of listed \
             contacts stale; log-normal round trips with a median of 350 ms. Their buckets are \
             uniform samples, and they never ask or list the client.",
            demo.size,
            (1000.0 * demo.stale).round() / 10.0,
        )
    })
}

/// A scheme whose runs have all finished may have changed since, as it will not run again.
fn check_revisions(
    missing: &[(SchemeName, u32)],
    wanted: &Settings,
    stored: &Settings,
) -> Result<()> {
    let changed: Vec<_> = (stored.schemes.iter().copied())
        .filter(|&scheme| missing.iter().any(|slot| slot.0 == scheme))
        .map(|scheme| (scheme, stored.revision(scheme), wanted.revision(scheme)))
        .filter(|(_, then, now)| then != now)
        .map(|(scheme, then, now)| {
            format!("{} began as revision {then}, and is now revision {now}", scheme.name())
        })
        .collect();
    ensure!(
        changed.is_empty(),
        "cannot resume: {}. Runs of two revisions must not enter one mean, so the report shows \
         only what the log already held. Finish it with the program that began it (kadscope {}), \
         or start a new measurement with another --out and without --resume",
        changed.join("; "),
        stored.provenance.version.escape_debug(),
    );
    Ok(())
}

fn conduct(
    args: &Args,
    plan: Plan,
    settings: &Settings,
    address_filter: &AddressFilter,
    slots: Vec<(SchemeName, u32)>,
    deadline: Option<Time>,
    (log, joining): (&Mutex<MeasurementLog>, &Mutex<Option<JoinProgress>>),
) -> Result<()> {
    let seed = settings.provenance.seed.unwrap_or_default();
    let run_time = plan.warmup.saturating_add(plan.interval.saturating_mul(settings.keywords));
    let (progress, done, total) =
        (Progress::new(), AtomicU64::new(0), (slots.len() * plan.keywords.len()) as u64);
    let write = |(scheme, run): (SchemeName, u32), records: &[Record]| {
        let is_lookup = |record: &&_| matches!(record, Record::Lookup(_) | Record::Excluded { .. });
        let lookups = records.iter().filter(is_lookup).count() as u64;
        let done = done.fetch_add(lookups, Ordering::Relaxed) + lookups;
        progress.show(
            done,
            total,
            format!("{done} of {total} lookups; {} run {run}", scheme.name()),
        );
        log.lock().unwrap_or_else(PoisonError::into_inner).append(scheme, run, records)
    };
    let show_joining = |(scheme, run): (SchemeName, u32), at: &JoinProgress| {
        if !args.network.demo {
            *joining.lock().unwrap_or_else(PoisonError::into_inner) = Some(*at);
            let message = format!("joining for {} run {run}: {at}", scheme.name());
            progress.show(done.load(Ordering::Relaxed), total, message);
        }
    };
    let interrupt = &Interrupt::listen()?;
    deadline.into_iter().for_each(|deadline| raise_at(deadline, interrupt.clone()));
    let reachable = address_filter.reachable();
    let campaign = Campaign {
        schemes: &args.scheme,
        plan,
        seed,
        reachable,
        interrupt,
        log: &write,
        show_joining: &show_joining,
    };
    if args.network.demo {
        let (wanted, round_trips) = (args.demo.network()?, args.demo.round_trips()?);
        let Some(network) =
            unless_interrupted(interrupt, move || wanted.generate_with(round_trips, seed))
        else {
            return Ok(());
        };
        return campaign.run_generated(
            &network?,
            &args.network.packet_filter(address_filter)?,
            &slots,
        );
    }

    let bootstrap_peers = link::bootstrap_peers(&args.network, seed)?;
    let rounds = slots.chunk_by(|a, b| a.1 == b.1).count();
    let longest = if settings.side_by_side { rounds } else { slots.len() } as u32;
    let mut sockets = args.network.open_sockets(address_filter)?;
    note(format!(
        "This takes about {}. Ctrl-C keeps what is done.",
        HumanDuration(run_time.saturating_mul(longest))
    ));
    let drivers = sockets.iter_mut().map(|socket| socket as _).collect();
    campaign.run_on(drivers, &slots, &bootstrap_peers)
}

/// Goes by the wall clock, which unlike a sleep counts the time that the machine was suspended.
fn raise_at(deadline: Time, interrupt: Interrupt) {
    thread::spawn(move || {
        while Time::wall_clock() < deadline {
            thread::sleep(POLL);
        }
        interrupt.raise();
    });
}

/// Waits for work that cannot look at the interrupt itself.
fn unless_interrupted<T: Send + 'static>(
    interrupt: &Interrupt,
    work: impl FnOnce() -> T + Send + 'static,
) -> Option<T> {
    let (sender, result) = mpsc::channel();
    thread::spawn(move || sender.send(work()));
    loop {
        match result.recv_timeout(POLL) {
            Err(mpsc::RecvTimeoutError::Timeout) if !interrupt.is_raised() => {}
            done => return done.ok(),
        }
    }
}

fn report(measurement: &Measurement, folder: &ReportFolder, as_json: bool) -> Result<()> {
    let analysis = MeasurementAnalysis::of(measurement);
    let report = analysis.report();
    output::deliver(&report, &analysis, as_json, Some(folder))
}
