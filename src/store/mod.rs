//! The crawl database, and where a result came from.

mod info;
mod provenance;
mod reader;
mod schema;
mod table_blob;
mod writer;

#[cfg(test)]
pub mod fixture;
#[cfg(test)]
mod tests;

pub use info::{CrawlInfo, CrawlTotals, Ending};
pub use provenance::{Provenance, Source};
pub use reader::CrawlReader;
pub use schema::{FILE_NAME, Named};
pub use writer::CrawlWriter;
