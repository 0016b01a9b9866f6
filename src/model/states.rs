//! The states of the chain, and a distribution over them.

use std::collections::HashMap;

use foldhash::fast::FixedState;

use super::MAX_REQUESTS;

/// Two shares of the nodes around the target.
#[derive(Clone, Copy, Debug, Default)]
pub struct Shares {
    /// Those in no bucket of an earlier round.
    pub left: f64,
    /// Of those, the ones in no bucket of this round.
    pub fresh: f64,
}

impl Shares {
    pub const ALL: Self = Self { left: 1.0, fresh: 1.0 };

    pub fn unheard(self) -> f64 {
        self.left * self.fresh
    }
}

/// The chance of each state, and its shares averaged over the paths that lead to it.
#[derive(Default)]
pub struct States {
    /// The shares are weighted by the chance. The fixed seed fixes the order of all sums.
    sums: HashMap<Nearest, (f64, Shares), FixedState>,
    /// The most hops that the paths cut on the way could have added to the mean.
    pub cut: f64,
}

impl States {
    pub fn is_empty(&self) -> bool {
        self.sums.is_empty()
    }

    pub fn add(&mut self, state: Nearest, chance: f64, shares: Shares) {
        let (total, sums) = self.sums.entry(state).or_default();
        *total += chance;
        sums.left += chance * shares.left;
        sums.fresh += chance * shares.fresh;
    }

    pub fn join(mut self, other: Self) -> Self {
        other.iter().for_each(|(state, chance, shares)| self.add(state, chance, shares));
        self.cut += other.cut;
        self
    }

    /// Leaves out each contact with the chance that it is dead.
    ///
    /// A round in which all are dead is repeated with others, and adds no hop on the wire. After
    /// a full round, those are the next nearest, taken to lie in the zone of its last contact.
    /// After a shorter one they come from a further reply, which is like the first.
    pub fn answering(&self, stale: f64, alpha: usize) -> Self {
        let mut states = Self::default();
        for (asked, chance, shares) in self.iter() {
            let count = asked.zones().count() as i32;
            let all_dead = stale.powi(count);
            for alive in 1..1_u32 << count {
                let answers = alive.count_ones() as i32;
                let odds = (1.0 - stale).powi(answers) * stale.powi(count - answers);
                let mut add = |zone_of: &dyn Fn(usize) -> usize, chance: f64| {
                    let zones = (0..).zip(asked.zones()).filter(|(at, _)| alive >> at & 1 == 1);
                    let with = |all: Nearest, (_, zone)| all.with(zone_of(zone), MAX_REQUESTS);
                    if chance > 0.0 {
                        states.add(zones.fold(Nearest::NONE, with), chance, shares);
                    }
                };
                add(&|zone| zone, chance * odds);
                let repeated = chance * odds * all_dead / (1.0 - all_dead);
                add(&|zone| asked.get(alpha - 1).unwrap_or(zone), repeated);
            }
        }
        states
    }

    pub fn iter(&self) -> impl Iterator<Item = (Nearest, f64, Shares)> {
        self.sums.iter().map(|(&state, &(chance, sums))| {
            (state, chance, Shares { left: sums.left / chance, fresh: sums.fresh / chance })
        })
    }
}

const NOBODY: u8 = u8::MAX;

/// The zones of a few contacts, nearest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Nearest([u8; MAX_REQUESTS]);

impl Nearest {
    pub const NONE: Self = Self([NOBODY; MAX_REQUESTS]);

    pub fn zones(self) -> impl Iterator<Item = usize> {
        self.0.into_iter().take_while(|&zone| zone != NOBODY).map(usize::from)
    }

    /// Whether a contact in this zone would change the nearest `limit`.
    pub fn admits(self, zone: usize, limit: usize) -> bool {
        zone < self.0[limit - 1].into()
    }

    /// The nearest `limit` of these and one more.
    pub fn with(mut self, zone: usize, limit: usize) -> Self {
        let mut zone = zone as u8;
        for place in &mut self.0[..limit] {
            (*place, zone) = (zone.min(*place), zone.max(*place));
        }
        self
    }

    /// The zone of the contact in this place, counted from 0.
    pub fn get(self, place: usize) -> Option<usize> {
        (self.0[place] != NOBODY).then_some(self.0[place].into())
    }

    /// Sorts by the farthest contact first.
    pub fn reversed(mut self) -> impl Ord {
        self.0.reverse();
        self.0
    }
}
