//! One transition of the chain: the replies of a round, merged one at a time.

use rayon::prelude::*;

use super::binomial;
use super::reply::{Heard, Outcomes, Replier};
use super::states::{Nearest, Shares, States};
use super::zones::{Zone, width};

/// One way in which a round can begin.
#[derive(Clone, Copy, Debug)]
pub struct Asked {
    pub nodes: Nearest,
    pub chance: f64,
    /// The share of the nodes around the target that no earlier bucket holds.
    pub unheard: f64,
}

pub struct Round {
    alpha: usize,
    negligible: f64,
    /// By zone, like the next two.
    repliers: Vec<Replier>,
    /// The share of its region's nodes that a bucket holds, or more than 1.
    held: Vec<f64>,
    /// A bound on the chance of another miss once a contact there is known.
    may_miss: Vec<f64>,
}

impl Round {
    pub fn new(zones: &[Zone], size: u64, alpha: u8, beta: u8, negligible: f64) -> Self {
        // Only the α nearest of a reply can be among the α nearest of the round.
        let replier = |zone| Replier::new(zones, zone, size, alpha.min(beta).into());
        let held = |zone: &Zone| zone.slots.capacity as f64 / (size as f64 * width(zone.level));
        let may_miss = zones.iter().scan(0.0, |nearer: &mut f64, zone| {
            *nearer = nearer.max(binomial::more_than(zone.slots.capacity, size, width(zone.level)));
            Some(*nearer)
        });
        Self {
            alpha: alpha.into(),
            negligible,
            repliers: (0..zones.len()).map(replier).collect(),
            held: zones.iter().map(held).collect(),
            may_miss: may_miss.collect(),
        }
    }

    /// The nodes that the next round asks.
    pub fn after(&self, mut beginnings: Vec<Asked>) -> States {
        beginnings.sort_unstable_by_key(|asked| asked.nodes.reversed());
        self.after_replies(&beginnings, self.alpha)
    }

    /// What has been heard from the nearest `replies` nodes, in rounds that agree on the others.
    /// Such rounds go on alike, so their paths merge here, which keeps the states few.
    fn after_replies(&self, beginnings: &[Asked], replies: usize) -> States {
        let Some(last) = replies.checked_sub(1) else {
            let mut states = States::default();
            for asked in beginnings {
                states.add(Nearest::NONE, asked.chance, Shares { left: asked.unheard, fresh: 1.0 });
            }
            return states;
        };
        let alike: Vec<_> =
            beginnings.chunk_by(|a, b| a.nodes.get(last) == b.nodes.get(last)).collect();
        let go_on = |alike: &[Asked]| {
            let before = self.after_replies(alike, last);
            match alike[0].nodes.get(last) {
                Some(zone) => self.with_reply(&before, zone),
                None => before,
            }
        };
        let parts: Vec<_> = alike.into_par_iter().map(go_on).collect();
        parts.into_iter().reduce(States::join).unwrap_or_default()
    }

    fn with_reply(&self, before: &States, zone: usize) -> States {
        let mut states = States::default();
        states.cut = before.cut;
        for (nearest, chance, Shares { left, fresh }) in before.iter() {
            let taken = self.held[zone] / left;
            // A bucket that holds every node of its region leaves nobody to find.
            if taken < 1.0 {
                let shares = Shares { left, fresh: fresh * (1.0 - taken) };
                let mut next = Next { round: self, states: &mut states, shares };
                let heard = Heard { nearest, most: self.alpha, fresh };
                self.repliers[zone].reply(heard, chance, &mut next);
            }
        }
        states
    }
}

/// How often a lookup that knows a contact in this zone can yet miss: each miss leads nearer.
pub fn max_misses(zone: usize) -> f64 {
    (zone + 1) as f64
}

/// Collects the states after one reply.
struct Next<'a> {
    round: &'a Round,
    states: &'a mut States,
    shares: Shares,
}

impl Outcomes for Next<'_> {
    fn follow(&mut self, nearest: Nearest, chance: f64) -> bool {
        let Round { may_miss, negligible, .. } = self.round;
        let zone = nearest.get(0).unwrap_or(may_miss.len() - 1);
        let at_stake = chance * may_miss[zone];
        if at_stake < *negligible {
            self.states.cut += at_stake * max_misses(zone);
        }
        at_stake >= *negligible
    }

    fn add(&mut self, nearest: Nearest, chance: f64) {
        if self.follow(nearest, chance) {
            self.states.add(nearest, chance, self.shares);
        }
    }
}
