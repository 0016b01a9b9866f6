//! Rows as CSV and as JSON Lines.

use std::io::Write;
use std::time::{Duration, UNIX_EPOCH};

use anyhow::{Result, ensure};

use super::{Column, Sink, Value};

/// The start of the year 10000, which RFC 3339 cannot express.
const END_OF_TIME: Duration = Duration::from_secs(253_402_300_800);

pub struct CsvSink<W>(W);

impl<W: Write> CsvSink<W> {
    pub fn new(mut out: W, columns: &[Column]) -> Result<Self> {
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

pub struct JsonLinesSink<W> {
    out: W,
    /// What precedes each value: a brace or comma, and the key.
    keys: Vec<String>,
}

impl<W: Write> JsonLinesSink<W> {
    pub fn new(out: W, columns: &[Column]) -> Self {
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
        Value::Integer(number) => write!(out, "{number}")?,
        Value::Float(number) => write!(out, "{number:?}")?,
        Value::Flag(flag) => write!(out, "{flag}")?,
        Value::Time(time) => {
            ensure!(time < END_OF_TIME, "the crawl holds a time beyond the year 9999");
            write!(out, "{}", humantime::format_rfc3339_millis(UNIX_EPOCH + time))?;
        }
    }
    Ok(())
}
