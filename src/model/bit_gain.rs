//! Theorem 1.

use super::Unsupported;
use super::bucket::Slots;
use super::zones::width;
use crate::kad::SchemeName;

/// How many bits the nearest contact of a bucket shares with the target beyond the bucket's
/// prefix, on average, where the region has nodes without end.
pub fn expected_bit_gain(scheme: SchemeName, capacity: usize) -> Result<f64, Unsupported> {
    let slots = Slots::new(scheme, capacity)?;
    let gains_at_least = |bits: u8| {
        let reserved_falls_short =
            slots.sub_prefix_bits.map_or(1.0, |q| 1.0 - width(bits.saturating_sub(q)));
        1.0 - reserved_falls_short * (1.0 - width(bits)).powi(slots.unreserved() as i32)
    };
    Ok((1..=64).map(gains_at_least).sum())
}
