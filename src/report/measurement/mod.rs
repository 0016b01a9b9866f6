//! The paper's Fig. 6, and what else a measurement shows.

mod layout;
mod scheme;
mod warnings;

#[cfg(test)]
mod tests;

use std::collections::BTreeMap;

use serde::Serialize;

use self::scheme::{SchemeResult, hop_counts, successful_counts};
use super::hops::{Gain, HopSummary};
use super::{Report, Section};
use crate::kad::{BALANCED, DIVERSE, HopCounts, STANDARD, SchemeName};
use crate::store::{Measurement, Provenance, Run, Settings};

/// The schemes of one measurement, compared.
#[derive(Debug, Serialize)]
pub struct MeasurementAnalysis {
    provenance: Provenance,
    settings: Settings,
    /// Whether every planned run has finished.
    complete: bool,
    schemes: BTreeMap<SchemeName, SchemeResult>,
    gains: Vec<Comparison>,
    /// Begun in earlier attempts at runs that then started over.
    superseded_lookups: u64,
    paper: Paper,
    warnings: Vec<String>,
}

#[derive(Debug, Serialize)]
struct Comparison {
    scheme: SchemeName,
    over: SchemeName,
    /// Run numbers for which both have a mean.
    pairs: usize,
    /// Whether both used each address equally often in those runs.
    same_lanes: bool,
    #[serde(flatten)]
    gain: Gain,
    /// Over only the lookups that reached the keyword's zone.
    successful: Option<Gain>,
    /// Of the datagrams per finished run.
    extra_messages_percent: Option<f64>,
}

/// The live results of arXiv 1408.3079.
#[derive(Debug, Serialize)]
struct Paper {
    standard: PaperClient,
    diverse: PaperClient,
    conservative_gain_percent: f64,
}

#[derive(Debug, Serialize)]
struct PaperClient {
    mean_hops: f64,
    ci95: f64,
    median: f64,
    mean_degree: f64,
}

const PAPER: Paper = Paper {
    standard: PaperClient { mean_hops: 3.39862, ci95: 0.01583, median: 3.39669, mean_degree: 4.68 },
    diverse: PaperClient { mean_hops: 3.23172, ci95: 0.01310, median: 3.22624, mean_degree: 7.37 },
    conservative_gain_percent: 4.07861,
};

impl Paper {
    fn clients(&self) -> [(SchemeName, &PaperClient); 2] {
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
        let gains: Vec<_> = [(DIVERSE, STANDARD), (BALANCED, STANDARD), (BALANCED, DIVERSE)]
            .into_iter()
            .filter_map(|(scheme, over)| compare(measurement, &schemes, scheme, over))
            .collect();
        Self {
            provenance: settings.provenance.masked(),
            settings: Settings { provenance: settings.provenance.masked(), ..settings.clone() },
            complete: schemes.values().all(|result| result.finished_runs == settings.runs),
            superseded_lookups: measurement.superseded_lookups,
            paper: PAPER,
            warnings: (schemes.iter())
                .flat_map(|(&scheme, result)| warnings::about(scheme, result, settings.runs))
                .chain(gains.iter().filter_map(warnings::about_lanes))
                .chain(warnings::about_reachability(&schemes))
                .collect(),
            gains,
            schemes,
        }
    }

    pub fn report(&self) -> Report {
        layout::report(self)
    }

    /// The hop counts and gains alone, for a report that has other hop counts too.
    pub fn by_scheme(&self) -> Section {
        Section { heading: "Hop count by scheme".into(), ..layout::hop_counts(self) }
    }

    /// The hop counts alone, with how far they are from the paper's.
    pub fn figure_six(&self) -> Section {
        layout::figure_six(self)
    }
}

/// Compares runs of one number, which met the network in the same hours. Only finished runs
/// count: others stop at different points of the keyword list.
fn compare(
    measurement: &Measurement,
    schemes: &BTreeMap<SchemeName, SchemeResult>,
    scheme: SchemeName,
    over: SchemeName,
) -> Option<Comparison> {
    let finished = |key| measurement.runs.get(&key).filter(|run| run.finished);
    let numbers = measurement.runs.keys().filter(|key| key.0 == over).map(|key| key.1);
    let pairs: Vec<_> = numbers
        .filter_map(|number| Some([finished((over, number))?, finished((scheme, number))?]))
        .filter(|pair| pair.iter().all(|run| hop_counts(&[run]).mean().is_some()))
        .collect();
    let gain = |counts: fn(&[&Run]) -> HopCounts| {
        let counted: Vec<_> = (pairs.iter().map(|pair| pair.map(|run| counts(&[run]))))
            .filter(|pair| pair.iter().all(|counts| counts.mean().is_some()))
            .collect();
        let side = |side: usize| HopSummary::of(counted.iter().map(|pair| &pair[side]));
        Gain::paired(&side(0), &side(1))
    };
    let lanes = |side: usize| {
        let mut lanes: Vec<_> = pairs.iter().map(|pair| pair[side].lane).collect();
        lanes.sort_unstable();
        lanes
    };
    let (base, other) = (schemes.get(&over)?, schemes.get(&scheme)?);
    let messages = base.messages_per_run.filter(|&base| base > 0.0).zip(other.messages_per_run);
    Some(Comparison {
        scheme,
        over,
        pairs: pairs.len(),
        same_lanes: lanes(0) == lanes(1),
        gain: gain(hop_counts)?,
        successful: gain(successful_counts),
        extra_messages_percent: messages.map(|(base, other)| (other / base - 1.0) * 100.0),
    })
}
