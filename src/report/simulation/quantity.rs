//! The figures that describe a network with churn.

use std::collections::BTreeMap;

use serde::Serialize;

use crate::report::number::or_missing;
use crate::report::stats::{ClusteredMean, Interval, share};
use crate::sim::Observed;

pub type ByQuantity<T> = BTreeMap<Quantity, T>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Quantity {
    MeanHops,
    SuccessRate,
    HopsOfSuccesses,
    MessagesPerNodeHour,
    Contacts,
    StaleShare,
    MeanDegree,
}

use Quantity::*;

/// A mean over runs, and half the width of its 95% interval.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Estimate {
    pub mean: Option<f64>,
    pub ci95: Option<f64>,
}

impl Quantity {
    pub const ALL: [Self; 7] = [
        MeanHops,
        SuccessRate,
        HopsOfSuccesses,
        MessagesPerNodeHour,
        Contacts,
        StaleShare,
        MeanDegree,
    ];
    pub const BESIDE_HOPS: [Self; 6] =
        [SuccessRate, HopsOfSuccesses, MessagesPerNodeHour, Contacts, StaleShare, MeanDegree];

    pub fn label(self) -> &'static str {
        match self {
            MeanHops => "Mean hops",
            SuccessRate => "Success rate",
            HopsOfSuccesses => "Mean hops of the successes",
            MessagesPerNodeHour => "Messages per node and hour",
            Contacts => "Contacts per table",
            StaleShare => "Stale contacts",
            MeanDegree => "Top-level degree",
        }
    }

    pub fn of(self, observed: &Observed) -> Option<f64> {
        let Observed { hops, arrived, sent, node_seconds, tables, .. } = observed;
        match self {
            MeanHops => hops.mean(),
            SuccessRate => share(arrived.lookups(), hops.lookups()),
            HopsOfSuccesses => arrived.mean(),
            MessagesPerNodeHour => {
                (*node_seconds > 0.0).then(|| *sent as f64 * 3600.0 / node_seconds)
            }
            Contacts => share(tables.contacts, tables.tables),
            StaleShare => share(tables.stale, tables.contacts),
            MeanDegree => share(tables.top_degrees, tables.top_buckets),
        }
    }

    pub fn estimate(self, runs: &[Observed]) -> Estimate {
        let mean: ClusteredMean = runs.iter().filter_map(|run| self.of(run)).collect();
        Estimate { mean: mean.mean(), ci95: mean.ci95().map(Interval::half_width) }
    }

    pub fn show(self, value: Option<f64>) -> String {
        or_missing(value, |value| match self {
            MeanHops | HopsOfSuccesses => format!("{value:.4}"),
            SuccessRate | StaleShare => format!("{:.2}%", 100.0 * value),
            MessagesPerNodeHour | Contacts => format!("{value:.1}"),
            MeanDegree => format!("{value:.2}"),
        })
    }

    pub fn show_estimate(self, Estimate { mean, ci95 }: Estimate) -> String {
        match ci95 {
            Some(_) => format!("{} ± {}", self.show(mean), self.show(ci95)),
            None => self.show(mean),
        }
    }
}
