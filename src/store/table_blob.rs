//! A routing table as a blob: the gaps between its ascending peer numbers, each in LEB128.

use anyhow::{Context, Result, ensure};

use crate::crawl::PeerIndex;

/// Replaces `blob` by the encoding of `table`.
pub fn encode(table: &[PeerIndex], blob: &mut Vec<u8>) -> Result<()> {
    blob.clear();
    let mut next = 0;
    for &peer in table {
        let mut gap = u64::from(peer).checked_sub(next).context("the table is not ascending")?;
        next = u64::from(peer) + 1;
        while gap >= 0x80 {
            blob.push(gap as u8 | 0x80);
            gap >>= 7;
        }
        blob.push(gap as u8);
    }
    Ok(())
}

/// Replaces `table` by the content of `blob`, whose peers must all be below `peer_count`.
pub fn decode(blob: &[u8], peer_count: u32, table: &mut Vec<PeerIndex>) -> Result<()> {
    // Gaps of one and two bytes alternate at random, so a branch on the continuation bit would
    // be mispredicted half of the time. Every byte writes; only a gap's last byte moves on.
    table.resize(blob.len(), 0);
    let (mut next, mut shift, mut length, mut widest) = (0_u64, 0_u32, 0, 0);
    for &byte in blob {
        let last = byte < 0x80;
        widest = widest.max(shift);
        next = next.saturating_add(u64::from(byte & 0x7f).wrapping_shl(shift));
        table[length] = next as PeerIndex;
        length += usize::from(last);
        next = next.saturating_add(u64::from(last));
        shift = shift.wrapping_add(7) * u32::from(!last);
    }
    table.truncate(length);
    ensure!(shift == 0 && widest <= 28, "its table is garbled");
    ensure!(next <= u64::from(peer_count), "its table lists a peer that is not stored");
    Ok(())
}

#[cfg(test)]
mod tests {
    use proptest::collection::{btree_set, vec};
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    #[test]
    fn gaps_are_leb128() {
        let mut blob = Vec::new();
        encode(&[0, 1, 5, 306], &mut blob).unwrap();
        assert_eq!(blob, [0, 0, 3, 0xac, 0x02]);
        assert!(encode(&[4, 4], &mut blob).is_err());
    }

    #[test]
    fn damage_is_refused() {
        let mut table = Vec::new();
        assert!(decode(&[0x80], 1000, &mut table).is_err());
        assert!(decode(&[0x80, 0x80, 0x80, 0x80, 0x80, 0], 1000, &mut table).is_err());
        assert!(decode(&[10], 10, &mut table).is_err());
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn tables_round_trip(peers in btree_set(prop_oneof![0..500_u32, 0..u32::MAX], 0..50)) {
            let table: Vec<_> = peers.into_iter().collect();
            let (mut blob, mut decoded) = (Vec::new(), vec![7]);
            encode(&table, &mut blob).unwrap();
            decode(&blob, u32::MAX, &mut decoded).unwrap();
            prop_assert_eq!(decoded, table);
        }

        #[test]
        fn whatever_decodes_is_ascending_and_in_range(blob in vec(any::<u8>(), 0..12)) {
            let mut table = Vec::new();
            if decode(&blob, 100_000, &mut table).is_ok() {
                prop_assert!(table.is_sorted_by(|a, b| a < b));
                prop_assert!(table.iter().all(|&peer| peer < 100_000));
            }
        }
    }
}
