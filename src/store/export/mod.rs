//! Streams a crawl, a monitor or a measurement as rows for other tools.

mod addresses;
mod measurement;
mod monitor;
mod parquet;
mod rows;
mod status;

#[cfg(test)]
mod tests;

use std::fs::{self, File};
use std::io::{BufWriter, Write};
use std::path::Path;
use std::time::{Duration, UNIX_EPOCH};

use anyhow::{Context, Result, bail, ensure};

pub use self::addresses::{AddressNames, Addresses};
pub use self::measurement::MeasurementRows;
pub use self::monitor::MonitorExport;
use self::parquet::ParquetSink;
pub use self::status::{Classifier, Status};
use super::{CrawlReader, Provenance, is_database};
use crate::files::escape::{escape_formula, printable_json};
use crate::files::geoip::GeoIp;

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
    /// A row per session that a monitor saw
    Sessions,
    /// A row per round of a monitor: who was online, came and went
    Rounds,
}

impl Rows {
    pub fn are_of_monitor(self) -> bool {
        matches!(self, Self::Sessions | Self::Rounds)
    }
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

/// An export. Its memory grows with the crawl's peers, but not with their tables.
pub struct Export<'a> {
    pub crawl: &'a CrawlReader,
    pub rows: Rows,
    pub format: Format,
    pub addresses: Addresses,
    /// Adds each peer's country and autonomous system to the nodes.
    pub geoip: Option<&'a GeoIp>,
}

impl Export<'_> {
    pub fn write(&self, out: impl Write + Send) -> Result<()> {
        let peers = self.crawl.peers()?;
        let columns = rows::columns(self.rows, self.geoip.is_some());
        let Self { crawl, addresses, geoip, .. } = *self;
        write(out, self.format, &columns, &crawl.info().provenance, |sink| match self.rows {
            Rows::Nodes => rows::nodes(crawl, &peers, addresses, geoip, sink),
            Rows::Edges => rows::edges(crawl, &peers, sink),
            Rows::Buckets => rows::buckets(crawl, &peers, sink),
            Rows::Sessions | Rows::Rounds => bail!("only a monitor has such rows"),
        })
    }
}

fn write(
    out: impl Write + Send,
    format: Format,
    columns: &[Column],
    provenance: &Provenance,
    fill: impl FnOnce(&mut dyn Sink) -> Result<()>,
) -> Result<()> {
    let mut out = BufWriter::with_capacity(1 << 16, out);
    let mut sink: Box<dyn Sink> = match format {
        Format::Csv => Box::new(CsvSink::new(&mut out, columns)?),
        Format::Jsonl => Box::new(JsonLinesSink::new(&mut out, columns)),
        Format::Parquet => Box::new(ParquetSink::new(&mut out, columns, provenance)?),
    };
    fill(&mut *sink)?;
    sink.finish()?;
    Ok(out.flush()?)
}

/// Writes an export to a file, which gets its name only once it is complete.
pub fn save(path: &Path, write: impl FnOnce(File) -> Result<()>) -> Result<()> {
    try_save(path, write).with_context(|| format!("cannot export to {}", path.display()))
}

fn try_save(path: &Path, write: impl FnOnce(File) -> Result<()>) -> Result<()> {
    if let Ok(existing) = path.symlink_metadata() {
        ensure!(!is_database(path), "that would overwrite a database");
        if !existing.is_file() {
            // Renaming would replace the link, pipe or device instead of writing to it.
            return write(File::create(path)?);
        }
    }
    let partial = path.with_added_extension(format!("{}.partial", std::process::id()));
    write(File::create(&partial)?)
        .and_then(|()| Ok(fs::rename(&partial, path)?))
        .inspect_err(|_| drop(fs::remove_file(&partial)))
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
    /// Any text, such as a name from a database.
    FreeText(&'a str),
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

/// The start of the year 10000, which RFC 3339 cannot express.
const END_OF_TIME: Duration = Duration::from_secs(253_402_300_800);

struct CsvSink<W>(W);

impl<W: Write> CsvSink<W> {
    fn new(mut out: W, columns: &[Column]) -> Result<Self> {
        let names: Vec<_> = columns.iter().map(|&(name, _)| name).collect();
        writeln!(out, "{}", names.join(","))?;
        Ok(Self(out))
    }
}

impl<W: Write> Sink for CsvSink<W> {
    fn row(&mut self, values: &[Value]) -> Result<()> {
        for (position, &value) in values.iter().enumerate() {
            if position > 0 {
                self.0.write_all(b",")?;
            }
            write_bare(&mut self.0, value)?;
        }
        Ok(self.0.write_all(b"\n")?)
    }
}

struct JsonLinesSink<W> {
    out: W,
    /// What precedes each value: a brace or comma, and the key.
    keys: Vec<String>,
}

impl<W: Write> JsonLinesSink<W> {
    fn new(out: W, columns: &[Column]) -> Self {
        let separators = std::iter::once('{').chain(std::iter::repeat(','));
        let keys = separators.zip(columns).map(|(mark, (name, _))| format!("{mark}\"{name}\":"));
        Self { out, keys: keys.collect() }
    }
}

impl<W: Write> Sink for JsonLinesSink<W> {
    fn row(&mut self, values: &[Value]) -> Result<()> {
        for (key, &value) in self.keys.iter().zip(values) {
            self.out.write_all(key.as_bytes())?;
            match value {
                Value::Null => self.out.write_all(b"null")?,
                Value::FreeText(text) => {
                    self.out.write_all(printable_json(serde_json::to_string(text)?).as_bytes())?;
                }
                Value::Text(_) | Value::Time(_) => {
                    self.out.write_all(b"\"")?;
                    write_bare(&mut self.out, value)?;
                    self.out.write_all(b"\"")?;
                }
                _ => write_bare(&mut self.out, value)?,
            }
        }
        Ok(self.out.write_all(b"}\n")?)
    }
}

fn write_bare(out: &mut impl Write, value: Value) -> Result<()> {
    match value {
        Value::Null => {}
        Value::Text(text) => out.write_all(text.as_bytes())?,
        Value::FreeText(text) => write!(out, "\"{}\"", escape_formula(text).replace('"', "\"\""))?,
        Value::Integer(number) => write!(out, "{number}")?,
        Value::Float(number) => write!(out, "{number:?}")?,
        Value::Flag(flag) => write!(out, "{flag}")?,
        Value::Time(time) => {
            ensure!(time < END_OF_TIME, "the data hold a time beyond the year 9999");
            write!(out, "{}", humantime::format_rfc3339_millis(UNIX_EPOCH + time))?;
        }
    }
    Ok(())
}
