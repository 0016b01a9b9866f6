//! What the runs of a simulation show, and how simulated schemes compare.

use std::collections::BTreeMap;

use serde::Serialize;

use super::churn::{ByQuantity, Estimate, Quantity, Steadiness};
use super::hops::{Advantage, Gain, HopSummary, scheme_pairs};
use super::stats::{Latency, extra_percent, share};
use crate::kad::SchemeName;
use crate::sim::{
    ByGroup, Churn, ChurnRun, Group, HopRule, Observed, Scenario, Sessions, StaticCounts,
    StaticSetting,
};

#[derive(Debug, Serialize)]
pub struct Simulation {
    #[serde(flatten)]
    pub scenario: Scenario,
    #[serde(flatten)]
    pub all: Figures,
    /// The two groups of requesters, unless everyone uses the scheme.
    pub adopters: Option<Figures>,
    pub others: Option<Figures>,
    /// The lookups of a client that is alone with the scheme.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub one_client: Option<Figures>,
    /// Without churn, unless the setting is the paper's.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub network: Option<StaticNetwork>,
    pub churn: Option<ChurnFigures>,
}

#[derive(Debug, Serialize)]
pub struct StaticNetwork {
    /// Where its tables came from, in words.
    pub tables: String,
    pub stale_share: f64,
    pub hops: HopRule,
}

#[derive(Debug, Serialize)]
pub struct Figures {
    #[serde(flatten)]
    pub hops: HopSummary,
    #[serde(flatten)]
    pub with_churn: Option<Dynamics>,
    /// Without churn, unless every lookup must succeed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub success_rate: Option<Estimate>,
}

#[derive(Debug, Serialize)]
pub struct Dynamics {
    #[serde(flatten)]
    pub estimates: ByQuantity<Estimate>,
    pub latency_ms: Option<Latency>,
    /// Only the lookups that reached the nearest node that was online throughout.
    pub successful: HopSummary,
    /// Includes lookups whose node had not yet joined, or left. No other figure counts those.
    pub begun: u64,
}

#[derive(Debug, Serialize)]
pub struct ChurnFigures {
    pub mean_session_seconds: f64,
    pub sessions: Sessions,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub session_shape: Option<f64>,
    pub lookup_interval_seconds: f64,
    pub timer_resolution_seconds: f64,
    pub warmup_seconds: f64,
    /// If the warm-up was to last until the figures are steady.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub warmup_limit_seconds: Option<f64>,
    pub duration_seconds: f64,
    /// There are then fewer runs than were asked for, or one that is shorter.
    pub interrupted: bool,
    /// Where they came from, in words.
    pub round_trips: String,
    /// How many of the nodes are attackers.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub attackers: Option<u32>,
    /// In all runs, from their first node on.
    pub messages_delivered: u64,
    #[serde(flatten)]
    pub steadiness: Steadiness,
}

impl StaticNetwork {
    fn of(setting: &StaticSetting) -> Option<Self> {
        let tables = match &setting.crawled {
            Some(crawled) => format!(
                "the crawl of {} ({}), in which {} of {} tables were not seen whole",
                crawled.time,
                crawled.source.label(),
                crawled.incomplete,
                crawled.size
            ),
            None => setting.like.describe(),
        };
        let (stale_share, hops) = (setting.stale, setting.hop_rule);
        (!setting.is_the_papers()).then_some(Self { tables, stale_share, hops })
    }
}

impl Simulation {
    pub fn of_static(scenario: Scenario, runs: &[ByGroup<StaticCounts>]) -> Self {
        let network = StaticNetwork::of(&scenario.setting);
        let simulation = Self::by_group(scenario, None, |groups| {
            let of_run = |run: &ByGroup<StaticCounts>| {
                let mut sum = StaticCounts::default();
                groups.iter().for_each(|&group| sum.merge(&run[group as usize]));
                sum
            };
            let runs: Vec<_> = runs.iter().map(of_run).collect();
            let successes = runs.iter().filter_map(|run| share(run.arrived, run.hops.lookups()));
            Figures {
                hops: HopSummary::of(runs.iter().map(|run| &run.hops)),
                with_churn: None,
                success_rate: network.is_some().then(|| successes.collect()),
            }
        });
        Self { network, ..simulation }
    }

    pub fn of_churn(scenario: Scenario, churn: &Churn, runs: &[ChurnRun]) -> Self {
        let figures = ChurnFigures {
            mean_session_seconds: churn.mean_session.as_secs_f64(),
            sessions: churn.sessions,
            session_shape: (churn.sessions == Sessions::Weibull).then_some(churn.weibull_shape),
            lookup_interval_seconds: churn.lookup_interval.as_secs_f64(),
            timer_resolution_seconds: churn.timer_resolution.as_secs_f64(),
            warmup_seconds: runs.first().map_or(churn.warmup, ChurnRun::warmup).as_secs_f64(),
            warmup_limit_seconds: churn.until_steady.then_some(churn.warmup.as_secs_f64()),
            duration_seconds: runs.first().map_or(churn.duration, ChurnRun::duration).as_secs_f64(),
            interrupted: false,
            round_trips: scenario.round_trips.describe(),
            attackers: Some(scenario.attackers).filter(|&count| count > 0),
            messages_delivered: runs.iter().map(|run| run.delivered).sum(),
            steadiness: Steadiness::of(runs),
        };
        Self::by_group(scenario, Some(figures), |groups| {
            let measured = |run: &ChurnRun| -> Observed {
                let windows = run.measured().iter();
                windows
                    .flat_map(|window| groups.iter().map(|&group| &window.groups[group as usize]))
                    .collect()
            };
            let beside_hops = Quantity::all_in(runs).filter(|&of| of != Quantity::MeanHops);
            let runs: Vec<_> = runs.iter().map(measured).collect();
            let latencies = runs.iter().flat_map(|run| &run.latencies_ms).map(|&ms| ms.into());
            let estimate = |quantity: Quantity| (quantity, quantity.estimate(&runs));
            let dynamics = Dynamics {
                estimates: beside_hops.map(estimate).collect(),
                latency_ms: Latency::of(latencies.collect()),
                successful: HopSummary::of(runs.iter().map(|run| &run.arrived)),
                begun: runs.iter().map(|run| run.begun).sum(),
            };
            Figures {
                hops: HopSummary::of(runs.iter().map(|run| &run.hops)),
                with_churn: Some(dynamics),
                success_rate: None,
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
        let (all, one_client, network) = (figures(&Group::BOTH), None, None);
        Self { scenario, all, adopters, others, one_client, network, churn }
    }

    /// `None` without churn, but for the success rate.
    pub fn estimate(&self, quantity: Quantity) -> Option<Estimate> {
        let success = self.all.success_rate.filter(|_| quantity == Quantity::SuccessRate);
        success.or_else(|| self.all.with_churn.as_ref()?.estimates.get(&quantity).copied())
    }

    /// Those that have an [`estimate`](Self::estimate).
    pub fn quantities(&self) -> impl Iterator<Item = Quantity> {
        self.all.with_churn.iter().flat_map(|of| of.estimates.keys().copied())
    }

    /// The mean over the runs; `None` without churn.
    pub fn mean(&self, quantity: Quantity) -> Option<f64> {
        self.estimate(quantity)?.mean
    }

    /// `None` without churn.
    pub fn latency_ms(&self) -> Option<Latency> {
        self.all.with_churn.as_ref()?.latency_ms
    }
}

/// Several schemes, simulated on the same IDs, sessions and targets.
#[derive(Debug, Serialize)]
pub struct SimulatedSchemes {
    pub schemes: BTreeMap<SchemeName, Simulation>,
    pub gains: Vec<Comparison>,
}

impl SimulatedSchemes {
    /// Takes one simulation for each scheme, all made with one seed.
    pub fn of(simulations: Vec<Simulation>) -> Self {
        let schemes: BTreeMap<_, _> =
            simulations.into_iter().map(|of| (of.scenario.design.scheme, of)).collect();
        let compare = |(scheme, over)| Comparison::between(&schemes[&over], &schemes[&scheme]);
        Self { gains: scheme_pairs(&schemes).filter_map(compare).collect(), schemes }
    }

    /// Each scheme, its baseline, and its gain over that baseline.
    pub fn gains(&self) -> impl Iterator<Item = (SchemeName, SchemeName, Gain)> {
        self.gains.iter().map(|pair| (pair.scheme, pair.over, pair.advantage.gain))
    }

    pub fn mean_hops(&self, scheme: SchemeName) -> Option<f64> {
        self.schemes.get(&scheme)?.all.hops.mean_hops
    }
}

#[derive(Clone, Copy, Debug, Serialize)]
pub struct Comparison {
    pub scheme: SchemeName,
    pub over: SchemeName,
    #[serde(flatten)]
    pub advantage: Advantage,
    /// If only some nodes use the scheme: the gain of their lookups, and that of the others'.
    pub adopters: Option<Gain>,
    pub others: Option<Gain>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub one_client: Option<Gain>,
    /// The rise of the success rate, in percentage points.
    pub success_points: Option<f64>,
    /// With churn: the share of the baseline's median latency that is saved.
    pub median_latency_percent: Option<f64>,
}

impl Comparison {
    /// For simulations made with one seed. `None` unless both have a mean hop count.
    pub fn between(base: &Simulation, other: &Simulation) -> Option<Self> {
        // A group is compared with the same group of the baseline, if the baseline has groups.
        let group_gain = |group: fn(&Simulation) -> Option<&Figures>| {
            Gain::paired(&group(base).unwrap_or(&base.all).hops, &group(other)?.hops)
        };
        let dynamics = base.all.with_churn.as_ref().zip(other.all.with_churn.as_ref());
        let means = |quantity| (base.mean(quantity), other.mean(quantity));
        let (messages, success) =
            (means(Quantity::MessagesPerNodeHour), means(Quantity::SuccessRate));
        let median = |of: &Simulation| of.latency_ms().map(|ms| ms.median);
        Some(Self {
            scheme: other.scenario.design.scheme,
            over: base.scenario.design.scheme,
            advantage: Advantage {
                gain: Gain::paired(&base.all.hops, &other.all.hops)?,
                successful: dynamics.and_then(|(a, b)| Gain::paired(&a.successful, &b.successful)),
                extra_messages_percent: extra_percent(messages.0, messages.1),
            },
            adopters: group_gain(|of| of.adopters.as_ref()),
            others: group_gain(|of| of.others.as_ref()),
            one_client: group_gain(|of| of.one_client.as_ref()),
            success_points: success.0.zip(success.1).map(|(a, b)| (b - a) * 100.0),
            // Subtracting from zero avoids a negative zero.
            median_latency_percent: extra_percent(median(base), median(other)).map(|x| 0.0 - x),
        })
    }
}
