//! Streams a crawl as rows for other tools.

mod parquet;
mod rows;
mod status;
mod text;

#[cfg(test)]
mod tests;

use std::fs::{self, File};
use std::io::{BufWriter, Write};
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, ensure};

use self::parquet::ParquetSink;
pub use self::status::{Classifier, Status};
use self::text::{CsvSink, JsonLinesSink};
use super::{CrawlReader, is_database};

/// What a row stands for.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, strum::EnumMessage, strum::IntoStaticStr, strum::VariantArray,
)]
#[strum(serialize_all = "lowercase")]
pub enum Rows {
    /// A row per peer: its address, and how its visit ended
    Nodes,
    /// A row per entry of a routing table
    Edges,
    /// A row per level-4 bucket: its size and diversity degree
    Buckets,
}

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, strum::EnumMessage, strum::IntoStaticStr, strum::VariantArray,
)]
#[strum(serialize_all = "lowercase")]
pub enum Format {
    Csv,
    Jsonl,
    Parquet,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Addresses {
    Pseudonyms,
    Raw,
}

/// An export. Its memory grows with the crawl's peers, but not with their tables.
pub struct Export<'a> {
    pub crawl: &'a CrawlReader,
    pub rows: Rows,
    pub format: Format,
    pub addresses: Addresses,
}

impl Export<'_> {
    pub fn write(&self, out: impl Write + Send) -> Result<()> {
        let peers = self.crawl.peers()?;
        let mut out = BufWriter::with_capacity(1 << 16, out);
        let columns = rows::columns(self.rows);
        let mut sink: Box<dyn Sink> = match self.format {
            Format::Csv => Box::new(CsvSink::new(&mut out, columns)?),
            Format::Jsonl => Box::new(JsonLinesSink::new(&mut out, columns)),
            Format::Parquet => Box::new(ParquetSink::new(&mut out, columns, self.crawl)?),
        };
        match self.rows {
            Rows::Nodes => rows::nodes(self.crawl, &peers, self.addresses, &mut *sink)?,
            Rows::Edges => rows::edges(self.crawl, &peers, &mut *sink)?,
            Rows::Buckets => rows::buckets(self.crawl, &peers, &mut *sink)?,
        }
        sink.finish()?;
        Ok(out.flush()?)
    }

    /// Writes a file, which gets its name only once it is complete.
    pub fn save(&self, path: &Path) -> Result<()> {
        self.try_save(path).with_context(|| format!("cannot export to {}", path.display()))
    }

    fn try_save(&self, path: &Path) -> Result<()> {
        if let Ok(existing) = path.symlink_metadata() {
            ensure!(!is_database(path), "that would overwrite a database");
            if !existing.is_file() {
                // Renaming would replace the link, pipe or device instead of writing to it.
                return self.write(File::create(path)?);
            }
        }
        let partial = path.with_added_extension(format!("{}.partial", std::process::id()));
        self.write(File::create(&partial)?)
            .and_then(|()| Ok(fs::rename(&partial, path)?))
            .inspect_err(|_| drop(fs::remove_file(&partial)))
    }
}

/// A column's name and type. Any column may hold nulls.
type Column = (&'static str, Kind);

#[derive(Clone, Copy)]
enum Kind {
    Text,
    Integer,
    Float,
    Flag,
    Time,
}

#[derive(Clone, Copy)]
enum Value<'a> {
    Null,
    /// An ID, an address or a fixed name: never free text, so no format has to quote it.
    Text(&'a str),
    Integer(u32),
    Float(f64),
    Flag(bool),
    /// Since the Unix epoch.
    Time(Duration),
}

/// A file format.
trait Sink {
    /// Takes one value per column, each null or of its column's kind.
    fn row(&mut self, values: &[Value]) -> Result<()>;

    fn finish(self: Box<Self>) -> Result<()> {
        Ok(())
    }
}
