//! How long a bucket keeps slots free for the gaps that its scheme wants filled.
//!
//! An empty slot helps nobody, so waiting pays only where fitting contacts do come: in the buckets
//! that lookups pass through, on a node that looks things up.

use crate::time::Second;

/// After this long, a filled gap counts half.
const HALF_LIFE: u16 = 10 * 60;
/// A gap is given up after this many separate offers that did not fill it. One of eight
/// sub-prefixes that does have nodes stays missing that long in 1.4% of cases.
const MOST_REFUSALS: u8 = 32;
/// The contacts that one lookup brings lie close together, so they count as one offer.
const SECONDS_PER_OFFER: u16 = 10;

/// Times are the clock's low bits.
#[derive(Clone, Copy, Debug)]
pub struct Patience {
    /// Gaps filled lately.
    fills: u8,
    /// Half-lives since the bucket was made.
    age: u8,
    last_halved: u16,
    /// Since a slot was last filled.
    refusals: u8,
    last_refusal: u16,
}

impl Patience {
    pub fn new(now: Second) -> Self {
        Self { fills: 0, age: 0, last_halved: now as u16, refusals: 0, last_refusal: 0 }
    }

    /// Notes that a newcomer fitted the scheme.
    pub fn note_fit(&mut self, now: Second) {
        self.grow_older(now);
        self.fills = self.fills.saturating_add(1);
        self.refusals = 0;
    }

    /// Whether a newcomer that does not fit gets one of the `free` slots anyway. The bucket keeps
    /// as many as it has lately filled gaps, and at least one. A new one starts from a guess: all
    /// of them at the top level, and half as many for each level of `depth`, as it meets half as
    /// many lookups.
    pub fn settles(&mut self, now: Second, free: usize, capacity: usize, depth: u8) -> bool {
        self.grow_older(now);
        let guess = capacity.unbounded_shr(u32::from(depth) + u32::from(self.age));
        if free > (guess + usize::from(self.fills)).max(1) || self.refusals >= MOST_REFUSALS {
            self.refusals = 0;
            return true;
        }
        if (now as u16).wrapping_sub(self.last_refusal) >= SECONDS_PER_OFFER {
            self.refusals += 1;
            self.last_refusal = now as u16;
        }
        false
    }

    fn grow_older(&mut self, now: Second) {
        let half_lives = (now as u16).wrapping_sub(self.last_halved) / HALF_LIFE;
        self.last_halved = self.last_halved.wrapping_add(half_lives * HALF_LIFE);
        self.age = self.age.saturating_add(half_lives as u8);
        self.fills = self.fills.unbounded_shr(half_lives.into());
    }
}
