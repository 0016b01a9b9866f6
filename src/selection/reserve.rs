//! How long a bucket keeps slots free for the gaps that its scheme wants filled.
//!
//! An empty slot helps nobody, so waiting pays only where fitting contacts do come: in the buckets
//! that lookups pass through, on a node that looks things up.

use std::time::Duration;

use foldhash::HashMap;

use super::{Admission, Bucket, Entry};

/// After this long, a filled gap counts half.
const HALF_LIFE: u16 = 10 * 60;
/// A gap is given up after this many separate offers that did not fill it. One of eight
/// sub-prefixes that does have nodes stays missing that long in 1.4% of cases.
const MAX_REFUSALS: u8 = 32;
/// The contacts that one lookup brings lie close together, so they count as one offer.
const SECONDS_PER_OFFER: u16 = 10;

/// The slots that the buckets of one table keep free.
#[derive(Clone, Debug, Default)]
pub struct SlotReserve(HashMap<u32, (Duration, Reserve)>);

impl SlotReserve {
    /// Admits a newcomer that `fits` the scheme, and others only to slots that are not kept.
    pub fn admit(
        &mut self,
        bucket: &Bucket,
        newcomer: &Entry,
        fits: impl FnOnce() -> bool,
    ) -> Admission {
        let (free, capacity) = (bucket.free_slots(), bucket.capacity());
        // With under two nodes to a slot, many gaps have nobody to fill them.
        if free == 0 || bucket.expected_nodes().is_some_and(|nodes| nodes < 2.0 * capacity as f64) {
            return Admission::Accept;
        }
        let (now, created) = (bucket.now().as_secs() as u16, bucket.now() - bucket.age());
        let fresh = (created, Reserve::new(created.as_secs() as u16));
        let stored = self.0.entry(bucket.key()).or_insert(fresh);
        if stored.0 != created {
            *stored = fresh;
        }
        if !fits() {
            let is_given_up = stored.1.gives_up(now, free, capacity, bucket.depth());
            return if is_given_up { Admission::Accept } else { Admission::Reject };
        }
        if bucket.gaps().any(|gap| gap == bucket.sub_prefix(newcomer.distance)) {
            stored.1.note_fill(now);
        }
        Admission::Accept
    }
}

/// For one bucket. Times are the clock's low bits.
#[derive(Clone, Copy, Debug)]
struct Reserve {
    /// Gaps filled lately.
    fills: u8,
    /// Half-lives since the bucket was made.
    age: u8,
    last_halved: u16,
    /// Since a slot was last filled.
    refusals: u8,
    last_refusal: u16,
}

impl Reserve {
    fn new(now: u16) -> Self {
        Self { fills: 0, age: 0, last_halved: now, refusals: 0, last_refusal: 0 }
    }

    /// Notes that a newcomer filled a gap.
    fn note_fill(&mut self, now: u16) {
        self.grow_older(now);
        self.fills = self.fills.saturating_add(1);
        self.refusals = 0;
    }

    /// Whether a newcomer that does not fit gets one of the `free` slots anyway. The bucket keeps
    /// as many as it has lately filled gaps, and at least one. A new one starts from a guess: all
    /// of them at the top level, and half as many for each level of `depth`, as it meets half as
    /// many lookups.
    fn gives_up(&mut self, now: u16, free: usize, capacity: usize, depth: u32) -> bool {
        self.grow_older(now);
        let guess = capacity.unbounded_shr(depth + u32::from(self.age));
        if free > (guess + usize::from(self.fills)).max(1) || self.refusals >= MAX_REFUSALS {
            self.refusals = 0;
            return true;
        }
        if now.wrapping_sub(self.last_refusal) >= SECONDS_PER_OFFER {
            self.refusals += 1;
            self.last_refusal = now;
        }
        false
    }

    fn grow_older(&mut self, now: u16) {
        let half_lives = now.wrapping_sub(self.last_halved) / HALF_LIFE;
        self.last_halved = self.last_halved.wrapping_add(half_lives * HALF_LIFE);
        self.age = self.age.saturating_add(half_lives as u8);
        self.fills = self.fills.unbounded_shr(half_lives.into());
    }
}
