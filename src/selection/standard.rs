//! eMule's scheme.

use super::{IdealBucket, NoIdealBucket, Scheme};

/// eMule's scheme: a free slot goes to whoever comes first, and nobody is replaced.
#[derive(Clone, Copy, Debug, Default)]
pub struct Standard;

impl Scheme for Standard {
    fn name(&self) -> &str {
        "standard"
    }

    /// The paper takes eMule's bucket to be a uniform sample.
    fn fill_ideal(&self, _: &mut IdealBucket) -> Result<(), NoIdealBucket> {
        Ok(())
    }
}
