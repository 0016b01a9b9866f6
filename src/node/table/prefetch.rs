//! Prefetches the parts of a table that are about to be used.

use std::net::Ipv4Addr;
use std::ops::ControlFlow;

use super::Table;
use crate::id::Id;
use crate::kad::Region;
use crate::prefetch::{Depth, prefetch};
use crate::time::Second;

impl Table {
    /// For finding or adding this ID, or the `count` contacts nearest to it.
    #[inline]
    pub fn prefetch_around(&self, depth: Depth, id: Id, count: usize) {
        match depth {
            Depth::Tree => prefetch(self.starts.as_slice()),
            Depth::Bucket => {
                let (leaf, reach) = (self.leaf_of(id), count / 3);
                let end = self.buckets.len().min(leaf + reach + 1);
                prefetch(&self.buckets[leaf.saturating_sub(reach)..end]);
            }
            Depth::Entries if count > 2 => self.prefetch_nearest(id, count),
            Depth::Entries => prefetch(self.buckets[self.leaf_of(id)].entries()),
        }
    }

    pub(super) fn prefetch_nearest(&self, target: Id, count: usize) {
        // Some entries will be passed over.
        let mut wanted = count.saturating_add(count / 4);
        let _ = self.walk(Region::ALL, self.context.owner.distance(target), &mut |bucket| {
            prefetch(bucket.entries());
            wanted = wanted.saturating_sub(bucket.entries().len());
            if wanted > 0 { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        });
    }

    pub fn prefetch_address(&self, ip: Ipv4Addr) {
        self.addresses.prefetch(ip);
    }

    pub fn prefetch_timers(&self, depth: Depth, now: Second) {
        match depth {
            Depth::Tree => prefetch(self.buckets.as_slice()),
            Depth::Bucket => self.buckets.iter().for_each(|bucket| bucket.prefetch_timer(now)),
            Depth::Entries => {}
        }
    }
}
