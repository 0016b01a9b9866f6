mod bounds;
mod brute_force;
mod buckets;
mod chain;
mod paper;

use std::collections::HashMap;

use super::reply::{Heard, Outcomes, Replier};
use super::states::Nearest;
use crate::kad::{DIVERSE, Design, STANDARD, SchemeName, System};

const SCHEMES: [SchemeName; 2] = [STANDARD, DIVERSE];

/// The six designs of the paper's Table I, in its order.
fn table_one() -> impl Iterator<Item = Design> {
    System::ALL.into_iter().flat_map(|system| SCHEMES.map(|scheme| Design::new(system, scheme)))
}

/// The chance of each state.
type Law = HashMap<Nearest, f64>;

impl Outcomes for Law {
    fn follow(&mut self, _: Nearest, chance: f64) -> bool {
        chance > 0.0
    }

    fn add(&mut self, nearest: Nearest, chance: f64) {
        *self.entry(nearest).or_default() += chance;
    }
}

/// The law of the `most` nearest contacts in the first reply of a round.
fn first_reply(replier: &Replier, most: usize) -> Law {
    let mut law = Law::new();
    replier.reply(Heard { nearest: Nearest::NONE, most, fresh: 1.0 }, 1.0, &mut law);
    law
}

/// The law of the `most` nearest contacts of two replies that never list the same node.
fn merged_as_distinct(first: &Law, second: &Law, most: usize) -> Law {
    let mut law = Law::new();
    for (&heard, chance) in first {
        for (reply, other) in second.iter().filter(|&(_, other)| chance * other > 1e-10) {
            law.add(reply.zones().fold(heard, |all, zone| all.with(zone, most)), chance * other);
        }
    }
    law
}
