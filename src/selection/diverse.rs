//! The scheme of Salah, Roos and Strufe.

use super::reserve::SlotReserve;
use super::{Admission, Bucket, Entry, IdealBucket, NoIdealBucket, Random, Refresh, Scheme};

/// The paper's scheme: a contact for each sub-prefix of a bucket.
#[derive(Clone, Debug, Default)]
pub struct Diverse(SlotReserve);

impl Scheme for Diverse {
    fn name(&self) -> &str {
        "diverse"
    }

    fn admit(&mut self, bucket: &Bucket, newcomer: &Entry) -> Admission {
        // It fits if it fills a gap, or leaves a slot for each.
        self.0.admit(bucket, newcomer, || {
            let own = bucket.sub_prefix(newcomer.distance);
            bucket.gaps().any(|gap| gap == own) || bucket.gaps().count() < bucket.free_slots()
        })
    }

    fn refresh(&mut self, bucket: &Bucket, random: &mut Random) -> Refresh {
        let anywhere = bucket.random_distance(random);
        let gap = random.choose(bucket.gaps());
        Refresh::at(gap.map_or(anywhere, |gap| bucket.with_sub_prefix(anywhere, gap)))
    }

    fn fill_ideal(&self, bucket: &mut IdealBucket) -> Result<(), NoIdealBucket> {
        bucket.sub_prefixes().for_each(|sub_prefix| bucket.add_one(sub_prefix));
        Ok(())
    }
}
