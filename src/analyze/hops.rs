//! Hop counts over runs, and how many fewer hops one scheme needs than another.

use std::collections::BTreeMap;

use serde::Serialize;

use super::stats::{self, ClusteredMean, Interval};
use crate::kad::{HopCounts, SchemeName};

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

/// Of a CDF that starts at 1 hop, and keeps its last share from there on.
pub fn share_within(cdf: &[f64], hops: usize) -> Option<f64> {
    cdf.get(hops - 1).or(cdf.last()).copied()
}

/// How far one CDF lies above another, in percentage points, from 1 hop up to `max_hops`.
pub fn cdf_difference(cdf: &[f64], base: &[f64], max_hops: usize) -> Vec<f64> {
    let at = |hops| Some(100.0 * (share_within(cdf, hops)? - share_within(base, hops)?));
    (1..=max_hops).filter_map(at).collect()
}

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

    /// For pairs of runs that were made in the same network. Differences between the networks
    /// cancel, so the interval is narrower.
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

/// What one scheme gains over another, and what it costs.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Advantage {
    #[serde(flatten)]
    pub gain: Gain,
    /// The gain among the successful lookups alone.
    pub successful: Option<Gain>,
    pub extra_messages_percent: Option<f64>,
}

/// Each scheme, with each scheme that sorts before it as its baseline.
pub fn scheme_pairs<T>(
    schemes: &BTreeMap<SchemeName, T>,
) -> impl Iterator<Item = (SchemeName, SchemeName)> {
    (schemes.keys())
        .flat_map(|&scheme| schemes.range(..scheme).map(move |(&over, _)| (scheme, over)))
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;

    /// A 0 stands for a failure.
    fn summary(runs: &[&[u32]]) -> HopSummary {
        let counts = |run: &&[u32]| run.iter().map(|&hops| (hops > 0).then_some(hops)).collect();
        HopSummary::of(&runs.iter().map(counts).collect::<Vec<HopCounts>>())
    }

    #[test]
    fn runs_weigh_the_same_and_failures_nothing() {
        let summary = summary(&[&[4], &[1, 1, 1, 1, 0], &[0], &[], &[3, 5]]);
        assert_eq!((summary.lookups, summary.failed), (9, 2));
        assert_eq!((summary.mean_hops, summary.median), (Some(3.0), Some(4.0)));
        assert_eq!(summary.cdf, [1.0 / 3.0, 1.0 / 3.0, 0.5, 2.5 / 3.0, 1.0]);
        // The means 4, 1, 4 have a standard error of 1; tables give t = 4.3027.
        assert!((summary.ci95.unwrap() - 4.3027).abs() < 1e-4);
    }

    #[test]
    fn one_run_gives_no_interval() {
        let gain = Gain::between(&summary(&[&[3, 5]]), &summary(&[&[2], &[4]]));
        assert_eq!(gain, Some(Gain { percent: 25.0, interval: None, conservative_percent: None }));
        assert_eq!(Gain::between(&summary(&[&[0]]), &summary(&[&[2]])), None);
    }

    #[test]
    fn the_papers_means_give_the_papers_gain() {
        let gain = Gain::of_means((3.39862, Some(0.01583)), (3.23172, Some(0.01310))).unwrap();
        assert!((gain.conservative_percent.unwrap() - 4.07861).abs() < 1e-3);
    }

    #[test]
    fn gain_intervals_cover_the_truth() {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
        let mut draw = |runs, low, high| {
            let mut run = || (0..30).map(|_| Some(random.random_range(low..=high))).collect();
            HopSummary::of(&(0..runs).map(|_| run()).collect::<Vec<HopCounts>>())
        };
        let covered = (0..1000)
            .filter_map(|_| Gain::between(&draw(5, 1, 7), &draw(9, 2, 4))?.interval)
            .filter(|interval| (interval.low..=interval.high).contains(&25.0))
            .count();
        assert!((930..=970).contains(&covered), "{covered}");
    }

    #[test]
    fn runs_that_cannot_be_paired_get_the_interval_of_the_ratio() {
        let (standard, other) = (summary(&[&[6], &[9], &[12]]), summary(&[&[2], &[3], &[4]]));
        let interval = Gain::between(&standard, &other).unwrap().interval.unwrap();
        // The ratio 1/3 has a standard error of √(2/3) / 9; tables give t = 2.7764 at 4 degrees.
        assert!((interval.low - 41.479).abs() < 1e-2 && (interval.high - 91.855).abs() < 1e-2);
        let fewer = summary(&[&[2], &[4]]);
        assert_eq!(Gain::paired(&standard, &fewer), Gain::between(&standard, &fewer));
        assert_eq!(Gain::of_means((0.0, None), (1.0, None)), None);
    }

    #[test]
    fn a_paired_gain_has_students_interval_of_the_differences() {
        let (standard, other) = (summary(&[&[4], &[10], &[16]]), summary(&[&[3], &[8], &[13]]));
        let interval = Gain::paired(&standard, &other).unwrap().interval.unwrap();
        // The differences 1, 2 and 3 give 2 ± 4.3027 / √3, of a mean of 10.
        assert!((interval.low + 4.841).abs() < 1e-2 && (interval.high - 44.841).abs() < 1e-2);
    }
}
