//! The routing table: its layouts, the schemes that choose its contacts, and their diversity.

mod addresses;
mod bucket;
pub mod diversity;
mod entry;
mod layout;
mod patience;
mod scheme;
mod table;

#[cfg(test)]
mod tests;

pub use addresses::same_subnet;
pub use entry::{Entry, Sighting};
pub use layout::{Layout, Region, System};
pub use scheme::Scheme;
pub use table::Table;
