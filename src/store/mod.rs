//! Reads the crawls that `kad-crawler crawl` stores: their peers, tables and level-4 buckets.
//!
//! Start with [`Crawl::open`]. `examples/read_crawl.rs` is a complete program.
//!
//! ```no_run
//! let crawl = kadscope::store::Crawl::open("monday")?;
//! let mut full = 0;
//! crawl.for_each_table(|table| full += table.whole_buckets().filter(|b| b.size == 10).count())?;
//! println!("{full} full buckets; source: {}", crawl.source().label());
//! # Ok::<(), kadscope::store::Error>(())
//! ```

// Within the crate it also writes and exports crawls, and keeps the measurement log.

pub(crate) mod export;
pub(crate) mod monitor;
pub(crate) mod profile;

mod buckets;
mod database;
mod import;
mod measurement;
mod provenance;
mod reader;
mod schema;
mod stored_crawl;
mod table_blob;
mod writer;

#[cfg(test)]
pub(crate) mod fixture;
#[cfg(test)]
mod tests;

pub use buckets::Bucket;
pub use export::Status;
pub use provenance::Source;
pub use stored_crawl::{Crawl, Peer, Table};

pub use crate::error::Error;

pub(crate) use buckets::{BUCKET_CAPACITY, Prefixes};
pub(crate) use database::is_database;
pub(crate) use import::import_capture;
pub(crate) use measurement::{Measurement, MeasurementLog, Run, Settings};
pub(crate) use provenance::Provenance;
pub(crate) use reader::CrawlReader;
pub(crate) use schema::{CrawlInfo, CrawlTotals, Ending, Named, UNASKED};
pub(crate) use writer::CrawlWriter;
