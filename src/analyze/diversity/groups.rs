//! Diversity degrees by bucket size: measured, for uniform IDs, and in the paper.

use std::collections::BTreeMap;

use serde::Serialize;

use crate::analyze::stats::{self, ClusteredMean, Interval};
use crate::store::Bucket;

/// The bucket sizes that the paper draws a curve for.
pub const SIZES: [u32; 3] = [8, 9, 10];
pub const MAX_DEGREE: usize = 8;
/// The degree at which the paper quotes its curves.
pub const HALF_DEGREE: usize = 4;

/// What the text of Salah, Roos and Strufe (arXiv 1408.3079) says of their Fig. 3.
#[derive(Debug, Serialize)]
pub struct Paper {
    pub buckets: u64,
    /// Across the three sizes; the text does not say which size has which share.
    pub share_at_most_4: Interval,
    pub share_of_8: Interval,
}

pub const PAPER: Paper = Paper {
    buckets: 1_505_658,
    share_at_most_4: Interval { low: 0.42, high: 0.67 },
    share_of_8: Interval { low: 0.0, high: 0.08 },
};

/// The whole buckets of one size. Lists run from degree 1 to 8.
#[derive(Debug, Serialize)]
pub struct Group {
    pub buckets: u64,
    /// How many tables they come from: the number of independent observations.
    pub tables: u64,
    pub mean_degree: Option<f64>,
    pub mean_degree_ci95: Option<Interval>,
    pub histogram: [u64; MAX_DEGREE],
    pub cdf: Option<Vec<f64>>,
    pub cdf_ci95: [Option<Interval>; MAX_DEGREE],
    pub uniform: Uniform,
}

/// A bucket whose contacts are drawn uniformly and independently from its range.
#[derive(Debug, Serialize)]
pub struct Uniform {
    pub mean_degree: f64,
    pub cdf: Vec<f64>,
}

impl Uniform {
    fn of(size: u32) -> Self {
        let chances = &stats::occupancy(size, MAX_DEGREE)[1..];
        Self {
            mean_degree: (1..).zip(chances).map(|(degree, p)| f64::from(degree) * p).sum(),
            cdf: (1..=MAX_DEGREE).map(|degree| chances[..degree].iter().sum()).collect(),
        }
    }
}

/// Gathers buckets a table at a time.
#[derive(Default)]
pub struct Groups([Sums; SIZES.len()]);

#[derive(Default)]
struct Sums {
    histogram: [u64; MAX_DEGREE],
    degree: ClusteredMean,
    at_most: [ClusteredMean; MAX_DEGREE],
}

/// One table's whole buckets of 8 to 10 contacts, counted by size and degree.
#[derive(Clone, Copy, Debug, Default)]
pub struct TableDegrees([[u8; MAX_DEGREE]; SIZES.len()]);

impl TableDegrees {
    pub fn of(whole_buckets: &[Bucket]) -> Self {
        let mut table = Self::default();
        for bucket in whole_buckets {
            if let Some(group) = SIZES.iter().position(|&size| size == bucket.size) {
                table.0[group][bucket.degree as usize - 1] += 1;
            }
        }
        table
    }

    /// The sum of a function of the degree over the buckets of these sizes, and their number.
    pub fn totals(&self, sizes: &[u32], value: impl Fn(usize) -> f64) -> (f64, u64) {
        let groups = SIZES.iter().zip(&self.0).filter(|(size, _)| sizes.contains(size));
        let counts = groups.flat_map(|(_, histogram)| (1..).zip(histogram));
        counts.fold((0.0, 0), |(sum, count), (degree, &buckets)| {
            (sum + value(degree) * f64::from(buckets), count + u64::from(buckets))
        })
    }
}

impl Groups {
    /// Takes the whole buckets of one table.
    pub fn add_table(&mut self, buckets: &[Bucket]) {
        self.add(&TableDegrees::of(buckets));
    }

    pub fn add(&mut self, table: &TableDegrees) {
        for (histogram, sums) in table.0.iter().zip(&mut self.0) {
            let count = histogram.iter().map(|&buckets| u64::from(buckets)).sum();
            let (mut at_most, mut degrees) = (0.0, 0.0);
            for (at, &buckets) in histogram.iter().enumerate() {
                at_most += f64::from(buckets);
                degrees += f64::from(buckets) * (at + 1) as f64;
                sums.histogram[at] += u64::from(buckets);
                sums.at_most[at].add(at_most, count);
            }
            sums.degree.add(degrees, count);
        }
    }

    pub fn summarise(self) -> BTreeMap<u32, Group> {
        SIZES.into_iter().zip(self.0).map(|(size, sums)| (size, sums.summarise(size))).collect()
    }
}

impl Sums {
    fn summarise(self, size: u32) -> Group {
        let possible = |Interval { low, high }| Interval {
            low: low.max(1.0),
            high: high.min(MAX_DEGREE as f64),
        };
        let mut cdf_ci95 = self.at_most.map(|share| share.share_ci95());
        // No bucket can exceed the highest degree, so that share is not an estimate.
        cdf_ci95[MAX_DEGREE - 1] = None;
        Group {
            buckets: self.histogram.iter().sum(),
            tables: self.degree.clusters(),
            mean_degree: self.degree.mean(),
            mean_degree_ci95: self.degree.ci95().map(possible),
            histogram: self.histogram,
            cdf: stats::cdf(&self.histogram),
            cdf_ci95,
            uniform: Uniform::of(size),
        }
    }
}
