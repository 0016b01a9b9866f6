//! What the runs of a simulation show.

mod layout;
mod quantity;
mod steadiness;

use serde::Serialize;

use self::quantity::ByQuantity;
pub use self::quantity::{Estimate, Quantity};
use self::steadiness::Steadiness;
use super::Report;
use super::hops::HopSummary;
use super::stats::Latency;
use crate::kad::HopCounts;
use crate::sim::{ByGroup, Churn, ChurnRun, Group, Observed, Scenario, Sessions, WARMUP_WINDOWS};
use crate::store::Provenance;

#[derive(Debug, Serialize)]
pub struct Simulation {
    #[serde(flatten)]
    pub scenario: Scenario,
    #[serde(flatten)]
    pub all: Figures,
    /// The two groups of requesters, unless everyone uses the scheme.
    pub adopters: Option<Figures>,
    pub others: Option<Figures>,
    pub churn: Option<ChurnFigures>,
}

#[derive(Debug, Serialize)]
pub struct Figures {
    #[serde(flatten)]
    pub hops: HopSummary,
    #[serde(flatten)]
    pub with_churn: Option<Dynamics>,
}

#[derive(Debug, Serialize)]
pub struct Dynamics {
    #[serde(flatten)]
    pub estimates: ByQuantity<Estimate>,
    pub latency_ms: Option<Latency>,
    /// Only the lookups that reached the nearest node that was online throughout.
    pub successful: HopSummary,
    /// Also the lookups that are in no other figure, as their node had not yet joined or left.
    pub begun: u64,
}

#[derive(Debug, Serialize)]
pub struct ChurnFigures {
    pub mean_session_seconds: f64,
    sessions: Sessions,
    lookup_interval_seconds: f64,
    timer_resolution_seconds: f64,
    pub warmup_seconds: f64,
    duration_seconds: f64,
    /// In all runs, from their first node on.
    messages_delivered: u64,
    #[serde(flatten)]
    pub steadiness: Steadiness,
}

impl Simulation {
    pub fn of_static(scenario: Scenario, runs: &[ByGroup<HopCounts>]) -> Self {
        Self::by_group(scenario, None, |groups| {
            let of_run = |run: &ByGroup<HopCounts>| {
                let mut sum = HopCounts::default();
                groups.iter().for_each(|&group| sum.merge(&run[group as usize]));
                sum
            };
            let counts: Vec<_> = runs.iter().map(of_run).collect();
            Figures { hops: HopSummary::of(&counts), with_churn: None }
        })
    }

    pub fn of_churn(scenario: Scenario, churn: &Churn, runs: &[ChurnRun]) -> Self {
        let figures = ChurnFigures {
            mean_session_seconds: churn.mean_session.as_secs_f64(),
            sessions: churn.sessions,
            lookup_interval_seconds: churn.lookup_interval.as_secs_f64(),
            timer_resolution_seconds: churn.timer_resolution.as_secs_f64(),
            warmup_seconds: churn.warmup.as_secs_f64(),
            duration_seconds: churn.duration.as_secs_f64(),
            messages_delivered: runs.iter().map(|run| run.delivered).sum(),
            steadiness: Steadiness::of(runs),
        };
        Self::by_group(scenario, Some(figures), |groups| {
            let measured = |run: &ChurnRun| -> Observed {
                let windows = run.windows[WARMUP_WINDOWS..].iter();
                windows
                    .flat_map(|window| groups.iter().map(|&group| &window.groups[group as usize]))
                    .collect()
            };
            let runs: Vec<_> = runs.iter().map(measured).collect();
            let latencies = runs.iter().flat_map(|run| &run.latencies_ms).map(|&ms| ms.into());
            let estimate = |quantity: Quantity| (quantity, quantity.estimate(&runs));
            let dynamics = Dynamics {
                estimates: Quantity::BESIDE_HOPS.into_iter().map(estimate).collect(),
                latency_ms: Latency::of(latencies.collect()),
                successful: HopSummary::of(runs.iter().map(|run| &run.arrived)),
                begun: runs.iter().map(|run| run.begun).sum(),
            };
            Figures {
                hops: HopSummary::of(runs.iter().map(|run| &run.hops)),
                with_churn: Some(dynamics),
            }
        })
    }

    fn by_group(
        scenario: Scenario,
        churn: Option<ChurnFigures>,
        figures: impl Fn(&[Group]) -> Figures,
    ) -> Self {
        let [adopters, others] =
            Group::BOTH.map(|group| (scenario.deployed < 1.0).then(|| figures(&[group])));
        Self { scenario, all: figures(&Group::BOTH), adopters, others, churn }
    }

    /// `None` without churn.
    pub fn estimate(&self, quantity: Quantity) -> Option<Estimate> {
        self.all.with_churn.as_ref()?.estimates.get(&quantity).copied()
    }

    pub fn report(&self, provenance: Provenance) -> Report {
        Report::of("Simulated hop counts", provenance, layout::sections(self))
    }
}
