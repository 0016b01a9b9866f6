//! When the nodes of a generated network are online, as a pure function of the time.

use rand::Rng;
use rand_distr::{Distribution, Gamma};

use crate::kad::population::NodeIndex;
use crate::random;
use crate::store::profile::Weibull;
use crate::time::Second;

/// eMule checks an old contact every two hours, so it lists one that has left for up to as long.
const MAX_LAG: u32 = 2 * 3600;

/// Each node is online for its own session length, then away for as long, and so on.
#[derive(Debug)]
pub struct Presence {
    /// The session length, and how far into its cycle the node is at time zero.
    cycles: Vec<(u32, u32)>,
    /// For how many seconds at most a node that has left stays listed.
    lag: u32,
    seed: u64,
}

impl Presence {
    pub fn new(nodes: u32, sessions: Weibull, seed: u64) -> Self {
        let mut random = random::stream(seed, &[6]);
        // Short sessions recur more often. For the sessions to be Weibull, the nodes' lengths
        // must be weighted by length, and such a Weibull variate is a power of a gamma variate.
        let gamma = Gamma::new(1.0 + 1.0 / sessions.shape, 1.0).expect("the shape is positive");
        let cycles = (0..nodes).map(|_| {
            let scales = gamma.sample(&mut random).powf(1.0 / sessions.shape);
            let session = ((sessions.scale_seconds * scales) as u32).min(u32::MAX / 4) + 1;
            (session, random.random_range(0..2 * session))
        });
        Self { cycles: cycles.collect(), lag: MAX_LAG, seed }
    }

    pub fn with_lag(self, lag: u32) -> Self {
        Self { lag, ..self }
    }

    /// The longest lag, up to eMule's, at which departed contacts are no more than `stale_share`
    /// of those listed; and their share at that lag.
    pub fn lag_for(stale_share: f64, sessions: Weibull) -> (u32, f64) {
        let mut sample = Self::new(100_000, sessions, 0);
        while sample.departed_share() > stale_share {
            sample.lag = sample.lag * 3 / 4;
        }
        (sample.lag, sample.departed_share())
    }

    /// For how long the node has been away; `None` while it is online.
    pub fn absence(&self, node: NodeIndex, now: Second) -> Option<u32> {
        let (session, phase) = self.cycles[node as usize];
        (((u64::from(now) + u64::from(phase)) % u64::from(2 * session)) as u32).checked_sub(session)
    }

    /// Whether the owner believes the node to be online.
    pub fn is_listed(&self, owner: NodeIndex, node: NodeIndex, now: Second) -> bool {
        self.absence(node, now).is_none_or(|away| {
            let pair = u64::from(owner) << 32 | u64::from(node);
            away < self.lag && away < random::derive(self.seed, &[7, pair]) as u32 % self.lag
        })
    }

    /// The share of listed contacts that have left.
    fn departed_share(&self) -> f64 {
        let listed = (0..self.cycles.len() as NodeIndex).filter(|&node| self.is_listed(0, node, 0));
        let (all, departed) = listed.fold((0.0, 0.0), |(all, departed), node| {
            (all + 1.0, departed + f64::from(u8::from(self.absence(node, 0).is_some())))
        });
        departed / all
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sessions_have_the_published_weibull_median() {
        let presence = Presence::new(200_000, Weibull::KAD, 1);
        // A node starts sessions at a rate inverse to their length.
        let rate = |limit: f64| -> f64 {
            let lengths = presence.cycles.iter().map(|&(session, _)| f64::from(session));
            lengths.filter(|&length| length < limit).map(f64::recip).sum()
        };
        let median = 169.5385 * 60.0 * 2_f64.ln().powf(1.0 / 0.61511);
        assert!((rate(median) / rate(f64::MAX) - 0.5).abs() < 0.05);
        let online = (0..200_000).filter(|&node| presence.absence(node, 12345).is_none());
        assert!((99_000..101_000).contains(&online.count()));
    }
}
