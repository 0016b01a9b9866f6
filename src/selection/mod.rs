//! Neighbour selection: how a routing table chooses its contacts.
//!
//! A [`Scheme`] makes the choices, and the table does the rest: splitting, probing, verifying and
//! the address limits. The built-in schemes use nothing but what is here. To compare yours with
//! them, see [`experiment`](crate::experiment).
//!
//! ```
//! use kadscope::selection::{Admission, Bucket, Entry, Scheme, State};
//!
//! /// Lets a newcomer take the place of a contact that has missed a probe.
//! #[derive(Clone)]
//! struct Impatient;
//!
//! impl Scheme for Impatient {
//!     fn name(&self) -> &str {
//!         "impatient"
//!     }
//!
//!     fn admit(&mut self, bucket: &Bucket, _newcomer: &Entry) -> Admission {
//!         let silent = bucket.entries().find(|entry| entry.state == State::Silent);
//!         match silent {
//!             Some(entry) if bucket.is_full() => Admission::Replace(entry.id),
//!             _ => Admission::Accept,
//!         }
//!     }
//! }
//! ```

mod balanced;
mod bucket;
mod coverage;
mod diverse;
mod fuller;
mod ideal;
mod proximity;
mod standard;

#[cfg(test)]
mod tests;

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use rand::Rng;
use rand::seq::IteratorRandom;

pub use self::balanced::Balanced;
pub use self::bucket::{Bucket, Entry, State};
pub(crate) use self::bucket::{Context, Entries, Timers};
pub use self::diverse::Diverse;
pub use self::ideal::{IdealBucket, NoIdealBucket, Subtree};
pub use self::proximity::Proximity;
pub use self::standard::Standard;
use crate::id::{Distance, Id};
use crate::kad::SchemeName;

/// The choices of one routing table.
///
/// Derive `Clone`: each node gets a clone of its own, so a scheme may keep state in its fields.
/// Every method but [`name`](Self::name) defaults to what eMule does. For one seed to give one
/// result, read no clock and draw only from the [`Random`] that is passed in.
pub trait Scheme: sealed::CloneScheme + Send + Sync + 'static {
    /// What results and logs call it: 1 to 32 lower-case letters, digits, `-` or `_`.
    fn name(&self) -> &str;

    /// Raise it when the scheme's choices change. A measurement records it, and is not resumed
    /// under another.
    fn revision(&self) -> u32 {
        1
    }

    /// Decides on a contact that the table lacks, and that the address limits allow.
    ///
    /// While the tree is young, `bucket` is the one that the newcomer will be in once the tree
    /// has split. This is called for full buckets too, and very often, so keep it quick.
    fn admit(&mut self, bucket: &Bucket, newcomer: &Entry) -> Admission {
        let _ = (bucket, newcomer);
        Admission::Accept
    }

    /// When a contact that is admitted is verified. No lookup starts from it before that.
    fn verification(&self, bucket: &Bucket, contact: &Entry) -> Verification {
        let _ = (bucket, contact);
        Verification::InTurn
    }

    /// Whether the table learns from every exchange, where eMule counts only hellos.
    ///
    /// A node that answers a lookup is then offered as a verified newcomer, or is spared its next
    /// probe. A contact that leaves a lookup unanswered is probed at once.
    fn learns_from_lookups(&self) -> bool {
        false
    }

    /// How much longer than eMule's one to two hours a contact that has answered waits for its
    /// next probe; at most two hours. That saves messages, and leaves more stale contacts.
    fn probe_delay(&self) -> Duration {
        Duration::ZERO
    }

    /// Whether the bucket should look for contacts now. At most one bucket does so in ten seconds.
    fn wants_refresh(&self, bucket: &Bucket) -> bool {
        bucket.emule_would_refresh()
    }

    /// Says where a bucket that wants a refresh looks, and whom it asks.
    fn refresh(&mut self, bucket: &Bucket, random: &mut Random) -> Refresh {
        Refresh::at(bucket.random_distance(random))
    }

    /// Chooses the contacts that a bucket would hold if the node knew everyone. Slots that are
    /// left free get a uniform sample. Only the simulation without churn needs this.
    fn fill_ideal(&self, bucket: &mut IdealBucket) -> Result<(), NoIdealBucket> {
        let _ = bucket;
        Err(NoIdealBucket)
    }
}

impl fmt::Debug for dyn Scheme {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.name())
    }
}

mod sealed {
    use crate::selection::Scheme;

    /// Implemented for every scheme that is `Clone`.
    pub trait CloneScheme {
        /// A copy for one node.
        fn clone_scheme(&self) -> Box<dyn Scheme>;
    }

    impl<S: Scheme + Clone> CloneScheme for S {
        fn clone_scheme(&self) -> Box<dyn Scheme> {
            Box::new(self.clone())
        }
    }
}

/// The schemes that the programs offer, each with a line for their help.
pub(crate) fn built_in() -> [(Arc<dyn Scheme>, &'static str); 5] {
    [
        (Arc::new(Standard), "eMule's: whoever comes first"),
        (Arc::new(Diverse), "The paper's: a contact for each sub-prefix"),
        (Arc::new(Balanced), "All contacts spread evenly, at every depth"),
        (Arc::new(Proximity::default()), "Diversity first, then short round trips"),
        (Arc::new(fuller::Fuller), "A control: the upkeep of diverse, without its choices"),
    ]
}

/// The scheme of one of the built-in names.
pub(crate) fn named(name: SchemeName) -> Arc<dyn Scheme> {
    built_in().into_iter().find(|(scheme, _)| scheme.name() == name.name()).expect("built in").0
}

/// What becomes of a newcomer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Admission {
    /// It takes a free slot, if there is one.
    Accept,
    /// It is turned away.
    Reject,
    /// It takes the slot of the entry with this ID. It is turned away if there is no such entry.
    Replace(Id),
    /// It is sent a hello. If it answers, it is offered again, verified and with a round trip. A
    /// newcomer that has just sent a hello itself is turned away.
    Verify,
}

/// When a new contact must prove that it is there.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Verification {
    /// By a hello at once, or by its answer to a lookup.
    Early,
    /// As in eMule, which probes one contact a minute in each bucket.
    InTurn,
    /// In its first turn after this long, which may be up to two hours.
    After(Duration),
}

/// A request for fresh contacts. It ends at the first reply, whose contacts become newcomers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Refresh {
    /// The distance from the own ID of the target that is asked for.
    pub target: Distance,
    /// The verified contact nearest to this distance is asked; if it is silent, the next one.
    pub ask_near: Distance,
}

impl Refresh {
    /// Asks the contact nearest to the target, as eMule does. It lists a cluster at the target.
    pub fn at(target: Distance) -> Self {
        Self { target, ask_near: target }
    }

    /// Asks the contact nearest to this distance instead. One near the own ID has the same
    /// buckets as we do, so its reply spans the target's whole bucket.
    #[must_use]
    pub fn asking_near(self, distance: Distance) -> Self {
        Self { ask_near: distance, ..self }
    }
}

/// Random numbers that follow from the seed of the run.
#[derive(Debug)]
pub struct Random(pub(crate) crate::random::Random);

impl Random {
    /// 128 random bits.
    pub fn bits(&mut self) -> u128 {
        self.0.random()
    }

    /// True with this probability.
    pub fn chance(&mut self, probability: f64) -> bool {
        probability > 0.0 && self.0.random_bool(probability.min(1.0))
    }

    /// One of the items, each as likely as the others; `None` if there are none.
    pub fn choose<T>(&mut self, items: impl IntoIterator<Item = T>) -> Option<T> {
        items.into_iter().choose(&mut self.0)
    }
}
