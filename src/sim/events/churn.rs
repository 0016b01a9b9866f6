//! When nodes come, go and look something up.
//!
//! As in the model of Yao, Leonard, Wang and Loguinov, each node alternates between sessions and
//! absences. Here all share one distribution for both, so half are online at a time.

use std::time::Duration;

use rand::Rng;
use rand_distr::{Distribution, Exp1};
use serde::Serialize;

/// The lightest tail with which the rest of a running session still has a mean.
const PARETO_SHAPE: f64 = 3.0;
/// While the network grows, a newcomer finds its place before its neighbourhood has doubled.
const DOUBLING_TIME: Duration = Duration::from_secs(600);
const FOUNDERS: f64 = 10.0;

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
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Churn {
    pub mean_session: Duration,
    pub sessions: Sessions,
    /// The mean time between one node's lookups.
    pub lookup_interval: Duration,
    /// From when the network has its size until the measurement.
    pub warmup: Duration,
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
            // The default of OverSim, in which the paper simulated.
            lookup_interval: Duration::from_secs(60),
            // Tables take hours to fill, and keep their contacts for about a session.
            warmup: mean_session.max(Duration::from_secs(4 * 3600)),
            duration: Duration::from_secs(20 * 60),
            timer_resolution: Duration::from_secs(60),
        }
    }

    /// The length of a session, or of an absence.
    pub fn period(&self, random: &mut impl Rng) -> Duration {
        self.draw(PARETO_SHAPE, random)
    }

    /// What is left of a period at a random moment. Starting each node with it makes the ages
    /// of the sessions stationary from the start.
    pub fn rest_of_period(&self, random: &mut impl Rng) -> Duration {
        self.draw(PARETO_SHAPE - 1.0, random)
    }

    fn draw(&self, shape: f64, random: &mut impl Rng) -> Duration {
        let exponential: f64 = Exp1.sample(random);
        let means = match self.sessions {
            Sessions::Exponential => exponential,
            Sessions::Pareto => (PARETO_SHAPE - 1.0) * (exponential / shape).exp_m1(),
        };
        self.mean_session.mul_f64(means.min(1e9))
    }

    pub fn lookup_pause(&self, random: &mut impl Rng) -> Duration {
        self.lookup_interval.mul_f64(Exp1.sample(random))
    }

    pub fn growth_time(size: u32) -> Duration {
        DOUBLING_TIME.mul_f64((f64::from(size) / FOUNDERS).log2().max(0.0))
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
        // With a mean of m, P(X > x) = (1 + x / 2m)^-3; for the rest of a period, the power is -2.
        for (measured, expected) in [
            (beyond(&|random| pareto.period(random), 2000), 1.0 / 8.0),
            (beyond(&|random| pareto.period(random), 6000), 1.0 / 64.0),
            (beyond(&|random| pareto.rest_of_period(random), 6000), 1.0 / 16.0),
            (beyond(&|random| memoryless.rest_of_period(random), 2000), (-2.0_f64).exp()),
        ] {
            assert!((measured / expected - 1.0).abs() < 0.06, "{measured} for {expected}");
        }
    }
}
