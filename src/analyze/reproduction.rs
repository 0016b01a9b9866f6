//! Simulated cases beside Tables I and II of Salah, Roos and Strufe (arXiv 1408.3079).

use serde::Serialize;

use super::hops::Gain;
use super::simulation::{Comparison, Simulation};
use crate::kad::{DIVERSE, Design, STANDARD, System};
use crate::model::{self, Prediction};
use crate::sim::Scenario;

/// The number of nodes in each of the paper's simulated networks.
pub const SIZE: u32 = 10_000;
/// The mean session lengths of Table II.
pub const SESSION_SECONDS: [u64; 2] = [20_000, 10_000];

#[derive(Clone, Copy, Debug, Serialize)]
pub struct Published {
    pub mean_hops: f64,
    pub ci95: f64,
    /// What the paper's model predicts, without churn.
    pub model: Option<f64>,
    #[serde(skip)]
    printed_gain: Option<f64>,
}

/// By system, then standard and diverse: the mean, its interval, and the model.
const TABLE_ONE: [[(f64, f64, f64); 2]; 3] = [
    [(2.89185, 0.00019, 2.88697), (2.76774, 0.00074, 2.75416)],
    [(2.31113, 0.00032, 2.30470), (2.14716, 0.00106, 2.12828)],
    [(1.98609, 0.00028, 1.98609), (1.95610, 0.00035, 1.95535)],
];

/// By system, session length, then standard and diverse: the mean and its interval.
const TABLE_TWO: [[[(f64, f64); 2]; 2]; 3] = [
    [[(3.21380, 0.00109), (3.01311, 0.00025)], [(3.32362, 0.00092), (3.11264, 0.00203)]],
    [[(2.57716, 0.00029), (2.38908, 0.00161)], [(2.69084, 0.00183), (2.49309, 0.00128)]],
    [[(2.21842, 0.00103), (2.09151, 0.00580)], [(2.31668, 0.00121), (2.17308, 0.00182)]],
];

/// The gains that the paper prints, in percent: by system, without churn and then by session length.
const PRINTED_GAINS: [[f64; 3]; 3] =
    [[4.32376, 6.20486, 6.26100], [7.15366, 7.22454, 7.23849], [1.54158, 5.41489, 6.07047]];

/// The paper's result for the same case, if it has one.
fn published(simulation: &Simulation) -> Option<Published> {
    let Design { system, scheme, .. } = simulation.scenario.design;
    let Scenario { design, size, deployed, .. } = simulation.scenario;
    if (design, size, deployed) != (Design::new(system, scheme), SIZE, 1.0) {
        return None;
    }
    let row = System::ALL.iter().position(|&other| other == system)?;
    let column = [STANDARD, DIVERSE].iter().position(|&other| other == scheme)?;
    let printed = |case: usize| (scheme == DIVERSE).then_some(PRINTED_GAINS[row][case]);
    let Some(churn) = &simulation.churn else {
        let (mean_hops, ci95, model) = TABLE_ONE[row][column];
        return Some(Published { mean_hops, ci95, model: Some(model), printed_gain: printed(0) });
    };
    let session =
        SESSION_SECONDS.iter().position(|&mean| mean as f64 == churn.mean_session_seconds)?;
    let (mean_hops, ci95) = TABLE_TWO[row][session][column];
    Some(Published { mean_hops, ci95, model: None, printed_gain: printed(1 + session) })
}

/// One simulated case, and everything that it is compared with.
#[derive(Debug, Serialize)]
pub struct Cell {
    #[serde(flatten)]
    pub simulation: Simulation,
    pub model: Option<Prediction>,
    pub paper: Option<Published>,
    /// Over the standard scheme; `None` for that one.
    pub gain: Option<Gain>,
    /// With churn, over the successful lookups alone.
    pub successful_gain: Option<Gain>,
    pub adopters_gain: Option<Gain>,
    pub others_gain: Option<Gain>,
    /// Recomputed from the paper's means.
    pub paper_gain: Option<Gain>,
    pub printed_gain_percent: Option<f64>,
    pub extra_messages_percent: Option<f64>,
}

impl Cell {
    /// The standard scheme's cell, then those of the others, whose runs had the same seeds.
    pub fn compare(
        standard: Simulation,
        others: impl IntoIterator<Item = Simulation>,
    ) -> Vec<Self> {
        let mut cells: Vec<_> =
            others.into_iter().map(|of| Self::of(of, Some(&standard))).collect();
        cells.insert(0, Self::of(standard, None));
        cells
    }

    fn of(simulation: Simulation, standard: Option<&Simulation>) -> Self {
        let pair = standard.and_then(|standard| Comparison::between(standard, &simulation));
        let paper = published(&simulation);
        let mean = |paper: Published| (paper.mean_hops, Some(paper.ci95));
        let in_paper = standard.and_then(published).zip(paper);
        Self {
            simulation,
            model: None,
            paper,
            gain: pair.map(|pair| pair.advantage.gain),
            successful_gain: pair.and_then(|pair| pair.advantage.successful),
            adopters_gain: pair.and_then(|pair| pair.adopters),
            others_gain: pair.and_then(|pair| pair.others),
            paper_gain: in_paper.and_then(|(base, other)| Gain::of_means(mean(base), mean(other))),
            printed_gain_percent: paper.and_then(|paper| paper.printed_gain),
            extra_messages_percent: pair.and_then(|pair| pair.advantage.extra_messages_percent),
        }
    }

    /// Adds the model's prediction, where it covers the case.
    pub fn with_model(self) -> Self {
        let scenario = &self.simulation.scenario;
        Self { model: model::predict(&scenario.design, scenario.size.into(), 0.0).ok(), ..self }
    }
}
