//! The paper's closed forms: the bit gain of Theorem 1, and the bound of Fig. 4 on the error of
//! taking an empty bucket for the end of a lookup.

use super::zones::{Slots, last_level, leaves, width};
use super::{Unsupported, binomial};
use crate::kad::{Layout, Region, SchemeName};

/// How many bits the nearest contact of a bucket shares with the target beyond the bucket's
/// prefix, on average, if the region has infinitely many nodes.
pub fn expected_bit_gain(scheme: SchemeName, capacity: usize) -> Result<f64, Unsupported> {
    let slots = Slots::new(scheme, capacity)?;
    let gains_at_least = |bits: u8| {
        let reserved_falls_short =
            slots.sub_prefix_bits.map_or(1.0, |q| 1.0 - width(bits.saturating_sub(q)));
        1.0 - reserved_falls_short * (1.0 - width(bits)).powi(slots.unreserved() as i32)
    };
    Ok((1..=64).map(gains_at_least).sum())
}

/// Bounds the chance that a node's bucket for the target is empty and that its table lacks the
/// responsible node all the same, wherever the node lies.
pub fn empty_bucket_bound(layout: &Layout, size: u64) -> f64 {
    let leaves = leaves(layout, last_level(layout, size));
    leaves.iter().map(|&empty| bound_for(layout, &leaves, empty, size - 1)).fold(0.0, f64::max)
}

fn bound_for(layout: &Layout, leaves: &[Region], empty: Region, nodes: u64) -> f64 {
    let shared_bits = |leaf: &Region| leaf.nearest().shared_bits();
    let all_empty = |share: f64| (nodes as f64 * (-share).ln_1p()).exp();
    let overflows = |leaf: &Region, empty_share: f64| {
        binomial::more_than(layout.capacity(*leaf), nodes, width(leaf.level) / (1.0 - empty_share))
    };

    // The responsible node is in the nearest bucket that is not empty. First come those whose
    // nodes leave the owner's prefix at the same bit as the target.
    let mut beside: Vec<_> =
        leaves.iter().filter(|leaf| shared_bits(leaf) == shared_bits(&empty)).collect();
    beside.sort_by_key(|leaf| leaf.nearest().get() ^ empty.nearest().get());
    let (mut bound, mut empty_share) = (0.0, width(empty.level));
    for leaf in &beside[1..] {
        bound += all_empty(empty_share) * overflows(leaf, empty_share);
        empty_share += width(leaf.level);
    }
    // Then it may be in any bucket nearer to the owner: a union bound.
    let deeper = leaves.iter().filter(|leaf| shared_bits(leaf) > shared_bits(&empty));
    let may_overflow: f64 = deeper.map(|leaf| overflows(leaf, empty_share)).sum();
    bound + all_empty(empty_share) * may_overflow
}
