//! The control that tells what `diverse` gains by its upkeep from what it gains by diversity.

use std::time::Duration;

use super::{
    Admission, Bucket, Entry, IdealBucket, NoIdealBucket, Scheme, State, Verification, coverage,
};

/// The upkeep of `diverse`, blind to sub-prefixes: it wants as many contacts, of any kind.
#[derive(Clone, Copy, Debug)]
pub struct Fuller;

/// A bucket is short if it has fewer live contacts than sub-prefixes.
fn is_short(bucket: &Bucket) -> bool {
    let live = bucket.entries().filter(|entry| entry.state != State::Silent);
    live.count() < bucket.sub_prefixes() as usize
}

impl Scheme for Fuller {
    fn name(&self) -> &str {
        "fuller"
    }

    fn admit(&mut self, bucket: &Bucket, _: &Entry) -> Admission {
        match bucket.entries().find(|entry| entry.state == State::Silent) {
            Some(entry) if bucket.is_full() => Admission::Replace(entry.id),
            _ => Admission::Accept,
        }
    }

    fn verification(&self, bucket: &Bucket, _: &Entry) -> Verification {
        if is_short(bucket) { Verification::Early } else { Verification::InTurn }
    }

    fn learns_from_lookups(&self) -> bool {
        true
    }

    fn probe_delay(&self) -> Duration {
        coverage::PROBE_DELAY
    }

    fn wants_refresh(&self, bucket: &Bucket) -> bool {
        coverage::wants_refresh(bucket, || !bucket.is_full())
    }

    fn fill_ideal(&self, _: &mut IdealBucket) -> Result<(), NoIdealBucket> {
        Ok(())
    }
}
