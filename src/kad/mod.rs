//! The diversity degree, and the table designs that the paper compares.

// Within the crate it also holds what the node, the crawler, the replay and the model share:
// table layouts, lookup traces and hop counts, flood limits and the tolerance zone.

pub(crate) mod diversity;
pub(crate) mod envelope;
pub(crate) mod flood;

pub(crate) mod population;

mod design;
mod expiring_map;
mod hop_counts;
mod layout;
mod nearest;
mod scheme_name;
mod shape;
mod tolerance;
mod trace;

pub(crate) use design::{Design, Parallelism};
pub use diversity::diversity_degree;
pub(crate) use expiring_map::ExpiringMap;
pub(crate) use hop_counts::HopCounts;
pub use layout::System;
pub(crate) use layout::{Layout, Region};
pub(crate) use nearest::extend_nearest;
pub(crate) use scheme_name::{BALANCED, BadName, DIVERSE, FULLER, PROXIMITY, STANDARD, SchemeName};
pub(crate) use shape::Shape;
pub(crate) use tolerance::in_tolerance_zone;
pub(crate) use trace::{LookupRecord, Trace};
