//! The figures of a monitor's sessions.

use rayon::prelude::*;
use serde::Serialize;
use statrs::distribution::{ContinuousCDF, StudentsT};

use super::survival::{Sample, Survivors, Weibull, time_at};
use crate::analyze::stats::Interval;
use crate::crawl::monitor::Round;
use crate::store::monitor::Session;

/// The sessions of one node are alike, so intervals come from leaving out groups of whole nodes.
const GROUPS: usize = 16;
/// The curve is compared with the fit only while so many sessions are followed.
const MIN_AT_RISK: u64 = 100;
/// The curve is given at times that lie at least this factor apart.
const CURVE_SPACING: f64 = 1.03;

#[derive(Clone, Debug, Default, Serialize)]
pub struct Sessions {
    pub count: u64,
    /// Those whose start or end is unknown.
    pub censored: u64,
    /// Of the censored, those whose start is unknown. They enter no estimate.
    pub unknown_start: u64,
    pub address_changes: u64,
    /// Of all sessions, with the fit's share of those too short to be resolved.
    pub median_seconds: Option<f64>,
    pub median_ci95: Option<Interval>,
    /// Of the sessions that were seen. It owes nothing to the fit.
    pub median_of_seen_seconds: Option<f64>,
    pub weibull: Option<Fit>,
    pub survival: Vec<CurvePoint>,
}

#[derive(Clone, Copy, Debug, Serialize)]
pub struct Fit {
    pub shape: f64,
    pub scale_seconds: f64,
    pub shape_ci95: Option<Interval>,
    pub scale_ci95: Option<Interval>,
    /// The share of all sessions that only one round sees, or none.
    pub short_share: f64,
    /// The most that the fit departs from the Kaplan-Meier curve, as a share of the other sessions.
    pub max_deviation: Option<f64>,
}

/// The shares of sessions that last longer than this.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct CurvePoint {
    pub seconds: f64,
    /// By Kaplan-Meier, of those seen.
    pub of_seen: f64,
    /// The same, of all.
    pub of_all: Option<f64>,
    pub weibull: Option<f64>,
    pub at_risk: u64,
}

/// Takes sessions one by one, in memory that does not grow with their number.
pub struct SessionTally<'a> {
    rounds: &'a [Round],
    /// In seconds.
    resolution: f64,
    counts: Sessions,
    groups: [Sample; GROUPS],
}

impl<'a> SessionTally<'a> {
    pub fn new(rounds: &'a [Round], resolution: f64) -> Self {
        Self { rounds, resolution, counts: Sessions::default(), groups: Default::default() }
    }

    pub fn add(&mut self, session: &Session) {
        let &Session { contact, first_round: first, last_round: last, arrived, departed, moves } =
            session;
        self.counts.count += 1;
        self.counts.censored += u64::from(!arrived || !departed);
        self.counts.unknown_start += u64::from(!arrived);
        self.counts.address_changes += u64::from(moves);
        if arrived {
            let start = |round: u32| self.rounds[round as usize].start;
            let between = |from, to| (start(to) - start(from)).as_secs_f64() / self.resolution;
            let (before, after) =
                (between(first - 1, first), departed.then(|| between(last, last + 1)));
            let group = (contact.id.get() % GROUPS as u128) as usize;
            let second = (first < last).then(|| between(first, first + 1));
            self.groups[group].add(before, second, between(first, last), after);
        }
    }

    pub fn finish(self) -> Sessions {
        let Self { resolution, counts, groups, .. } = self;
        let estimate = Estimate::of(&Sample::pooled(&groups), None);
        let Estimate { fit, median, .. } = estimate;
        let without = |left_out: usize| {
            let others = groups[..left_out].iter().chain(&groups[left_out + 1..]);
            Estimate::of(&Sample::pooled(others), fit)
        };
        let replicates: Vec<_> = (0..GROUPS).into_par_iter().map(without).collect();
        let interval = |value: f64, of: &dyn Fn(&Estimate) -> Option<f64>| {
            jackknife_ci95(value, &replicates.iter().map(of).collect::<Option<Vec<_>>>()?)
        };
        let median_seconds = median.map(|median| median * resolution);
        Sessions {
            median_seconds,
            median_ci95: median_seconds.and_then(|value| interval(value, &|it| it.median)),
            median_of_seen_seconds: time_at(&estimate.of_seen, 0.5)
                .map(|median| median * resolution),
            weibull: fit.map(|fit| Fit {
                shape: fit.shape,
                scale_seconds: fit.scale * resolution,
                shape_ci95: interval(fit.shape, &|it| Some(it.fit?.shape)),
                scale_ci95: interval(fit.scale * resolution, &|it| Some(it.fit?.scale)),
                short_share: 1.0 - fit.resolved_share(),
                max_deviation: max_deviation(&estimate.of_all, fit),
            }),
            survival: estimate.curve(resolution),
            ..counts
        }
    }
}

struct Estimate {
    of_seen: Vec<Survivors>,
    /// The curve of the resolved sessions, times the fit's share of those.
    of_all: Vec<Survivors>,
    fit: Option<Weibull>,
    median: Option<f64>,
}

impl Estimate {
    fn of(sample: &Sample, near: Option<Weibull>) -> Self {
        let (of_seen, fit) = (sample.curve_of_seen(), sample.fit(near));
        let mut of_all = Vec::new();
        if let Some(fit) = fit {
            of_all = sample.curve_of_resolved();
            of_all.iter_mut().for_each(|point| point.share *= fit.resolved_share());
        }
        Self { median: time_at(&of_all, 0.5), of_seen, of_all, fit }
    }

    fn curve(&self, resolution: f64) -> Vec<CurvePoint> {
        let mut points: Vec<_> = self.of_seen.iter().filter(|point| point.at_risk > 0).collect();
        points.dedup_by(|next, kept| next.time < kept.time * CURVE_SPACING);
        let point = |point: &Survivors| CurvePoint {
            seconds: point.time * resolution,
            of_seen: point.share,
            of_all: self.of_all.iter().rfind(|it| it.time <= point.time).map(|it| it.share),
            weibull: self.fit.map(|fit| fit.survival(point.time)),
            at_risk: point.at_risk,
        };
        points.into_iter().map(point).collect()
    }
}

/// On the logarithms, as all three figures are positive. So the replicates may have another unit.
fn jackknife_ci95(value: f64, replicates: &[f64]) -> Option<Interval> {
    let count = replicates.len() as f64;
    let mean = replicates.iter().map(|it| it.ln()).sum::<f64>() / count;
    let squares: f64 = replicates.iter().map(|it| (it.ln() - mean).powi(2)).sum();
    let t = StudentsT::new(0.0, 1.0, count - 1.0).ok()?.inverse_cdf(0.975);
    let factor = (t * (squares * (count - 1.0) / count).sqrt()).exp();
    Some(Interval { low: value / factor, high: value * factor })
}

fn max_deviation(curve: &[Survivors], fit: Weibull) -> Option<f64> {
    let followed = curve.iter().filter(|point| point.at_risk >= MIN_AT_RISK);
    let deviations = followed.map(|point| (point.share - fit.survival(point.time)).abs());
    deviations.reduce(f64::max).map(|deviation| deviation / fit.resolved_share())
}
