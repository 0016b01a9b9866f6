//! How much memory a network with churn needs, and how much there is.

use std::fs;

use crate::id::Distance;
use crate::sim::{Churn, Scenario};

/// These four give a little more than the peaks in docs/reference/performance.md.
const BYTES_PER_NODE: f64 = 7500.0;
const BYTES_PER_SLOT: f64 = 17.0;
/// With attackers, tables hold whole contacts and a list of their IPs.
const BYTES_PER_FULL_SLOT: f64 = 50.0;
/// For each lookup a minute at a node: the lookup, and what both sides remember of its requests.
const BYTES_PER_LOOKUP_RATE: f64 = 4000.0;
/// A leaf has room for so many contacts, however few it may hold.
const MIN_SLOTS_PER_LEAF: usize = 10;

/// In bytes.
pub fn needed(scenario: &Scenario, churn: &Churn) -> u64 {
    let (layout, size) = (&scenario.design.layout, f64::from(scenario.size));
    // These meet every leaf: no layout has more than sixteen at a level.
    let distances =
        (0..128).flat_map(|level| (16..32).map(move |top| Distance::new(top << 123 >> level)));
    let mut leaves: Vec<_> = distances.map(|distance| layout.final_leaf(distance)).collect();
    leaves.sort_unstable_by_key(|leaf| (leaf.level, leaf.index));
    leaves.dedup();
    // A leaf is made when its parent overflows.
    let nodes_in = |level: u8| size * 0.5_f64.powi(level.into());
    let slots: f64 = (leaves.iter().filter(|leaf| nodes_in(leaf.level) >= 3.0))
        .map(|&leaf| (layout.capacity(leaf) as f64).min(2.0 * nodes_in(leaf.level)))
        .map(|slots| slots.max(MIN_SLOTS_PER_LEAF as f64))
        .sum();
    let per_slot = if scenario.attackers > 0 { BYTES_PER_FULL_SLOT } else { BYTES_PER_SLOT };
    let lookups_a_minute = 60.0 / churn.lookup_interval.as_secs_f64();
    (size * (BYTES_PER_NODE + slots * per_slot + lookups_a_minute * BYTES_PER_LOOKUP_RATE)) as u64
}

/// In bytes, within the limit of the container, if there is one. Known only on Linux.
pub fn available() -> Option<u64> {
    let meminfo = fs::read_to_string("/proc/meminfo").ok()?;
    let mut words = meminfo.split_whitespace().skip_while(|&word| word != "MemAvailable:");
    let free = words.nth(1)?.parse::<u64>().ok()? << 10;
    let limit = |path| fs::read_to_string(path).ok()?.trim().parse::<u64>().ok();
    let limits = ["/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"];
    limits.into_iter().filter_map(limit).chain([free]).min()
}
