//! Defines a neighbour-selection scheme, and prints its gain with and without churn.
//!
//! ```sh
//! cargo run --release --example custom_scheme
//! ```

use std::time::Duration;

use kadscope::experiment::{Error, Simulation};
use kadscope::selection::{
    Admission, Bucket, Entry, IdealBucket, NoIdealBucket, Scheme, Standard, State,
};

/// A newcomer that fills a gap takes the slot of an unverified contact that fills none.
#[derive(Clone)]
struct FillGaps;

impl Scheme for FillGaps {
    fn name(&self) -> &str {
        "fill-gaps"
    }

    fn admit(&mut self, bucket: &Bucket, newcomer: &Entry) -> Admission {
        let sub_prefix = |entry: &Entry| bucket.sub_prefix(entry.distance);
        let sharing = |entry| bucket.entries().filter(|it| sub_prefix(it) == entry).count();
        if !bucket.is_full() || sharing(sub_prefix(newcomer)) > 0 {
            return Admission::Accept;
        }
        let is_spare = |it: &Entry| it.state != State::Verified && sharing(sub_prefix(it)) > 1;
        bucket.entries().find(is_spare).map_or(Admission::Reject, |it| Admission::Replace(it.id))
    }

    /// Without churn, each bucket is drawn as the scheme would like it to be.
    fn fill_ideal(&self, bucket: &mut IdealBucket) -> Result<(), NoIdealBucket> {
        bucket.sub_prefixes().for_each(|sub_prefix| bucket.add_one(sub_prefix));
        Ok(())
    }
}

fn main() -> Result<(), Error> {
    let minutes = |count: u64| Duration::from_secs(60 * count);
    let without_churn = Simulation::new(10_000).scheme(Standard).scheme(FillGaps).run()?;
    let with_churn = Simulation::new(2000)
        .scheme(Standard)
        .scheme(FillGaps)
        .churn(Duration::from_secs(10_000))
        .lookup_interval(minutes(10))
        .warmup(minutes(60))
        .runs(3)
        .run()?;

    println!("{without_churn}\n{with_churn}");
    for (setting, result) in [("without churn", without_churn), ("with churn", with_churn)] {
        if let Some(gain) = result.gain("fill-gaps", "standard") {
            println!("Hops saved {setting}: {gain}");
        }
    }
    Ok(())
}
