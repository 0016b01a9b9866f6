//! From the lookups of each run to a mean with its interval.

use serde::Serialize;

use crate::kad::HopCounts;
use crate::report::stats::{self, ClusteredMean, Interval};

/// The hop counts of independent runs. Each run in which a lookup succeeded weighs the same.
#[derive(Clone, Debug, Serialize)]
pub struct HopSummary {
    /// Failed ones included.
    pub lookups: u64,
    pub failed: u64,
    /// The mean of `run_means`.
    pub mean_hops: Option<f64>,
    /// Half the width of `interval`.
    pub ci95: Option<f64>,
    /// Student's 95% interval over `run_means`; `None` unless there are runs that differ.
    pub interval: Option<Interval>,
    /// Of `run_means`, as in the paper; not of single lookups.
    pub median: Option<f64>,
    /// The mean of the runs' CDFs, from 1 hop up.
    pub cdf: Vec<f64>,
    /// Lookups of all runs, from 1 hop up.
    pub histogram: Vec<u64>,
    pub run_means: Vec<f64>,
}

impl HopSummary {
    pub fn of<'a>(runs: impl IntoIterator<Item = &'a HopCounts>) -> Self {
        let (mut all, mut run_means, mut cdfs) = (HopCounts::default(), Vec::new(), Vec::new());
        for run in runs {
            all.merge(run);
            run_means.extend(run.mean());
            cdfs.extend(stats::cdf(run.histogram()).filter(|cdf| !cdf.is_empty()));
        }
        let share_within = |hops: usize| {
            cdfs.iter().map(|cdf| cdf.get(hops).unwrap_or(&1.0)).sum::<f64>() / cdfs.len() as f64
        };
        let mean: ClusteredMean = run_means.iter().copied().collect();
        let interval = mean.ci95();
        let mut sorted = run_means.clone();
        sorted.sort_by(f64::total_cmp);
        Self {
            lookups: all.lookups(),
            failed: all.failed(),
            mean_hops: mean.mean(),
            ci95: interval.map(Interval::half_width),
            interval,
            median: stats::quantile(&sorted, 0.5),
            cdf: (1..all.histogram().len()).map(share_within).collect(),
            histogram: all.histogram().iter().skip(1).copied().collect(),
            run_means,
        }
    }
}
