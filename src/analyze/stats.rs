//! Distributions and confidence intervals.

use serde::Serialize;
use statrs::distribution::{ContinuousCDF, StudentsT};

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Interval {
    pub low: f64,
    pub high: f64,
}

impl Interval {
    pub fn half_width(self) -> f64 {
        (self.high - self.low) / 2.0
    }
}

/// The value at `share` of the way through sorted values, interpolated between neighbours.
pub fn quantile(sorted: &[f64], share: f64) -> Option<f64> {
    let place = share * sorted.len().checked_sub(1)? as f64;
    let (below, above) = (sorted[place.floor() as usize], sorted[place.ceil() as usize]);
    Some(below + (above - below) * place.fract())
}

/// `part / total`, unless the total is zero.
pub fn share(part: u64, total: u64) -> Option<f64> {
    (total > 0).then(|| part as f64 / total as f64)
}

/// By how many percent `other` exceeds `base`, if both are known and `base` is positive.
pub fn extra_percent(base: Option<f64>, other: Option<f64>) -> Option<f64> {
    Some((other? / base.filter(|&base| base > 0.0)? - 1.0) * 100.0)
}

/// The share of a histogram's total up to each of its bins; `None` if it is empty.
pub fn cdf(histogram: &[u64]) -> Option<Vec<f64>> {
    let total = histogram.iter().sum();
    let mut so_far = 0;
    histogram
        .iter()
        .map(|count| {
            so_far += count;
            share(so_far, total)
        })
        .collect()
}

/// The 95% interval of a network's size, if `found` nodes lie in the share `coverage` of the ID
/// space. The count is binomial, and the interval holds the sizes that its score test accepts.
pub fn population_ci95(found: u64, coverage: f64) -> Interval {
    const Z: f64 = 1.959_964;
    let (found, correction) = (found as f64, Z * Z * (1.0 - coverage));
    let (centre, margin) =
        (found + correction / 2.0, (correction * found + correction * correction / 4.0).sqrt());
    let low = ((centre - margin) / coverage).max(found);
    Interval { low: low.floor(), high: ((centre + margin) / coverage).ceil() }
}

/// The exact chance, for each `m` from 0 to `bins`, that `balls` uniform throws hit `m` bins.
pub fn occupancy(balls: u32, bins: usize) -> Vec<f64> {
    let mut chance = vec![0.0; bins + 1];
    chance[0] = 1.0;
    for _ in 0..balls {
        for hit in (1..=bins).rev() {
            let ways = chance[hit] * hit as f64 + chance[hit - 1] * (bins - hit + 1) as f64;
            chance[hit] = ways / bins as f64;
        }
        chance[0] = 0.0;
    }
    chance
}

#[derive(Clone, Copy, Debug, Serialize)]
pub struct Latency {
    pub mean: f64,
    pub median: f64,
    pub p90: f64,
    pub p99: f64,
}

impl Latency {
    pub fn of(mut values: Vec<f64>) -> Option<Self> {
        values.sort_by(f64::total_cmp);
        Some(Self {
            mean: values.iter().copied().collect::<ClusteredMean>().mean()?,
            median: quantile(&values, 0.5)?,
            p90: quantile(&values, 0.9)?,
            p99: quantile(&values, 0.99)?,
        })
    }
}

/// A mean of observations that come in clusters, such as the buckets of one table or the lookups
/// of one run. Its intervals assume only that the clusters are independent; with one observation
/// per cluster, `ci95` is Student's.
#[derive(Clone, Copy, Debug, Default)]
pub struct ClusteredMean {
    clusters: u64,
    count: f64,
    sum: f64,
    count_squares: f64,
    sum_squares: f64,
    products: f64,
}

impl ClusteredMean {
    /// Adds a cluster of `count` observations that total `sum`.
    pub fn add(&mut self, sum: f64, count: u64) {
        if count == 0 {
            return;
        }
        let count = count as f64;
        self.clusters += 1;
        self.count += count;
        self.sum += sum;
        self.count_squares += count * count;
        self.sum_squares += sum * sum;
        self.products += sum * count;
    }

    pub fn clusters(&self) -> u64 {
        self.clusters
    }

    pub fn mean(&self) -> Option<f64> {
        (self.clusters > 0).then(|| self.sum / self.count)
    }

    /// The 95% interval of the mean; `None` unless there are clusters that differ.
    pub fn ci95(&self) -> Option<Interval> {
        let (mean, margin) = (self.mean()?, self.t95()? * self.variance()?.sqrt());
        Some(Interval { low: mean - margin, high: mean + margin })
    }

    /// The 95% interval of a mean of zeros and ones; `None` below two clusters.
    ///
    /// It is Wilson's interval at the effective sample size, so it keeps a width at 0% and 100%.
    /// If the clusters do not differ, each counts as one observation.
    pub fn share_ci95(&self) -> Option<Interval> {
        let (share, t) = (self.mean()?, self.t95()?);
        let spread = share * (1.0 - share);
        let effective = match self.variance() {
            Some(variance) => (spread / variance).min(self.count),
            None => self.clusters as f64,
        };
        let correction = t * t / effective;
        let centre = (share + correction / 2.0) / (1.0 + correction);
        let margin =
            (correction * spread + correction * correction / 4.0).sqrt() / (1.0 + correction);
        Some(Interval { low: (centre - margin).max(0.0), high: (centre + margin).min(1.0) })
    }

    /// The 95% interval of this mean divided by an independent one: the delta method, with
    /// Welch's degrees of freedom. `None` unless both have an interval.
    pub fn ratio_ci95(&self, base: &Self) -> Option<Interval> {
        let divisor = base.mean().filter(|&mean| mean != 0.0)?;
        let ratio = self.mean()? / divisor;
        let (own, other) = (self.variance()?, ratio * ratio * base.variance()?);
        let weight = |variance: f64, of: &Self| variance * variance / (of.clusters - 1) as f64;
        let freedom = (own + other).powi(2) / (weight(own, self) + weight(other, base));
        let margin = t95(freedom)? * (own + other).sqrt() / divisor.abs();
        Some(Interval { low: ratio - margin, high: ratio + margin })
    }

    /// The variance of the mean as a ratio estimator, if the clusters differ beyond rounding.
    fn variance(&self) -> Option<f64> {
        let (mean, clusters) = (self.mean()?, self.clusters as f64);
        let residuals =
            self.sum_squares - 2.0 * mean * self.products + mean * mean * self.count_squares;
        (self.clusters > 1 && residuals > self.sum_squares * 1e-12)
            .then(|| clusters / (clusters - 1.0) * residuals / (self.count * self.count))
    }

    fn t95(&self) -> Option<f64> {
        t95(self.clusters.checked_sub(1)? as f64)
    }
}

/// Each value is a cluster of its own.
impl FromIterator<f64> for ClusteredMean {
    fn from_iter<I: IntoIterator<Item = f64>>(values: I) -> Self {
        let mut mean = Self::default();
        values.into_iter().for_each(|value| mean.add(value, 1));
        mean
    }
}

/// The two-sided 95% quantile of Student's t; `None` without a degree of freedom.
pub fn t95(freedom: f64) -> Option<f64> {
    // Past this the quantile moves by under 0.0003, while computing it gets slow and rough.
    Some(StudentsT::new(0.0, 1.0, freedom.min(10_000.0)).ok()?.inverse_cdf(0.975))
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;

    fn mean_of(clusters: impl IntoIterator<Item = (f64, u64)>) -> ClusteredMean {
        let mut mean = ClusteredMean::default();
        clusters.into_iter().for_each(|(sum, count)| mean.add(sum, count));
        mean
    }

    #[test]
    fn occupancy_equals_a_count_of_all_throws() {
        let mut counts = [0.0; 9];
        for throws in 0..1_u32 << 18 {
            let hit = (0..6).fold(0_u8, |hit, ball| hit | 1 << (throws >> (3 * ball) & 7));
            counts[hit.count_ones() as usize] += 1.0 / f64::from(1 << 18);
        }
        assert_eq!(occupancy(6, 8), counts);
    }

    #[test]
    fn population_intervals_cover_the_truth() {
        const SIZE: usize = 2000;
        let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
        for coverage in [0.5, 1.0 / 16.0, 1.0 / 256.0] {
            let covered = (0..1000)
                .map(|_| (0..SIZE).filter(|_| random.random_bool(coverage)).count() as u64)
                .map(|found| population_ci95(found, coverage))
                .filter(|interval| (interval.low..=interval.high).contains(&(SIZE as f64)))
                .count();
            assert!((930..=980).contains(&covered), "{covered} at {coverage}");
        }
    }

    #[test]
    fn single_observations_give_students_interval() {
        // The standard error is √0.5, and tables give t = 2.7764 at four degrees of freedom.
        let interval = mean_of((1..=5).map(|value| (f64::from(value), 1))).ci95().unwrap();
        assert!((interval.high - 3.0 - 2.7764 * 0.5_f64.sqrt()).abs() < 1e-4, "{interval:?}");
    }

    #[test]
    fn copies_within_a_cluster_do_not_narrow_the_interval() {
        let copied = |copies: u32| {
            mean_of((1..=5).map(|value| (f64::from(value * copies), copies.into()))).ci95().unwrap()
        };
        assert!((copied(1).low - copied(11).low).abs() < 1e-9);
    }

    #[test]
    fn population_intervals_enclose_the_sizes_that_the_score_test_accepts() {
        let accepts = |size: &u32| {
            let expected = f64::from(*size) * 0.2;
            (100.0 - expected).abs() <= 1.96 * (expected * 0.8).sqrt()
        };
        let accepted: Vec<_> = (0..1000).filter(accepts).map(f64::from).collect();
        let (low, high) = (accepted[0] - 1.0, accepted[accepted.len() - 1] + 1.0);
        assert_eq!(population_ci95(100, 0.2), Interval { low, high });
        assert_eq!(population_ci95(2, 0.9).low, 2.0, "no fewer than were found");
    }

    #[test]
    fn quantiles_interpolate_between_neighbours() {
        let Latency { mean, median, p90, p99 } = Latency::of(vec![70.0, 10.0, 40.0, 20.0]).unwrap();
        assert_eq!(
            [mean, median, p90, p99].map(|ms| (ms * 10.0).round()),
            [350.0, 300.0, 610.0, 691.0]
        );
        assert!(Latency::of(Vec::new()).is_none());
        assert_eq!(cdf(&[1, 0, 3]), Some(vec![0.25, 0.25, 1.0]));
    }

    #[test]
    fn a_change_needs_a_positive_base() {
        let changes = [Some(8.0), Some(0.0), None].map(|base| extra_percent(base, Some(10.0)));
        assert_eq!(changes, [Some(25.0), None, None]);
    }

    fn assert_interval(interval: Option<Interval>, centre: f64, margin: f64) {
        let Interval { low, high } = interval.unwrap();
        let errors = [low - (centre - margin), high - (centre + margin)];
        assert!(errors.iter().all(|error| error.abs() < 1e-3), "{low} to {high}");
    }

    #[test]
    fn clusters_weigh_by_their_size_and_empty_ones_nothing() {
        let mean = mean_of([(3.0, 1), (4.0, 2), (0.0, 0), (11.0, 3)]);
        assert_eq!(mean.clusters(), 3);
        // The residuals 0, -2 and 2 give a variance of 3/2 × 8 / 6²; tables give t = 4.3027.
        assert_interval(mean.ci95(), 3.0, 4.3027 / 3_f64.sqrt());
    }

    #[test]
    fn share_intervals_solve_wilsons_equation_at_the_effective_size() {
        // Five clusters of four. In the second case the size is capped at the 20 observations.
        for (ones, size) in [([0, 0, 1, 1, 3], 10.0), ([1, 1, 1, 0, 2], 20.0), ([1; 5], 5.0)] {
            let interval = mean_of(ones.map(|ones| (f64::from(ones), 4))).share_ci95().unwrap();
            for (end, t) in [(interval.low, 2.7764), (interval.high, -2.7764)] {
                let score = (0.25 - end) / (end * (1.0 - end) / size).sqrt();
                assert!((score - t).abs() < 1e-3, "{ones:?}: {score}");
            }
        }
    }

    #[test]
    fn ratio_intervals_use_welchs_degrees_of_freedom() {
        let step = (2.0_f64 / 3.0).sqrt();
        let base = ClusteredMean::from_iter([3.0 - step, 3.0, 3.0 + step]);
        let mean = ClusteredMean::from_iter([8.0, 10.0]);
        // The variances 1 and 3² × 2/9 give 3 degrees of freedom, where tables give t = 3.1824.
        assert_interval(mean.ratio_ci95(&base), 3.0, 3.1824 * 3_f64.sqrt() / 3.0);
        assert_eq!(mean.ratio_ci95(&ClusteredMean::from_iter([-1.0, 1.0])), None);
    }

    #[test]
    fn too_little_data_never_looks_certain() {
        assert_eq!(mean_of([(4.0, 11)]).share_ci95(), None);
        assert_eq!(mean_of([(4.0, 1), (8.0, 2)]).ci95(), None);
        assert!(mean_of([(11.0, 11); 5]).share_ci95().unwrap().low < 0.5);
        assert_eq!(cdf(&[0, 0]), None);
    }

    #[test]
    fn share_intervals_cover_the_truth_though_clusters_differ() {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
        let mut cluster = || {
            let chance = random.random::<f64>();
            ((0..11).filter(|_| random.random_bool(chance)).count() as f64, 11)
        };
        let covered = (0..1000)
            .map(|_| mean_of((0..20).map(|_| cluster())).share_ci95().unwrap())
            .filter(|interval| (interval.low..=interval.high).contains(&0.5))
            .count();
        assert!((930..=980).contains(&covered), "{covered}");
    }
}
