//! What the node, the crawler, the replay and the model share: table layouts, the diversity
//! degree, lookup traces and hop counts, flood limits and the tolerance zone.

pub mod diversity;
pub mod envelope;
pub mod flood;

mod design;
mod hop_counts;
mod layout;
mod scheme_name;
mod tolerance;
mod trace;

pub use design::{Design, Parallelism};
pub use hop_counts::HopCounts;
pub use layout::{Layout, Region, System};
pub use scheme_name::{BALANCED, BadName, DIVERSE, STANDARD, SchemeName};
pub use tolerance::in_tolerance_zone;
pub use trace::{LookupRecord, Trace};
