//! What a table does on its timers.

use super::bucket::Bucket;
use super::{Entry, Table};
use crate::id::Id;
use crate::selection::Random;
use crate::time::Second;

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
                && near.entries().len() + far.entries().len()
                    < self.context.layout.capacity(parent) / 2
            {
                let merged = Bucket::new(
                    now,
                    parent,
                    self.context.layout.capacity(parent),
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

    /// Fires the big timer of one leaf that wants contacts. Returns the ID to look up, and the ID
    /// near which to ask.
    pub fn run_big_timer(
        &mut self,
        now: Second,
        is_cut_off: bool,
        random: &mut Random,
    ) -> Option<(Id, Id)> {
        self.context.is_cut_off = is_cut_off;
        let Self { context, scheme, buckets, .. } = self;
        let bucket = (buckets.iter_mut())
            .filter(|bucket| scheme.wants_refresh(&bucket.view(context, now, bucket.region)))
            .min_by_key(|bucket| bucket.timers.due())?;
        let refresh = scheme.refresh(&bucket.view(context, now, bucket.region), random);
        bucket.timers.refreshed = now;
        Some((context.owner ^ refresh.target, context.owner ^ refresh.ask_near))
    }

    /// Estimates the size of the network from how near the nearest contacts are. Call it only
    /// once they have been looked for.
    pub fn estimate_network_size(&mut self, now: Second) {
        let neighbours =
            self.nearest(self.context.owner, NEIGHBOURS, |entry| Some(entry.contact.id), |&id| id);
        self.context.network_size = Some(match neighbours.get(NEIGHBOURS - 1) {
            Some(&last) => {
                let share = self.context.owner.distance(last).get() as f64 / u128::MAX as f64;
                ((NEIGHBOURS - 1) as f64 / share) as f32
            }
            None => neighbours.len() as f32,
        });
        for contact in std::mem::take(&mut self.waiting) {
            self.offer(now, contact, false);
        }
    }
}
