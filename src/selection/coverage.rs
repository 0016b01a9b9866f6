//! Which sub-prefixes of a bucket hold a contact that may be alive, and when and where a bucket
//! looks for the others. The built-in schemes other than `standard` share this.

use std::ops::RangeInclusive;
use std::time::Duration;

use super::{Bucket, Entry, Random, Refresh, State};
use crate::id::Distance;

/// What the refreshes and the fuller buckets cost is won back by probing this much later than
/// eMule. The stale share stays about the same, since lookups now reveal dead contacts too.
pub const PROBE_DELAY: Duration = Duration::from_secs(40 * 60);
/// The seconds between two refreshes of a top bucket: half its age, but within this range.
const PAUSE: RangeInclusive<u64> = 20..=15 * 60;
const MAX_PAUSE: u64 = 3600;
/// A bucket that was due but lacked nothing is examined for one minute in so many seconds.
const BETWEEN_EXAMINATIONS: u64 = 240;
/// A region with fewer nodes than this for each slot is sparse.
const MIN_NODES_PER_SLOT: f64 = 1.5;
/// Until the size of the network is known, deeper buckets are taken to be sparse.
const MAX_DENSE_DEPTH: u32 = 2;
/// From so many gaps on, a refresh asks a neighbour.
const SEVERAL_GAPS: usize = 3;

pub struct Coverage<'a> {
    bucket: &'a Bucket<'a>,
    /// By sub-prefix, the contacts that are not silent.
    contacts: [u8; 128],
    has_silent: bool,
    has_unverified: bool,
}

impl<'a> Coverage<'a> {
    pub fn of(bucket: &'a Bucket<'a>) -> Self {
        let mut coverage =
            Self { bucket, contacts: [0; 128], has_silent: false, has_unverified: false };
        for entry in bucket.entries() {
            let is_silent = entry.state == State::Silent;
            coverage.contacts[bucket.sub_prefix(entry.distance) as usize] += u8::from(!is_silent);
            coverage.has_silent |= is_silent;
            coverage.has_unverified |= entry.state == State::Unverified;
        }
        coverage
    }

    /// How many contacts its sub-prefix has.
    fn sharing(&self, entry: &Entry) -> u8 {
        self.contacts[self.bucket.sub_prefix(entry.distance) as usize]
    }

    pub fn is_filled_by(&self, newcomer: &Entry) -> bool {
        self.sharing(newcomer) == 0
    }

    pub fn is_redundant(&self, entry: &Entry) -> bool {
        self.sharing(entry) > 1
    }

    pub fn gaps(&self) -> impl Iterator<Item = u32> + Clone {
        (0..self.bucket.sub_prefixes()).filter(|&it| self.contacts[it as usize] == 0)
    }

    /// Whether a newcomer would take one of the free slots that the gaps need, and fill none.
    pub fn is_blocked_by(&self, newcomer: &Entry) -> bool {
        !self.is_filled_by(newcomer)
            && self.gaps().count() >= self.bucket.free_slots().max(1)
            && !is_sparse(self.bucket)
    }

    pub fn has_unverified(&self) -> bool {
        self.has_unverified
    }

    /// The contact that can go without losing a live one that is verified, or a sub-prefix.
    pub fn spare(&self) -> Option<Entry> {
        let mut entries = self.bucket.entries();
        if self.has_silent {
            return entries.find(|entry| entry.state == State::Silent);
        }
        let unverified =
            self.has_unverified.then_some(entries)?.filter(|it| it.state == State::Unverified);
        unverified.filter(|entry| self.is_redundant(entry)).max_by_key(|entry| self.sharing(entry))
    }

    /// Asks for a gap. A node near the target lists only a cluster there, which suits a single
    /// gap. A neighbour has the same bucket as we do, so its reply can fill several.
    pub fn refresh(&self, target: Distance, random: &mut Random) -> Refresh {
        if is_sparse(self.bucket) || self.gaps().count() < SEVERAL_GAPS {
            return Refresh::at(target);
        }
        Refresh::at(target).asking_near(Distance::new(random.bits() >> self.bucket.level()))
    }
}

/// Whether the bucket has room for most nodes of its region. It then has gaps that nobody could
/// fill, and nobody to choose between.
pub fn is_sparse(bucket: &Bucket) -> bool {
    let limit = MIN_NODES_PER_SLOT * bucket.capacity() as f64;
    bucket.may_split()
        || bucket.expected_nodes().map_or(bucket.depth() > MAX_DENSE_DEPTH, |nodes| nodes < limit)
}

/// Whether the bucket is due for a refresh, if it `has_need` of one.
///
/// Each level down has half as many of the node's own lookups start in it, and waits twice as
/// long. A new bucket waits less, since most of its gaps are still open.
pub fn wants_refresh(bucket: &Bucket, has_need: impl FnOnce() -> bool) -> bool {
    if is_sparse(bucket) {
        return bucket.emule_would_refresh();
    }
    let age = bucket.age().as_secs();
    let pause = (age / 2).clamp(*PAUSE.start(), *PAUSE.end()) << bucket.depth().min(16);
    let overdue = match bucket.since_refresh() {
        Some(since) => since.as_secs().checked_sub(pause.min(MAX_PAUSE)),
        None => Some(age),
    };
    let is_young = age < *PAUSE.end();
    overdue.is_some_and(|seconds| is_young || seconds % BETWEEN_EXAMINATIONS < 60) && has_need()
}
