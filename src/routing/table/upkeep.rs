//! What a table does on its timers.

use rand::Rng;

use super::Table;
use crate::id::Id;
use crate::routing::Entry;
use crate::routing::bucket::Bucket;
use crate::time::Second;

const BIG_TIMER: Second = 3600;
/// How many nearest contacts the size of the network is estimated from.
const NEIGHBOURS: usize = 10;

impl Table {
    /// Merges sibling leaves that together are under half full, from the bottom up.
    pub fn consolidate(&mut self, now: Second) {
        let mut leaf = 0;
        while leaf + 1 < self.buckets.len() {
            let (near, far) = (&self.buckets[leaf], &self.buckets[leaf + 1]);
            let parent = self.buckets[leaf].region.parent();
            if self.buckets[leaf].region.sibling() == self.buckets[leaf + 1].region
                && near.entries().len() + far.entries().len() < self.layout.capacity(parent) / 2
            {
                let merged = Bucket::new(
                    now,
                    parent,
                    self.layout.capacity(parent),
                    near.queue().chain(far.queue()),
                );
                self.starts.remove(leaf + 1);
                self.buckets.splice(leaf..leaf + 2, [merged]);
                leaf = leaf.saturating_sub(1);
            } else {
                leaf += 1;
            }
        }
    }

    /// Runs the small timers that are due. `send_probe` says whether it could send.
    pub fn run_small_timers(&mut self, now: Second, mut send_probe: impl FnMut(&Entry) -> bool) {
        for bucket in &mut self.buckets {
            bucket.run_small_timer(now, &mut self.addresses, &mut send_probe);
        }
    }

    /// Fires the big timer of one leaf that wants contacts, and returns the ID to look up.
    /// A node that `is_desperate` does not wait for the hour.
    pub fn run_big_timer(
        &mut self,
        now: Second,
        is_desperate: bool,
        random: &mut impl Rng,
    ) -> Option<Id> {
        let leaf = (0..self.buckets.len())
            .filter(|&leaf| {
                let (region, bucket) = (self.buckets[leaf].region, &self.buckets[leaf]);
                (is_desperate || bucket.big_timer <= now)
                    && (self.layout.may_split(region)
                        || 5 * bucket.entries().len() <= self.layout.capacity(region))
            })
            .min_by_key(|&leaf| self.buckets[leaf].big_timer)?;
        self.buckets[leaf].big_timer = now + BIG_TIMER;
        let region = self.buckets[leaf].region;
        let contacts = self.distances_in(leaf, region);
        Some(self.owner ^ self.scheme.aim(region, self.layout.capacity(region), &contacts, random))
    }

    /// Estimates the size of the network from how near the nearest contacts are. Call it only
    /// once they have been looked for.
    pub fn estimate_network_size(&mut self, now: Second) {
        let neighbours =
            self.nearest(self.owner, NEIGHBOURS, |entry| Some(entry.contact.id), |&id| id);
        self.network_size = Some(match neighbours.get(NEIGHBOURS - 1) {
            Some(&last) => {
                let share = self.owner.distance(last).get() as f64 / u128::MAX as f64;
                ((NEIGHBOURS - 1) as f64 / share) as f32
            }
            None => neighbours.len() as f32,
        });
        for contact in std::mem::take(&mut self.waiting) {
            self.offer(now, contact, false);
        }
    }
}
