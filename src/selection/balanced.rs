//! The paper's idea, taken to every depth.

use super::reserve::SlotReserve;
use super::{
    Admission, Bucket, Entry, IdealBucket, NoIdealBucket, Random, Refresh, Scheme, Subtree,
};
use crate::id::Distance;

/// Spreads all contacts of a bucket evenly: the halves of every subtree differ by at most one.
#[derive(Clone, Debug, Default)]
pub struct Balanced(SlotReserve);

impl Scheme for Balanced {
    fn name(&self) -> &str {
        "balanced"
    }

    fn admit(&mut self, bucket: &Bucket, newcomer: &Entry) -> Admission {
        // It fits if the bucket can still be completed to an even one.
        self.0.admit(bucket, newcomer, || {
            let size_with = |newcomer: Option<&Entry>| {
                let entries = bucket.entries().chain(newcomer.copied());
                let mut distances: Vec<_> = entries.map(|entry| entry.distance).collect();
                distances.sort_unstable();
                balanced_size(&distances, bucket.level())
            };
            size_with(Some(newcomer)) <= bucket.capacity().max(size_with(None))
        })
    }

    /// Walks down into the emptier half. A tie leaves the random bit as it is.
    fn refresh(&mut self, bucket: &Bucket, random: &mut Random) -> Refresh {
        let mut target = bucket.random_distance(random).get();
        for position in bucket.level()..128 {
            let shared = bucket.entries().map(|it| (it.distance.get() ^ target).leading_zeros());
            let same = shared.clone().filter(|&bits| bits > position).count();
            let other = shared.filter(|&bits| bits == position).count();
            if same > other {
                target ^= 1 << (127 - position);
            }
            if same == 0 || other == 0 {
                break;
            }
        }
        Refresh::at(Distance::new(target))
    }

    fn fill_ideal(&self, bucket: &mut IdealBucket) -> Result<(), NoIdealBucket> {
        spread(bucket.region(), bucket.capacity(), bucket);
        Ok(())
    }
}

/// The fewest contacts that include these sorted ones, which share `level` bits, and in which the
/// two halves of every subtree differ by at most one.
fn balanced_size(contacts: &[Distance], level: u32) -> usize {
    if contacts.len() < 2 || level == 128 {
        return contacts.len();
    }
    let is_near = |distance: &Distance| (distance.get() << level).leading_zeros() > 0;
    let (near, far) = contacts.split_at(contacts.partition_point(is_near));
    let [near, far] = [near, far].map(|half| balanced_size(half, level + 1));
    near.saturating_add(far).max(near.max(far).saturating_mul(2) - 1)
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
