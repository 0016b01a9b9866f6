//! Recovers a client's level-4 buckets from the nodes.dat that it saved.
//!
//! The file does not name its owner. But a client writes its buckets from the nearest to the
//! farthest, so the first record of a grown table has the owner's first four bits.

use std::collections::HashSet;

use anyhow::{Result, bail, ensure};

use crate::files::nodes_dat::NodesFile;
use crate::id::Id;
use crate::kad::diversity;
use crate::store::{BUCKET_CAPACITY, Bucket};

/// A client stops writing here, even within a bucket.
const MAX_RECORDS: usize = 200;
/// aMule saves no smaller table, and a shorter list may be in bucket order by chance.
const FEWEST_RECORDS: usize = 25;

pub struct SavedTable {
    pub ids: Vec<Id>,
    /// The first four bits of the owner's ID.
    pub owner_prefix: u8,
    /// The level-4 buckets that the file holds whole. An empty one has no record there.
    pub buckets: Vec<Bucket>,
}

impl SavedTable {
    /// Fails with the reason why the file is no table.
    pub fn of(file: &NodesFile) -> Result<Self> {
        ensure!(!file.bootstrap_edition, "it is a bootstrap edition, a list of entry points");
        let ids: Vec<_> = file.contacts().map(|contact| contact.id).collect();
        let count = ids.len();
        ensure!(
            count >= FEWEST_RECORDS,
            "it has {count} contacts, and a grown table has at least {FEWEST_RECORDS}"
        );
        check_order(&ids)?;

        let owner = ids[0];
        let last = owner.distance(ids[count - 1]).bits(0, 4) as u8;
        ensure!(diversity::LEVEL4_INDICES.contains(&last), "it has no level-4 contacts");
        let mut buckets = Vec::new();
        for (index, tally) in diversity::level4(ids.iter().map(|&id| owner.distance(id))) {
            let size = tally.size();
            ensure!(
                size <= BUCKET_CAPACITY,
                "bucket {index} would have {size} contacts, and a bucket holds {BUCKET_CAPACITY}"
            );
            let may_be_cut = count >= MAX_RECORDS && index == last && size < BUCKET_CAPACITY;
            if size > 0 && !may_be_cut {
                buckets.push(Bucket::new(index, tally, true));
            }
        }
        Ok(Self { owner_prefix: (owner.get() >> 124) as u8, ids, buckets })
    }
}

fn check_order(ids: &[Id]) -> Result<()> {
    let mut seen = HashSet::new();
    if let Some(position) = ids.iter().position(|id| !seen.insert(id)) {
        bail!("record {} repeats an ID, as in a merged list", position + 1);
    }
    let index = |id| ids[0].distance(id).bits(0, 4);
    if let Some(position) = ids.windows(2).position(|pair| index(pair[0]) > index(pair[1])) {
        bail!(
            "record {} breaks the order of distance in which a client saves its buckets; this is \
             a merged or shuffled list, or a table too young to have level-4 buckets",
            position + 2
        );
    }
    // Such a list would pass for the table of an owner whose ID is all zeros, or all ones.
    let sorted = ids.is_sorted() || ids.iter().rev().is_sorted();
    ensure!(!sorted, "it is sorted by ID, not by distance from an owner");
    Ok(())
}
