//! One simulated case, and everything that it is compared with.

use serde::Serialize;

use super::paper::{Published, published};
use crate::model::{self, Prediction};
use crate::report::Table;
use crate::report::hops::Gain;
use crate::report::number::{MISSING, or_missing};
use crate::report::simulation::{Estimate, Quantity, Simulation};

#[derive(Debug, Serialize)]
pub struct Cell {
    #[serde(flatten)]
    pub(super) simulation: Simulation,
    pub(super) model: Option<Prediction>,
    pub(super) paper: Option<Published>,
    /// Over the standard scheme; `None` for that one.
    pub(super) gain: Option<Gain>,
    /// With churn, over the successful lookups alone.
    pub(super) successful_gain: Option<Gain>,
    pub(super) adopters_gain: Option<Gain>,
    pub(super) others_gain: Option<Gain>,
    pub(super) paper_gain: Option<Gain>,
    pub(super) extra_messages_percent: Option<f64>,
}

impl Cell {
    /// The standard scheme's cell, then those of the others, whose runs had the same seeds.
    pub fn compare(
        standard: Simulation,
        others: impl IntoIterator<Item = Simulation>,
    ) -> Vec<Self> {
        let mut cells: Vec<_> =
            others.into_iter().map(|other| Self::over(&standard, other)).collect();
        cells.insert(0, Self::alone(standard));
        cells
    }

    fn alone(simulation: Simulation) -> Self {
        Self {
            model: None,
            paper: published(&simulation),
            gain: None,
            successful_gain: None,
            adopters_gain: None,
            others_gain: None,
            paper_gain: None,
            extra_messages_percent: None,
            simulation,
        }
    }

    fn over(standard: &Simulation, other: Simulation) -> Self {
        let [gain, adopters_gain, others_gain] =
            [Some(&other.all), other.adopters.as_ref(), other.others.as_ref()]
                .map(|figures| Gain::paired(&standard.all.hops, &figures?.hops));
        let in_paper = |of| published(of).map(|paper| (paper.mean_hops, Some(paper.ci95)));
        let messages = |of: &Simulation| of.estimate(Quantity::MessagesPerNodeHour)?.mean;
        Self {
            gain,
            successful_gain: (standard.all.with_churn.as_ref().zip(other.all.with_churn.as_ref()))
                .and_then(|(standard, other)| {
                    Gain::paired(&standard.successful, &other.successful)
                }),
            adopters_gain,
            others_gain,
            paper_gain: in_paper(standard)
                .zip(in_paper(&other))
                .and_then(|(a, b)| Gain::of_means(a, b)),
            extra_messages_percent: messages(standard)
                .zip(messages(&other))
                .map(|(a, b)| (b / a - 1.0) * 100.0),
            ..Self::alone(other)
        }
    }

    /// Adds the model's prediction, where it covers the case.
    pub fn with_model(self) -> Self {
        let scenario = &self.simulation.scenario;
        Self { model: model::predict(&scenario.design, scenario.size.into()).ok(), ..self }
    }

    pub(super) fn label(&self) -> String {
        let design = &self.simulation.scenario.design;
        let session = self
            .simulation
            .churn
            .as_ref()
            .map(|churn| format!(" {} s", churn.mean_session_seconds));
        format!("{}{} {}", design.system.label(), session.unwrap_or_default(), design.scheme.name())
    }

    /// Our mean, the paper's, and the difference.
    pub(super) fn beside_paper(&self) -> [String; 3] {
        let hops = &self.simulation.all.hops;
        let show = |mean, ci95| Quantity::MeanHops.show_estimate(Estimate { mean, ci95 });
        [
            show(hops.mean_hops, hops.ci95),
            or_missing(self.paper, |paper| show(Some(paper.mean_hops), Some(paper.ci95))),
            difference(hops.mean_hops, self.paper.map(|paper| paper.mean_hops)),
        ]
    }
}

pub(super) fn difference(ours: Option<f64>, theirs: Option<f64>) -> String {
    or_missing(ours.zip(theirs), |(ours, theirs)| format!("{:+.4}", ours - theirs))
}

/// A gain with half the width of its interval.
pub(super) fn show_gain(gain: Option<Gain>) -> String {
    match gain {
        Some(Gain { percent, interval: Some(interval), .. }) => {
            format!("{percent:.2}% ± {:.2}", interval.half_width())
        }
        Some(Gain { percent, .. }) => format!("{percent:.2}%"),
        None => MISSING.into(),
    }
}

pub(super) fn gain_table(cells: &[Cell]) -> Table {
    let mut table =
        Table::new(["Gain over standard", "Of means", "Paper", "Conservative", "Paper"]);
    let conservative = |gain: Option<Gain>| {
        or_missing(gain.and_then(|gain| gain.conservative_percent), |gain| format!("{gain:.2}%"))
    };
    for cell in cells.iter().filter(|cell| cell.gain.is_some()) {
        let gains = [cell.gain, cell.paper_gain];
        table.row(
            [cell.label()].into_iter().chain(gains.map(show_gain)).chain(gains.map(conservative)),
        );
    }
    table
}
