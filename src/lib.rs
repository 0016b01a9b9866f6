//! Measuring eMule's KAD network.

pub mod files;
pub mod id;
pub mod wire;

mod routing;

mod crawl;

mod store;
