//! Nodes and buckets drawn one by one, with nothing taken from the model but its zones.

use rand::Rng;
use rand::seq::IndexedRandom;
use rand_distr::Binomial;

use crate::kad::{DIVERSE, SchemeName};
use crate::model::states::Nearest;
use crate::model::zones::Zone;
use crate::random::Random;

/// The distances below `within` among those of `size` uniform nodes, in no order.
pub fn nodes(size: u64, within: f64, random: &mut Random) -> Vec<f64> {
    let count = random.sample(Binomial::new(size, within).unwrap());
    (0..count).map(|_| random.random::<f64>() * within).collect()
}

/// The contacts of a bucket for the distances below `region`, nearest first.
pub fn bucket(
    nodes: &[f64],
    region: f64,
    scheme: SchemeName,
    capacity: usize,
    random: &mut Random,
) -> Vec<f64> {
    let inside: Vec<f64> = nodes.iter().copied().filter(|&node| node < region).collect();
    let mut contacts = Vec::new();
    if scheme == DIVERSE {
        let sub_prefixes = 1 << capacity.ilog2();
        let mut members = vec![Vec::new(); sub_prefixes];
        for &node in &inside {
            members[(node / region * sub_prefixes as f64) as usize].push(node);
        }
        contacts.extend(members.iter().filter_map(|members| members.choose(random)));
    }
    while contacts.len() < capacity.min(inside.len()) {
        let node = *inside.choose(random).unwrap();
        if !contacts.contains(&node) {
            contacts.push(node);
        }
    }
    contacts.sort_by(f64::total_cmp);
    contacts
}

/// Whether a bucket lacks the responsible node, unless it is empty.
pub fn misses(contacts: &[f64], nodes: &[f64]) -> bool {
    contacts.first().is_some_and(|nearest| nodes.iter().any(|node| node < nearest))
}

/// The state of the chain for the first `most` of these contacts.
pub fn state(contacts: &[f64], zones: &[Zone], most: usize) -> Nearest {
    let zone = |&contact: &f64| zones.partition_point(|zone| zone.end <= contact);
    contacts.iter().take(most).map(zone).fold(Nearest::NONE, |state, zone| state.with(zone, most))
}

/// How many standard errors lie between a chance and its share of the trials.
pub fn deviation(chance: f64, share: f64, trials: usize) -> f64 {
    let trials = trials as f64;
    // One more event's worth of variance keeps the rarest outcomes from looking significant.
    (chance - share).abs() / ((chance * (1.0 - chance) + 1.0 / trials) / trials).sqrt()
}
