//! The paper's Fig. 6, and what else a measurement shows.

mod layout;
mod scheme;
mod warnings;

#[cfg(test)]
mod tests;

use std::collections::BTreeMap;

use serde::Serialize;

use self::scheme::SchemeResult;
use super::hops::Gain;
use super::{Report, Section};
use crate::routing::Scheme::{self, Balanced, Diverse, Standard};
use crate::store::{Measurement, Provenance, Settings};

/// The schemes of one measurement, compared.
#[derive(Debug, Serialize)]
pub struct MeasurementAnalysis {
    provenance: Provenance,
    settings: Settings,
    /// Whether every planned run has finished.
    complete: bool,
    schemes: BTreeMap<Scheme, SchemeResult>,
    gains: Vec<Comparison>,
    paper: Paper,
    warnings: Vec<String>,
}

#[derive(Debug, Serialize)]
struct Comparison {
    scheme: Scheme,
    over: Scheme,
    #[serde(flatten)]
    gain: Gain,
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
    fn clients(&self) -> [(Scheme, &PaperClient); 2] {
        [(Standard, &self.standard), (Diverse, &self.diverse)]
    }
}

impl MeasurementAnalysis {
    pub fn of(measurement: &Measurement) -> Self {
        let settings = &measurement.settings;
        let result = |&scheme: &Scheme| {
            let runs = measurement.runs.range((scheme, 0)..=(scheme, u32::MAX));
            (scheme, SchemeResult::of(&runs.map(|(_, run)| run).collect::<Vec<_>>()))
        };
        let schemes: BTreeMap<_, _> = settings.schemes.iter().map(result).collect();
        Self {
            provenance: settings.provenance.masked(),
            settings: Settings { provenance: settings.provenance.masked(), ..settings.clone() },
            complete: schemes.values().all(|result| result.finished_runs == settings.runs),
            gains: [(Diverse, Standard), (Balanced, Standard), (Balanced, Diverse)]
                .into_iter()
                .filter_map(|(scheme, over)| compare(&schemes, scheme, over))
                .collect(),
            paper: PAPER,
            warnings: (schemes.iter())
                .flat_map(|(&scheme, result)| warnings::about(scheme, result, settings.runs))
                .collect(),
            schemes,
        }
    }

    pub fn report(&self) -> Report {
        layout::report(self)
    }

    /// The hop counts alone, with how far they are from the paper's.
    pub fn figure_six(&self) -> Section {
        layout::figure_six(self)
    }
}

/// Only finished runs are compared: others stop at different points of the keyword list.
fn compare(
    schemes: &BTreeMap<Scheme, SchemeResult>,
    scheme: Scheme,
    over: Scheme,
) -> Option<Comparison> {
    let finished = |scheme| schemes.get(&scheme).filter(|result| result.finished_runs > 0);
    let (base, other) = (finished(over)?, finished(scheme)?);
    let messages = base.messages_per_run.filter(|&base| base > 0.0).zip(other.messages_per_run);
    Some(Comparison {
        scheme,
        over,
        gain: Gain::between(&base.hops, &other.hops)?,
        extra_messages_percent: messages.map(|(base, other)| (other / base - 1.0) * 100.0),
    })
}
