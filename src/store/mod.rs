//! The crawl database, its exports, and where a result came from.

pub mod export;

mod buckets;
mod import;
mod info;
mod measurement;
mod provenance;
mod reader;
mod schema;
mod table_blob;
mod writer;

#[cfg(test)]
pub mod fixture;
#[cfg(test)]
mod tests;

pub use buckets::{BUCKET_CAPACITY, Bucket, Prefixes};
pub use import::import_capture;
pub use info::{CrawlInfo, CrawlTotals, Ending};
pub use measurement::{Measurement, MeasurementLog, Run, Settings};
pub use provenance::{Provenance, Source};
pub use reader::CrawlReader;
pub use schema::{Named, UNASKED, is_database};
pub use writer::CrawlWriter;
