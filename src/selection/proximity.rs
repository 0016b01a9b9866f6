//! The paper's future work: diversity first, and round trips second.

use std::time::Duration;

use super::coverage::{self, Coverage, is_sparse};
use super::{
    Admission, Bucket, Diverse, Entry, IdealBucket, NoIdealBucket, Random, Refresh, Scheme, State,
    Verification,
};

/// One reply lists several nodes for one gap, and one hello is enough for it.
const VERIFICATION_TIME: Duration = Duration::from_secs(5);

/// A contact gives way only if its round trip is this many times the newcomer's.
const MIN_SPEEDUP: f64 = 1.3;
/// An older contact never gives way for speed, so fast attackers cannot take over a settled table.
const PROTECTED_AGE: Duration = Duration::from_secs(3600);

/// Like [`Diverse`], but it also replaces a live contact: a redundant one to fill a gap, or a slow
/// one by a faster. The newcomer must first have answered a request of ours.
#[derive(Clone, Debug, Default)]
pub struct Proximity {
    /// The bucket, the sub-prefix and the time of the latest hellos to newcomers.
    verifying: Vec<(u32, u32, Duration)>,
}

impl Proximity {
    fn verify(&mut self, bucket: &Bucket, newcomer: &Entry) -> Admission {
        let (now, gap) = (bucket.now(), (bucket.key(), bucket.sub_prefix(newcomer.distance)));
        self.verifying.retain(|&(.., since)| now - since < VERIFICATION_TIME);
        if self.verifying.iter().any(|&(key, sub_prefix, _)| (key, sub_prefix) == gap) {
            return Admission::Reject;
        }
        self.verifying.push((gap.0, gap.1, now));
        Admission::Verify
    }
}

impl Scheme for Proximity {
    fn name(&self) -> &str {
        "proximity"
    }

    fn admit(&mut self, bucket: &Bucket, newcomer: &Entry) -> Admission {
        if !bucket.is_full() {
            return Admission::Accept;
        }
        if is_sparse(bucket) {
            return Diverse.admit(bucket, newcomer);
        }
        let coverage = Coverage::of(bucket);
        // Only an answer to a request of ours has a round trip. A stranger's hello has none.
        let round_trip = newcomer.round_trip.filter(|_| newcomer.state == State::Verified);
        let slowness = |entry: &Entry| entry.round_trip.unwrap_or(Duration::MAX);
        let replaced = if coverage.is_filled_by(newcomer) {
            let redundant = bucket.entries().filter(|entry| coverage.is_redundant(entry));
            match (coverage.spare(), round_trip) {
                (Some(spare), _) => Some(spare),
                (None, Some(_)) => redundant.max_by_key(slowness),
                (None, None) => return self.verify(bucket, newcomer),
            }
        } else if let Some(round_trip) = round_trip {
            let own = bucket.sub_prefix(newcomer.distance);
            let is_slower = |entry: &Entry| {
                (bucket.sub_prefix(entry.distance) == own || coverage.is_redundant(entry))
                    && entry.age < PROTECTED_AGE
                    && entry
                        .round_trip
                        .is_some_and(|theirs| theirs > round_trip.mul_f64(MIN_SPEEDUP))
            };
            let silent = bucket.entries().find(|entry| entry.state == State::Silent);
            silent.or_else(|| bucket.entries().filter(is_slower).max_by_key(slowness))
        } else {
            None
        };
        replaced.map_or(Admission::Reject, |entry| Admission::Replace(entry.id))
    }

    fn verification(&self, bucket: &Bucket, contact: &Entry) -> Verification {
        // It can replace a verified contact too, so none needs to wait.
        match Diverse.verification(bucket, contact) {
            Verification::Early => Verification::Early,
            _ if contact.round_trip.is_some() => Verification::Early,
            _ => Verification::InTurn,
        }
    }

    fn learns_from_lookups(&self) -> bool {
        true
    }

    fn probe_delay(&self) -> Duration {
        coverage::PROBE_DELAY
    }

    /// Unlike `diverse`, it can always make room for a gap.
    fn wants_refresh(&self, bucket: &Bucket) -> bool {
        coverage::wants_refresh(bucket, || Coverage::of(bucket).gaps().next().is_some())
    }

    fn refresh(&mut self, bucket: &Bucket, random: &mut Random) -> Refresh {
        Diverse.refresh(bucket, random)
    }

    /// The simulation without churn has no round trips.
    fn fill_ideal(&self, bucket: &mut IdealBucket) -> Result<(), NoIdealBucket> {
        Diverse.fill_ideal(bucket)
    }
}
