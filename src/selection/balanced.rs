//! The paper's idea, taken to every depth.

use std::time::Duration;

use super::coverage::{self, Coverage};
use super::{
    Admission, Bucket, Diverse, Entry, IdealBucket, NoIdealBucket, Random, Refresh, Scheme, State,
    Subtree, Verification,
};

/// Like [`Diverse`], but it spreads all contacts of a bucket evenly: ideally, the halves of every
/// subtree differ by at most one.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Balanced;

impl Scheme for Balanced {
    fn name(&self) -> &str {
        "balanced"
    }

    fn revision(&self) -> u32 {
        2
    }

    fn admit(&mut self, bucket: &Bucket, newcomer: &Entry) -> Admission {
        match Diverse.admit(bucket, newcomer) {
            Admission::Reject if bucket.is_full() => crowding(bucket, newcomer)
                .map_or(Admission::Reject, |entry| Admission::Replace(entry.id)),
            admission => admission,
        }
    }

    fn verification(&self, bucket: &Bucket, contact: &Entry) -> Verification {
        Diverse.verification(bucket, contact)
    }

    fn learns_from_lookups(&self) -> bool {
        true
    }

    fn probe_delay(&self) -> Duration {
        coverage::PROBE_DELAY
    }

    fn wants_refresh(&self, bucket: &Bucket) -> bool {
        Diverse.wants_refresh(bucket)
    }

    fn refresh(&mut self, bucket: &Bucket, random: &mut Random) -> Refresh {
        Diverse.refresh(bucket, random)
    }

    fn fill_ideal(&self, bucket: &mut IdealBucket) -> Result<(), NoIdealBucket> {
        spread(bucket.region(), bucket.capacity(), bucket);
        Ok(())
    }
}

fn shared_bits(a: &Entry, b: &Entry) -> u32 {
    a.id.distance(b.id).shared_bits()
}

/// An unverified contact whose slot the newcomer should have: on the way down to the newcomer, one
/// from the first other half that has at least two contacts more.
fn crowding(bucket: &Bucket, newcomer: &Entry) -> Option<Entry> {
    let coverage = Some(Coverage::of(bucket)).filter(Coverage::has_unverified)?;
    let entries: Vec<_> = bucket.entries().collect();
    let sharing = |bits| entries.iter().filter(move |entry| shared_bits(entry, newcomer) >= bits);
    let levels = (bucket.level()..128).take_while(|&level| sharing(level).count() >= 2);
    levels.into_iter().find_map(|level| {
        let other_half = sharing(level).filter(|entry| shared_bits(entry, newcomer) == level);
        let is_crowded = other_half.clone().count() >= sharing(level + 1).count() + 2;
        let crowd =
            |entry: &&Entry| other_half.clone().map(|it| shared_bits(it, entry)).sum::<u32>();
        let may_go = |entry: &&Entry| {
            is_crowded && entry.state == State::Unverified && coverage.is_redundant(entry)
        };
        other_half.clone().filter(may_go).max_by_key(crowd).copied()
    })
}

/// Deals `slots` to the two halves of a subtree as evenly as their nodes allow. A coin gives away
/// the odd one. A lone slot goes to any node, as it does in the client.
fn spread(subtree: Subtree, slots: usize, bucket: &mut IdealBucket) {
    if slots == 0 {
        return;
    }
    let nodes = bucket.nodes_in(subtree);
    if nodes <= slots {
        return bucket.add_all(subtree);
    }
    if slots == 1 {
        return bucket.add_one(subtree);
    }
    let [low, high] = subtree.halves();
    let nodes_low = bucket.nodes_in(low);
    let fair = (slots + usize::from(bucket.random().chance(0.5))) / 2;
    let slots_low = fair.clamp(slots.saturating_sub(nodes - nodes_low), nodes_low);
    spread(low, slots_low, bucket);
    spread(high, slots - slots_low, bucket);
}
