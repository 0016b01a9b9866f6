//! The figures of a network with churn, and whether they had stopped changing when measured.

use std::collections::BTreeMap;
use std::ops::Range;

use serde::Serialize;
use strum::{EnumIter, IntoEnumIterator};

use self::Quantity::*;
use super::stats::{ClusteredMean, Interval, share};
use crate::sim::{ChurnRun, Observed};

pub type ByQuantity<T> = BTreeMap<Quantity, T>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, EnumIter)]
#[serde(rename_all = "snake_case")]
pub enum Quantity {
    MeanHops,
    SuccessRate,
    HopsOfSuccesses,
    MessagesPerNodeHour,
    Contacts,
    StaleShare,
    MeanDegree,
    AttackerShare,
    TopAttackerShare,
}

/// A mean over runs, and half the width of its 95% interval.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Estimate {
    pub mean: Option<f64>,
    pub ci95: Option<f64>,
}

impl FromIterator<f64> for Estimate {
    fn from_iter<I: IntoIterator<Item = f64>>(runs: I) -> Self {
        let mean: ClusteredMean = runs.into_iter().collect();
        Self { mean: mean.mean(), ci95: mean.ci95().map(Interval::half_width) }
    }
}

impl Quantity {
    /// Those that these runs have.
    pub fn all_in(runs: &[ChurnRun]) -> impl Iterator<Item = Self> + use<> {
        let has_attackers = runs.iter().any(|run| run.has_attackers);
        Self::iter()
            .filter(move |of| has_attackers || !matches!(of, AttackerShare | TopAttackerShare))
    }

    pub fn of(self, observed: &Observed) -> Option<f64> {
        let Observed { hops, arrived, sent, node_time, tables, .. } = observed;
        match self {
            MeanHops => hops.mean(),
            SuccessRate => share(arrived.lookups(), hops.lookups()),
            HopsOfSuccesses => arrived.mean(),
            MessagesPerNodeHour => {
                (!node_time.is_zero()).then(|| *sent as f64 * 3600.0 / node_time.as_secs_f64())
            }
            Contacts => share(tables.contacts, tables.tables),
            StaleShare => share(tables.stale, tables.contacts),
            MeanDegree => share(tables.top_degrees, tables.top_buckets),
            AttackerShare => share(tables.attackers, tables.contacts),
            TopAttackerShare => share(tables.top_attackers, tables.top_contacts),
        }
    }

    pub fn estimate(self, runs: &[Observed]) -> Estimate {
        runs.iter().filter_map(|run| self.of(run)).collect()
    }
}

/// The largest change that counts as steady: of the mean hop count, and of the other quantities.
pub const HOP_TOLERANCE_PERCENT: f64 = 0.5;
pub const TOLERANCE_PERCENT: f64 = 3.0;

#[derive(Debug, Serialize)]
pub struct Steadiness {
    pub steady: bool,
    /// From the last third of the warm-up to the measurement.
    pub drift: ByQuantity<Drift>,
    pub windows: Vec<WindowMeans>,
}

#[derive(Clone, Copy, Debug, Serialize)]
pub struct Drift {
    pub before: Option<f64>,
    pub measured: Option<f64>,
    pub percent: Option<f64>,
}

/// Means over the runs in one window. It ends `hours` after the network reached its size.
#[derive(Debug, Serialize)]
pub struct WindowMeans {
    pub hours: f64,
    pub online: f64,
    #[serde(flatten)]
    pub values: ByQuantity<Option<f64>>,
}

impl Steadiness {
    pub fn of(runs: &[ChurnRun]) -> Self {
        let means = |windows: Range<usize>| -> ByQuantity<Option<f64>> {
            let pooled = |run: &ChurnRun| -> Observed {
                run.windows[windows.clone()].iter().flat_map(|window| &window.groups).collect()
            };
            let pooled: Vec<_> = runs.iter().map(pooled).collect();
            Quantity::all_in(runs)
                .map(|quantity| (quantity, quantity.estimate(&pooled).mean))
                .collect()
        };
        // All runs have the same windows.
        let (windows, warmup) =
            runs.first().map_or((&[][..], 0), |run| (&run.windows[..], run.warmup_windows));
        let (all, end) = (windows.len(), runs.first().map(ChurnRun::warmup).unwrap_or_default());
        let last_third =
            windows[..warmup].partition_point(|it| 3 * it.end <= 2 * end && it.end < end);
        let (before, measured) = (means(last_third..warmup), means(warmup..all));
        let drift: ByQuantity<_> = Quantity::all_in(runs)
            .map(|of| (of, Drift::between(before[&of], measured[&of])))
            .collect();
        let window_means = |number: usize| {
            let windows = || runs.iter().map(move |run| &run.windows[number]);
            Some(WindowMeans {
                hours: windows().next()?.end.as_secs_f64() / 3600.0,
                online: windows().map(|window| f64::from(window.online())).sum::<f64>()
                    / runs.len() as f64,
                values: means(number..number + 1),
            })
        };
        let is_small = |(&quantity, drift): (&Quantity, &Drift)| {
            let limit =
                if quantity == MeanHops { HOP_TOLERANCE_PERCENT } else { TOLERANCE_PERCENT };
            drift.percent.is_some_and(|percent| percent.abs() <= limit)
        };
        let windows = (0..all).filter_map(window_means).collect();
        Self { steady: drift.iter().all(is_small), drift, windows }
    }
}

impl Drift {
    fn between(before: Option<f64>, measured: Option<f64>) -> Self {
        let change =
            |(from, to): (f64, f64)| if from == to { 0.0 } else { (to / from - 1.0) * 100.0 };
        let percent = before.zip(measured).map(change).filter(|percent| percent.is_finite());
        Self { before, measured, percent }
    }
}
