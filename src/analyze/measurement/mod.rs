//! Compares the schemes of a measurement, and says what may mislead in their figures.

mod scheme;

#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::path::PathBuf;

use anyhow::Result;
use serde::Serialize;

pub use self::scheme::SchemeResult;
use self::scheme::{hop_counts, latency, success_rate, successful_counts};
use super::hops::{Advantage, Gain, HopSummary, scheme_pairs};
use super::stats::{ClusteredMean, Interval, extra_percent};
use super::wording::{count, counted};
use crate::kad::{DIVERSE, HopCounts, STANDARD, SchemeName};
use crate::node::Reachability::{Firewalled, Open, Unknown};
use crate::node::measure::Exclusion;
use crate::store::{Measurement, Provenance, Run, Settings};

/// The schemes of one measurement, compared.
#[derive(Debug, Serialize)]
pub struct MeasurementAnalysis {
    pub provenance: Provenance,
    pub settings: Settings,
    /// Whether every planned run has finished.
    pub complete: bool,
    pub schemes: BTreeMap<SchemeName, SchemeResult>,
    pub gains: Vec<Comparison>,
    /// Lookups of interrupted runs that were later started again.
    pub superseded_lookups: u64,
    pub paper: Paper,
    pub warnings: Vec<String>,
    /// The stored measurements, if it is a report of those.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub inputs: Vec<Input>,
}

#[derive(Debug, Serialize)]
pub struct Input {
    pub path: String,
    pub provenance: Provenance,
    /// The number that its first run has among all.
    pub first_run: u32,
    pub runs: u32,
}

#[derive(Debug, Serialize)]
pub struct Comparison {
    pub scheme: SchemeName,
    pub over: SchemeName,
    /// The number of runs in which both schemes have a mean.
    pub pairs: usize,
    /// Whether both used each address equally often in those runs.
    pub same_lanes: bool,
    #[serde(flatten)]
    pub advantage: Advantage,
    /// The rise of the success rate, in percentage points.
    pub success_points: Option<f64>,
    /// The share of the baseline's median latency that is saved.
    pub median_latency_percent: Option<f64>,
    pub median_latency_interval: Option<Interval>,
}

/// The live results of arXiv 1408.3079.
#[derive(Debug, Serialize)]
pub struct Paper {
    pub standard: PaperClient,
    pub diverse: PaperClient,
    pub conservative_gain_percent: f64,
}

#[derive(Debug, Serialize)]
pub struct PaperClient {
    pub mean_hops: f64,
    pub ci95: f64,
    pub median: f64,
    pub mean_degree: f64,
}

pub const PAPER: Paper = Paper {
    standard: PaperClient { mean_hops: 3.39862, ci95: 0.01583, median: 3.39669, mean_degree: 4.68 },
    diverse: PaperClient { mean_hops: 3.23172, ci95: 0.01310, median: 3.22624, mean_degree: 7.37 },
    conservative_gain_percent: 4.07861,
};

impl Paper {
    pub fn gain(&self) -> Option<Gain> {
        let mean = |client: &PaperClient| (client.mean_hops, Some(client.ci95));
        Gain::of_means(mean(&self.standard), mean(&self.diverse))
    }

    pub fn clients(&self) -> [(SchemeName, &PaperClient); 2] {
        [(STANDARD, &self.standard), (DIVERSE, &self.diverse)]
    }
}

impl MeasurementAnalysis {
    pub fn of(measurement: &Measurement) -> Self {
        let settings = &measurement.settings;
        let result = |&scheme: &SchemeName| {
            let runs = measurement.runs.range((scheme, 0)..=(scheme, u32::MAX));
            (scheme, SchemeResult::of(&runs.map(|(key, run)| (key.1, run)).collect::<Vec<_>>()))
        };
        let schemes: BTreeMap<_, _> = settings.schemes.iter().map(result).collect();
        let gains: Vec<_> = scheme_pairs(&schemes)
            .filter_map(|(scheme, over)| compare(measurement, &schemes, scheme, over))
            .collect();
        Self {
            provenance: settings.provenance.masked(),
            settings: Settings { provenance: settings.provenance.masked(), ..settings.clone() },
            complete: schemes.values().all(|result| result.finished_runs == settings.runs),
            superseded_lookups: measurement.superseded_lookups,
            paper: PAPER,
            warnings: (schemes.iter())
                .flat_map(|(&scheme, result)| scheme_warnings(scheme, result, settings.runs))
                .chain(schemes.keys().filter_map(|&scheme| revision_warning(scheme, settings)))
                .chain(version_warning(measurement))
                .chain(network_warning(measurement))
                .chain(gains.iter().filter_map(address_warning))
                .chain(reachability_warning(&schemes))
                .collect(),
            gains,
            schemes,
            inputs: Vec::new(),
        }
    }

    /// Of stored measurements, taken as one.
    pub fn pooled(paths: &[PathBuf]) -> Result<Self> {
        let parts = paths.iter().map(|path| Ok((path.as_path(), Measurement::read(path)?)));
        let parts: Vec<_> = parts.collect::<Result<_>>()?;
        let mut analysis = Self::of(&Measurement::pool(&parts)?);
        analysis.provenance = Provenance::now(analysis.provenance.source, None).masked();
        let mut earlier_runs = 0;
        for (path, Measurement { settings, .. }) in parts {
            analysis.inputs.push(Input {
                path: path.display().to_string(),
                provenance: settings.provenance.masked(),
                first_run: earlier_runs + 1,
                runs: settings.runs,
            });
            earlier_runs += settings.runs;
        }
        Ok(analysis)
    }

    /// Each scheme, its baseline, and its gain over that baseline.
    pub fn gains(&self) -> impl Iterator<Item = (SchemeName, SchemeName, Gain)> {
        self.gains.iter().map(|pair| (pair.scheme, pair.over, pair.advantage.gain))
    }

    pub fn mean_hops(&self, scheme: SchemeName) -> Option<f64> {
        self.schemes.get(&scheme)?.hops.mean_hops
    }
}

/// Pairs the runs by number, because those saw the network in the same hours. Only finished runs
/// count, because the others stop at different points of the keyword list.
fn compare(
    measurement: &Measurement,
    schemes: &BTreeMap<SchemeName, SchemeResult>,
    scheme: SchemeName,
    over: SchemeName,
) -> Option<Comparison> {
    let finished = |key| measurement.runs.get(&key).filter(|run| run.finished);
    let numbers = measurement.runs.keys().filter(|key| key.0 == over).map(|key| key.1);
    let mut pairs: Vec<_> = numbers
        .filter_map(|number| Some([finished((over, number))?, finished((scheme, number))?]))
        .filter(|[base, other]| base.is_comparable_with(other))
        .collect();
    // A run in which every lookup failed has no hop count, but must lower the success rate.
    let success: ClusteredMean = (pairs.iter())
        .filter_map(|[base, other]| Some(100.0 * (success_rate(other)? - success_rate(base)?)))
        .collect();
    pairs.retain(|pair| pair.iter().all(|run| hop_counts(&[run]).mean().is_some()));
    let (median_latency_percent, median_latency_interval) = latency_saved(&pairs).unzip();
    let gain = |counts: fn(&[&Run]) -> HopCounts| {
        let counted: Vec<_> = (pairs.iter().map(|pair| pair.map(|run| counts(&[run]))))
            .filter(|pair| pair.iter().all(|counts| counts.mean().is_some()))
            .collect();
        let side = |side: usize| HopSummary::of(counted.iter().map(|pair| &pair[side]));
        Gain::paired(&side(0), &side(1))
    };
    let addresses = |side: usize| {
        let mut addresses: Vec<_> = pairs.iter().map(|pair| pair[side].lane).collect();
        addresses.sort_unstable();
        addresses
    };
    Some(Comparison {
        scheme,
        over,
        pairs: pairs.len(),
        same_lanes: addresses(0) == addresses(1),
        advantage: Advantage {
            gain: gain(hop_counts)?,
            successful: gain(successful_counts),
            extra_messages_percent: extra_percent(
                schemes[&over].messages_per_run,
                schemes[&scheme].messages_per_run,
            ),
        },
        success_points: success.mean(),
        median_latency_percent,
        median_latency_interval: median_latency_interval.flatten(),
    })
}

/// In percent of the baseline's median over all lookups. Its margin is Student's, over the
/// differences between the medians of paired runs.
fn latency_saved(pairs: &[[&Run; 2]]) -> Option<(f64, Option<Interval>)> {
    let median = |runs: &[&Run]| latency(runs).map(|ms| ms.median);
    let pooled = |side: usize| median(&pairs.iter().map(|pair| pair[side]).collect::<Vec<_>>());
    let base = pooled(0).filter(|&ms| ms > 0.0)?;
    let percent = 100.0 * (base - pooled(1)?) / base;
    let saved: ClusteredMean =
        pairs.iter().filter_map(|pair| Some(median(&pair[..1])? - median(&pair[1..])?)).collect();
    let margin = saved.ci95().map(|ms| 100.0 * ms.half_width() / base);
    Some((percent, margin.map(|by| Interval { low: percent - by, high: percent + by })))
}

fn revision_warning(scheme: SchemeName, settings: &Settings) -> Option<String> {
    let (logged, current) = (settings.revision(scheme), Settings::built_in_revision(scheme)?);
    (logged != current).then(|| {
        format!(
            "{}: these are figures of revision {logged}. This program has revision {current}, \
             which chooses its contacts differently.",
            scheme.name()
        )
    })
}

fn version_warning(measurement: &Measurement) -> Option<String> {
    let all = measurement.runs.len();
    let old = measurement.runs.values().filter(|run| run.time.is_none()).count();
    (0 < old && old < all).then(|| {
        format!(
            "kadscope 0.1.0 made {old} of the {all} runs, and a later version the rest. The later \
             client joins differently, and leaves out lookups that met a fault on our side. A \
             scheme's figures mix both kinds of run; gains pair only runs of one kind."
        )
    })
}

fn network_warning(measurement: &Measurement) -> Option<String> {
    let others: Vec<_> = measurement.runs.values().filter_map(|run| run.network.as_ref()).collect();
    let network = others.first()?;
    Some(format!(
        "{} of the {} runs had another generated network than the measurement began in, which \
         changes latency above all. Measure anew for figures of one network. Theirs: {network}",
        others.len(),
        measurement.runs.len(),
    ))
}

/// Flood limits are worth a warning when they delay more than one lookup in this many.
const HELD_ONE_IN: u64 = 20;
/// More dead ends than one in this many can move the mean by 0.01 hops, so they get a warning.
const DEAD_END_ONE_IN: u64 = 200;

fn scheme_warnings(scheme: SchemeName, result: &SchemeResult, planned_runs: u32) -> Vec<String> {
    let (hops, finished) = (&result.hops, result.finished_runs);
    let lookups = counted(hops.lookups, "lookup");
    let mut warnings = Vec::new();
    if result.provisional && hops.lookups == 0 {
        warnings.push("no run has finished, and no lookup has ended.".to_owned());
    } else if result.provisional {
        warnings.push(format!(
            "no run has finished. Its figures are provisional: they rest on {lookups} from the \
             start of the list, and get no interval and no gain."
        ));
    } else if finished < planned_runs {
        let apart = result.cut_short.as_ref().map(|rest| {
            format!(
                " Shown apart, and left out of every mean: {} cut short.",
                counted(rest.lookups, "lookup")
            )
        });
        let apart = apart.unwrap_or_default();
        warnings.push(format!("only {finished} of {planned_runs} runs finished.{apart}"));
    }
    if !result.provisional && hops.mean_hops.is_some() && hops.ci95.is_none() {
        warnings.push("there is no interval, which takes two runs with different means.".into());
    }
    if hops.failed > 0 {
        warnings.push(format!(
            "nobody answered {} of {lookups}. Failures enter no hop count or latency.",
            count(hops.failed)
        ));
    }
    let excluded = |reason| result.excluded.get(&reason).copied().unwrap_or(0);
    let in_gaps = excluded(Exclusion::Outage) + excluded(Exclusion::Suspend);
    if in_gaps > 0 || result.gap_seconds > 0.0 {
        warnings.push(format!(
            "our own link was down, or the machine suspended, for {:.0} s. Left out of every \
             figure: {} running then.",
            result.gap_seconds,
            counted(in_gaps, "lookup")
        ));
    }
    if excluded(Exclusion::LocalDrop) > 0 {
        warnings.push(format!(
            "this machine dropped datagrams, as it does under load or when its firewall bars a \
             peer (give such ranges to --block). Left out of every figure: {} running then.",
            counted(excluded(Exclusion::LocalDrop), "lookup")
        ));
    }
    if result.outside_zone * DEAD_END_ONE_IN > hops.lookups {
        warnings.push(format!(
            "{} of {lookups} ended outside the keyword's zone, where no node stores it. They \
             count with the hops that they got; the successful ones alone have a mean of {}.",
            count(result.outside_zone),
            result.successful.mean_hops.map_or("–".into(), |mean| format!("{mean:.4}"))
        ));
    }
    let far = result.dead_ends.filter(|&ends| ends > result.outside_zone);
    if let Some(dead_ends) = far.filter(|ends| ends * DEAD_END_ONE_IN > hops.lookups) {
        warnings.push(format!(
            "{} of {lookups} ended far from the target, as they do when datagrams are lost. They \
             count with the hops that they got, which makes the mean too low.",
            count(dead_ends)
        ));
    }
    if result.held_lookups * HELD_ONE_IN > hops.lookups {
        warnings.push(format!(
            "peers' flood limits delayed {} of {lookups}, which can change their hops and \
             latency. Use a longer --interval.",
            count(result.held_lookups)
        ));
    }
    warnings.iter().map(|warning| format!("{}: {warning}", scheme.name())).collect()
}

fn address_warning(pair: &Comparison) -> Option<String> {
    (!pair.same_lanes).then(|| {
        format!(
            "{} and {} did not use each address equally often, so a difference between the \
             addresses is part of the gain. Finish a number of runs that the addresses divide.",
            pair.scheme.name(),
            pair.over.name()
        )
    })
}

/// For each scheme that recorded it: `standard open in 3 runs, firewalled in 1 run`.
pub fn reachability(schemes: &BTreeMap<SchemeName, SchemeResult>) -> Vec<String> {
    let describe = |(scheme, result): (&SchemeName, &SchemeResult)| {
        let in_runs = |(state, name)| {
            let runs = result.runs.iter().filter(|run| run.reachability == Some(state)).count();
            (runs > 0).then(|| format!("{name} in {}", counted(runs as u64, "run")))
        };
        let names = [(Open, "open"), (Firewalled, "firewalled"), (Unknown, "unknown")];
        let states: Vec<_> = names.into_iter().filter_map(in_runs).collect();
        (!states.is_empty()).then(|| format!("{} {}", scheme.name(), states.join(", ")))
    };
    schemes.iter().filter_map(describe).collect()
}

fn reachability_warning(schemes: &BTreeMap<SchemeName, SchemeResult>) -> Option<String> {
    let runs = schemes.values().flat_map(|result| &result.runs).filter(|run| run.finished);
    let states: Vec<_> = runs.filter_map(|run| run.reachability).collect();
    (states.contains(&Open) && states.contains(&Firewalled)).then(|| {
        format!(
            "the UDP port was not equally reachable in all runs ({}). Peers that contact a node \
             shape its table.",
            reachability(schemes).join("; ")
        )
    })
}
