use crate::kad::HopCounts;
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
fn a_paired_gain_has_students_interval_of_the_differences() {
    let (standard, other) = (summary(&[&[4], &[10], &[16]]), summary(&[&[3], &[8], &[13]]));
    let interval = Gain::paired(&standard, &other).unwrap().interval.unwrap();
    // The differences 1, 2 and 3 give 2 ± 4.3027 / √3, of a mean of 10.
    assert!((interval.low + 4.841).abs() < 1e-2 && (interval.high - 44.841).abs() < 1e-2);
}
