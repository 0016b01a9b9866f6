//! A distribution over the states of the chain.

use std::collections::HashMap;

use foldhash::fast::FixedState;

use super::nearest::Nearest;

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

    pub fn iter(&self) -> impl Iterator<Item = (Nearest, f64, Shares)> {
        self.sums.iter().map(|(&state, &(chance, sums))| {
            (state, chance, Shares { left: sums.left / chance, fresh: sums.fresh / chance })
        })
    }
}
