//! How many fewer hops one scheme needs than another.

use serde::Serialize;

use super::HopSummary;
use crate::report::stats::{ClusteredMean, Interval};

/// In percent of the baseline's hops; positive means fewer hops.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Gain {
    /// From the difference of the means.
    pub percent: f64,
    /// The 95% interval of `percent`.
    pub interval: Option<Interval>,
    /// The paper's: from the low end of the baseline's interval to the high end of the other's.
    pub conservative_percent: Option<f64>,
}

impl Gain {
    /// `None` unless both have a mean.
    pub fn between(standard: &HopSummary, other: &HopSummary) -> Option<Self> {
        let mean = |of: &HopSummary| of.run_means.iter().copied().collect::<ClusteredMean>();
        let ratio = mean(other).ratio_ci95(&mean(standard));
        Some(Self {
            interval: ratio
                .map(|ratio| Interval { low: saved(ratio.high), high: saved(ratio.low) }),
            ..Self::of_means((standard.mean_hops?, standard.ci95), (other.mean_hops?, other.ci95))?
        })
    }

    /// For runs that come in pairs, each pair in one network. What a network does to both then
    /// cancels, and the interval is narrower.
    pub fn paired(standard: &HopSummary, other: &HopSummary) -> Option<Self> {
        let unpaired = Self::between(standard, other)?;
        if standard.run_means.len() != other.run_means.len() {
            return Some(unpaired);
        }
        let pairs = standard.run_means.iter().zip(&other.run_means);
        let saved: ClusteredMean = pairs.map(|(base, hops)| base - hops).collect();
        let percent = |hops: f64| Some(100.0 * hops / standard.mean_hops?);
        let in_percent =
            |hops: Interval| Some(Interval { low: percent(hops.low)?, high: percent(hops.high)? });
        Some(Self { interval: saved.ci95().and_then(in_percent), ..unpaired })
    }

    /// For published figures, known only as a mean and the half-width of its interval.
    pub fn of_means(standard: (f64, Option<f64>), other: (f64, Option<f64>)) -> Option<Self> {
        let gain = |base: f64, hops: f64| (base > 0.0).then(|| saved(hops / base));
        let margins = standard.1.zip(other.1);
        Some(Self {
            percent: gain(standard.0, other.0)?,
            interval: None,
            conservative_percent: margins.and_then(|(a, b)| gain(standard.0 - a, other.0 + b)),
        })
    }
}

fn saved(ratio: f64) -> f64 {
    (1.0 - ratio) * 100.0
}
