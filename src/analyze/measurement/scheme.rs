//! The statistics of one scheme's runs.

use std::collections::BTreeMap;

use serde::Serialize;

use crate::analyze::hops::HopSummary;
use crate::analyze::stats::{self, ClusteredMean, Interval, Latency};
use crate::kad::{HopCounts, LookupRecord};
use crate::node::Reachability;
use crate::node::measure::{Exclusion, Sample};
use crate::store::Run;

/// The figures come from finished runs. An unfinished run lacks the later keywords and the slow
/// lookups that were still under way, so it is used only while no run has finished.
#[derive(Debug, Serialize)]
pub struct SchemeResult {
    pub finished_runs: u32,
    /// No run has finished: the figures are of unfinished ones, taken as one, without intervals.
    pub provisional: bool,
    #[serde(flatten)]
    pub hops: HopSummary,
    /// Only the lookups that reached the keyword's zone.
    pub successful: HopSummary,
    /// The share of a run's lookups that did, as a mean over the runs.
    pub success_rate: Option<f64>,
    /// Lookups that were answered, but by no node of the keyword's zone.
    pub outside_zone: u64,
    /// Keyword lookups of all runs: those of `hops`, `cut_short` and `excluded`.
    pub begun: u64,
    /// Of all runs, by reason.
    pub excluded: BTreeMap<Exclusion, u64>,
    pub warmup_lookups: u64,
    /// Spent in outages and suspends.
    pub gap_seconds: f64,
    pub runs: Vec<RunResult>,
    /// The lookups of unfinished runs, taken as one, where the other figures leave them out.
    pub cut_short: Option<HopSummary>,
    pub mean_degree: Option<f64>,
    pub degree_interval: Option<Interval>,
    pub degree_over_time: Vec<DegreeAt>,
    /// Every datagram sent, in warm-ups and unfinished runs too.
    pub messages: u64,
    /// Per finished run.
    pub messages_per_run: Option<f64>,
    /// Per finished run, by opcode name.
    pub messages_by_kind: BTreeMap<String, f64>,
    pub requests_per_lookup: Option<f64>,
    pub timeouts_per_lookup: Option<f64>,
    /// Lookups in which a flood limit delayed a request.
    pub held_lookups: u64,
    /// Lookups that ended far from their targets; `None` if there are too few to tell.
    pub dead_ends: Option<u64>,
    pub latency_ms: Option<Latency>,
}

#[derive(Debug, Serialize)]
pub struct RunResult {
    pub run: u32,
    pub lane: Option<u32>,
    pub reachability: Option<Reachability>,
    pub finished: bool,
    pub lookups: u64,
    pub mean_hops: Option<f64>,
}

#[derive(Debug, Serialize)]
pub struct DegreeAt {
    pub minute: u32,
    pub runs: u64,
    pub mean_degree: f64,
}

impl SchemeResult {
    pub fn of(numbered: &[(u32, &Run)]) -> Self {
        let runs: &[_] = &numbered.iter().map(|&(_, run)| run).collect::<Vec<_>>();
        let (finished, unfinished): (Vec<&Run>, Vec<&Run>) =
            runs.iter().partition(|run| run.finished);
        let provisional = finished.is_empty();
        let counted = if provisional { &unfinished } else { &finished };
        let lookups = || counted.iter().flat_map(|run| &run.lookups);
        let per_lookup = |value: fn(&LookupRecord) -> u32| {
            lookups().map(|lookup| f64::from(value(lookup))).collect::<ClusteredMean>().mean()
        };
        let summarise = |counts: fn(&[&Run]) -> HopCounts| match provisional {
            true => HopSummary::of([&counts(&unfinished)]),
            false => HopSummary::of(&finished.iter().map(|run| counts(&[run])).collect::<Vec<_>>()),
        };
        let (hops, successful) = (summarise(hop_counts), summarise(successful_counts));
        let rest = HopSummary::of([&hop_counts(&unfinished)]);
        let last_samples = runs.iter().filter_map(|run| run.samples.last());
        let degree: ClusteredMean = (counted.iter())
            .filter_map(|run| {
                Sample::mean_degree(run.samples.iter().filter(|sample| !sample.warmup))
            })
            .collect();
        let total = |runs: &[&Run]| {
            let last_samples = runs.iter().filter_map(|run| run.samples.last());
            last_samples.map(Sample::total_sent).fold(0, u64::saturating_add)
        };
        Self {
            finished_runs: finished.len() as u32,
            provisional,
            success_rate: match provisional {
                true => stats::share(successful.lookups, hops.lookups),
                false => (finished.iter().filter_map(|run| success_rate(run)))
                    .collect::<ClusteredMean>()
                    .mean(),
            },
            outside_zone: hops.lookups - hops.failed - successful.lookups,
            hops,
            successful,
            begun: runs.iter().map(|run| run.begun()).sum(),
            excluded: excluded(runs),
            warmup_lookups: last_samples.map(|at| at.warmup_lookups).fold(0, u64::saturating_add),
            gap_seconds: (runs.iter().flat_map(|run| &run.gaps))
                .fold(0.0, |sum, gap| sum + gap.duration_seconds),
            runs: numbered.iter().map(|&(number, run)| RunResult::of(number, run)).collect(),
            cut_short: (!provisional && rest.lookups > 0).then_some(rest),
            mean_degree: degree.mean(),
            degree_interval: degree.ci95().filter(|_| !provisional),
            degree_over_time: degree_over_time(counted),
            messages: total(runs),
            messages_per_run: stats::share(total(&finished), finished.len() as u64),
            messages_by_kind: (sent(&finished).into_iter())
                .map(|(kind, count)| (kind.to_owned(), count as f64 / finished.len() as f64))
                .collect(),
            requests_per_lookup: per_lookup(|lookup| lookup.messages),
            timeouts_per_lookup: per_lookup(|lookup| lookup.timeouts),
            held_lookups: lookups().filter(|lookup| lookup.held > 0).count() as u64,
            dead_ends: dead_ends(lookups()),
            latency_ms: latency(counted),
        }
    }
}

impl RunResult {
    fn of(number: u32, run: &Run) -> Self {
        Self {
            run: number,
            lane: run.lane,
            reachability: run.samples.last().and_then(|sample| sample.reachability),
            finished: run.finished,
            lookups: run.lookups.len() as u64,
            mean_hops: hop_counts(&[run]).mean(),
        }
    }
}

pub fn hop_counts(runs: &[&Run]) -> HopCounts {
    runs.iter().flat_map(|run| &run.lookups).map(|lookup| lookup.hops).collect()
}

pub fn successful_counts(runs: &[&Run]) -> HopCounts {
    let lookups = runs.iter().flat_map(|run| &run.lookups);
    lookups.filter(|lookup| lookup.is_successful()).filter_map(|of| of.hops).map(Some).collect()
}

pub fn success_rate(run: &Run) -> Option<f64> {
    stats::share(successful_counts(&[run]).lookups(), run.lookups.len() as u64)
}

pub fn latency(runs: &[&Run]) -> Option<Latency> {
    let lookups = runs.iter().flat_map(|run| &run.lookups);
    Latency::of(lookups.filter_map(|lookup| lookup.latency_ms).collect())
}

fn excluded(runs: &[&Run]) -> BTreeMap<Exclusion, u64> {
    let mut counts = BTreeMap::new();
    for run in runs {
        let logged = run.excluded.iter().map(|&(reason, _)| (reason, 1));
        for (reason, count) in logged.chain([(Exclusion::Interrupted, run.unlogged())]) {
            *counts.entry(reason).or_default() += count;
        }
    }
    counts.retain(|_, count| *count > 0);
    counts
}

/// Counts lookups that end over 200 times as far from the target as the best tenth do. Almost none
/// that arrives does so: the distance to the nearest node is exponential at any network size.
fn dead_ends<'a>(lookups: impl Iterator<Item = &'a LookupRecord>) -> Option<u64> {
    let left =
        |lookup: &LookupRecord| Some(lookup.path.last()?.distance(lookup.target).get() as f64);
    let mut distances: Vec<_> = lookups.filter_map(left).collect();
    distances.sort_by(f64::total_cmp);
    let near = stats::quantile(&distances, 0.1).filter(|_| distances.len() >= 100)?;
    Some(distances.iter().filter(|&&distance| distance > 200.0 * near).count() as u64)
}

fn degree_over_time(runs: &[&Run]) -> Vec<DegreeAt> {
    let mut minutes = BTreeMap::<u32, ClusteredMean>::new();
    for run in runs {
        // The closing sample can share a minute with the one before; a run still counts once.
        let own: BTreeMap<_, _> = (run.samples.iter())
            .filter_map(|at| Some(((at.seconds / 60.0).round() as u32, Sample::mean_degree([at])?)))
            .collect();
        for (minute, degree) in own {
            minutes.entry(minute).or_default().add(degree, 1);
        }
    }
    let point = |(minute, mean): (u32, ClusteredMean)| {
        Some(DegreeAt { minute, runs: mean.clusters(), mean_degree: mean.mean()? })
    };
    minutes.into_iter().filter_map(point).collect()
}

/// A sample's counters run from the start, so the last holds the run's total.
fn sent<'a>(runs: &[&'a Run]) -> BTreeMap<&'a str, u64> {
    let mut totals = BTreeMap::<_, u64>::new();
    for (kind, &count) in runs.iter().filter_map(|run| run.samples.last()).flat_map(|at| &at.sent) {
        let total = totals.entry(kind.as_str()).or_default();
        *total = total.saturating_add(count);
    }
    totals
}
