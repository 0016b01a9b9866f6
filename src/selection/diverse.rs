//! The scheme of Salah, Roos and Strufe.

use std::time::Duration;

use super::coverage::{self, Coverage};
use super::{
    Admission, Bucket, Entry, IdealBucket, NoIdealBucket, Random, Refresh, Scheme, State,
    Verification,
};

/// A contact in a slot that a gap needs stays unverified for this long, so that it can be replaced.
const STAND_IN_TIME: Duration = Duration::from_secs(15 * 60);

/// The paper's scheme: a contact for each sub-prefix of a bucket. It looks for those that are
/// missing, and never drops a verified contact that answers.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Diverse;

impl Scheme for Diverse {
    fn name(&self) -> &str {
        "diverse"
    }

    fn revision(&self) -> u32 {
        2
    }

    fn admit(&mut self, bucket: &Bucket, newcomer: &Entry) -> Admission {
        if !bucket.is_full() {
            // One that has answered us is verified, and would keep its slot from a gap for good.
            let is_blocking =
                newcomer.round_trip.is_some() && Coverage::of(bucket).is_blocked_by(newcomer);
            return if is_blocking { Admission::Reject } else { Admission::Accept };
        }
        let coverage = Coverage::of(bucket);
        let spare = coverage.is_filled_by(newcomer).then(|| coverage.spare()).flatten();
        spare.map_or(Admission::Reject, |entry| Admission::Replace(entry.id))
    }

    fn verification(&self, bucket: &Bucket, contact: &Entry) -> Verification {
        let own = bucket.sub_prefix(contact.distance);
        let is_rival = |other: Entry| {
            other.id != contact.id
                && other.state != State::Silent
                && bucket.sub_prefix(other.distance) == own
        };
        if !bucket.entries().any(is_rival) {
            Verification::Early
        } else if Coverage::of(bucket).is_blocked_by(contact) {
            Verification::After(STAND_IN_TIME)
        } else {
            Verification::InTurn
        }
    }

    fn learns_from_lookups(&self) -> bool {
        true
    }

    fn probe_delay(&self) -> Duration {
        coverage::PROBE_DELAY
    }

    fn wants_refresh(&self, bucket: &Bucket) -> bool {
        coverage::wants_refresh(bucket, || {
            let coverage = Coverage::of(bucket);
            coverage.gaps().next().is_some() && (!bucket.is_full() || coverage.spare().is_some())
        })
    }

    fn refresh(&mut self, bucket: &Bucket, random: &mut Random) -> Refresh {
        let (coverage, anywhere) = (Coverage::of(bucket), bucket.random_distance(random));
        let gap = random.choose(coverage.gaps());
        coverage.refresh(gap.map_or(anywhere, |gap| bucket.with_sub_prefix(anywhere, gap)), random)
    }

    fn fill_ideal(&self, bucket: &mut IdealBucket) -> Result<(), NoIdealBucket> {
        bucket.sub_prefixes().for_each(|sub_prefix| bucket.add_one(sub_prefix));
        Ok(())
    }
}
