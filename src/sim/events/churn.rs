//! When nodes come, go and look something up.
//!
//! As in the model of Yao, Leonard, Wang and Loguinov, each node alternates between sessions and
//! absences. Here all share one distribution for both, so half are online at a time.

use std::time::Duration;

use rand::Rng;
use rand_distr::{Distribution, Exp1, Gamma};
use serde::Serialize;

use super::{MEASURED_WINDOWS, WARMUP_WINDOWS};
use crate::store::profile::Weibull;

/// The lightest tail with which the rest of a running session still has a mean.
const PARETO_SHAPE: f64 = 3.0;
/// While the network grows, a newcomer finds its place before its neighbourhood has doubled.
const DOUBLING_TIME: Duration = Duration::from_secs(600);
const FOUNDERS: f64 = 10.0;
/// A warm-up that lasts until the network is steady checks that this often, at the most.
const BETWEEN_CHECKS: Duration = Duration::from_secs(3600);

#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    Serialize,
    strum::EnumMessage,
    strum::IntoStaticStr,
    strum::VariantArray,
)]
#[strum(serialize_all = "lowercase")]
#[serde(rename_all = "lowercase")]
pub enum Sessions {
    /// Heavy-tailed: shifted Pareto with shape 3
    Pareto,
    /// Memoryless
    Exponential,
    /// With the shape measured in KAD, unless --session-shape gives another
    Weibull,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Churn {
    pub mean_session: Duration,
    pub sessions: Sessions,
    /// Used only with [`Sessions::Weibull`].
    pub weibull_shape: f64,
    /// The mean time between one node's lookups.
    pub lookup_interval: Duration,
    /// From when the network has its size until the measurement.
    pub warmup: Duration,
    /// The warm-up ends sooner if the figures are steady.
    pub until_steady: bool,
    /// Of the measurement.
    pub duration: Duration,
    /// How often each node checks its table's timers while it has no lookup running.
    pub timer_resolution: Duration,
}

impl Churn {
    pub fn new(mean_session: Duration) -> Self {
        Self {
            mean_session,
            sessions: Sessions::Pareto,
            weibull_shape: Weibull::KAD.shape,
            // The default of OverSim, in which the paper simulated.
            lookup_interval: Duration::from_secs(60),
            // Tables take hours to fill, and keep their contacts for about a session.
            warmup: mean_session.max(Duration::from_secs(4 * 3600)),
            until_steady: false,
            duration: Duration::from_secs(20 * 60),
            timer_resolution: Duration::from_secs(60),
        }
    }

    /// The length of a session, or of an absence.
    pub fn period(&self, random: &mut impl Rng) -> Duration {
        self.draw(false, random)
    }

    /// What is left of a period at a random moment. Starting each node with it makes the ages
    /// of the sessions stationary from the start.
    pub fn rest_of_period(&self, random: &mut impl Rng) -> Duration {
        self.draw(true, random)
    }

    fn draw(&self, is_rest: bool, random: &mut impl Rng) -> Duration {
        let exponential: f64 = Exp1.sample(random);
        let means = match self.sessions {
            Sessions::Exponential => exponential,
            Sessions::Pareto => {
                let shape = PARETO_SHAPE - f64::from(u8::from(is_rest));
                (PARETO_SHAPE - 1.0) * (exponential / shape).exp_m1()
            }
            Sessions::Weibull => {
                let shape = self.weibull_shape;
                // The rest of a Weibull period is a power of a gamma variate.
                let gamma = Gamma::new(1.0 / shape, 1.0).ok().filter(|_| is_rest);
                let scales = gamma.map_or(exponential, |it| it.sample(random)).powf(1.0 / shape);
                scales / Weibull { shape, scale_seconds: 1.0 }.mean_seconds()
            }
        };
        self.mean_session.mul_f64(means.min(1e9))
    }

    pub fn lookup_pause(&self, random: &mut impl Rng) -> Duration {
        self.lookup_interval.mul_f64(Exp1.sample(random))
    }

    pub fn growth_time(size: u32) -> Duration {
        DOUBLING_TIME.mul_f64((f64::from(size) / FOUNDERS).log2().max(0.0))
    }

    /// The time that an average node spends in the network before it has its size.
    pub fn time_lived_while_growing(size: u32) -> Duration {
        DOUBLING_TIME.mul_f64((1.0 - FOUNDERS / f64::from(size)).max(0.0) / std::f64::consts::LN_2)
    }

    /// The ends of the measurements that may be the last, from when the network has its size,
    /// each with the number of windows until then. A fixed warm-up has one.
    pub fn checks(&self) -> Vec<(Duration, usize)> {
        let windows = self.window_ends();
        let is_last = |at: usize| windows[at].1 && windows.get(at + 1).is_none_or(|next| !next.1);
        (0..windows.len()).filter(|&at| is_last(at)).map(|at| (windows[at].0, at + 1)).collect()
    }

    /// The end of each window, and whether it belongs to a measurement.
    pub(super) fn window_ends(&self) -> Vec<(Duration, bool)> {
        let period = BETWEEN_CHECKS.max(2 * self.duration);
        let earlier = (1..).map(|number| period * number - self.duration);
        let earlier =
            earlier.take_while(|&start| self.until_steady && start + self.duration < self.warmup);
        let parts = if self.until_steady { 2 } else { WARMUP_WINDOWS };
        let (mut ends, mut last) = (Vec::new(), Duration::ZERO);
        for start in earlier.chain([self.warmup]) {
            ends.extend((1..=parts).map(|part| (last + (start - last) * part / parts, false)));
            let parts = MEASURED_WINDOWS as u32;
            ends.extend((1..=parts).map(|part| (start + self.duration * part / parts, true)));
            last = start + self.duration;
        }
        ends
    }

    /// When a node first appears, so that the network grows exponentially from its founders.
    pub fn birth(size: u32, random: &mut impl Rng) -> Duration {
        let doublings_before_the_end = -(1.0 - random.random::<f64>()).log2();
        Self::growth_time(size)
            .saturating_sub(DOUBLING_TIME.mul_f64(doublings_before_the_end.abs()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random;

    #[test]
    fn periods_have_the_tail_of_their_distribution() {
        let mut random = random::stream(1, &[]);
        let mut beyond = |draw: &dyn Fn(&mut random::Random) -> Duration, seconds| {
            let longer = (0..100_000).filter(|_| draw(&mut random).as_secs() >= seconds);
            longer.count() as f64 / 100_000.0
        };
        let pareto = Churn::new(Duration::from_secs(1000));
        let memoryless = Churn { sessions: Sessions::Exponential, ..pareto };
        // A Weibull with shape 1/2 and mean m has P(X > x) = e^-u, where u = √(2x / m). The rest
        // of a period has (1 + u) e^-u.
        let weibull = Churn { sessions: Sessions::Weibull, weibull_shape: 0.5, ..pareto };
        // With a mean of m, P(X > x) = (1 + x / 2m)^-3; for the rest of a period, the power is -2.
        for (measured, expected) in [
            (beyond(&|random| pareto.period(random), 2000), 1.0 / 8.0),
            (beyond(&|random| pareto.period(random), 6000), 1.0 / 64.0),
            (beyond(&|random| pareto.rest_of_period(random), 6000), 1.0 / 16.0),
            (beyond(&|random| memoryless.rest_of_period(random), 2000), (-2.0_f64).exp()),
            (beyond(&|random| weibull.period(random), 2000), (-2.0_f64).exp()),
            (beyond(&|random| weibull.rest_of_period(random), 2000), 3.0 * (-2.0_f64).exp()),
        ] {
            assert!((measured / expected - 1.0).abs() < 0.06, "{measured} for {expected}");
        }
    }
}
