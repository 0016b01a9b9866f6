//! Reads a log, up to a torn last line.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{BufRead, BufReader, Read};
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};

use super::{FILE_NAME, FORMAT, Line, MAX_HOPS, MAX_LINE_BYTES, Settings, VERSION};
use crate::node::measure::{LookupRecord, Record, Sample};
use crate::routing::Scheme;

/// What a log holds: the last attempt at each run.
#[derive(Clone, Debug, PartialEq)]
pub struct Measurement {
    pub settings: Settings,
    pub runs: BTreeMap<(Scheme, u32), Run>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Run {
    pub lookups: Vec<LookupRecord>,
    pub samples: Vec<Sample>,
    pub finished: bool,
}

impl Measurement {
    /// Reads the log in `dir`, even while it is being written.
    pub fn read(dir: &Path) -> Result<Self> {
        let path = dir.join(FILE_NAME);
        let read = || anyhow::Ok(parse(&File::open(&path)?)?.0);
        read().with_context(|| format!("cannot read {}", path.display()))
    }

    pub fn is_finished(&self, scheme: Scheme, run: u32) -> bool {
        self.runs.get(&(scheme, run)).is_some_and(|run| run.finished)
    }

    fn from_header(line: &[u8]) -> Result<Self> {
        let line = line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(line);
        let header: serde_json::Value = serde_json::from_slice(line).unwrap_or_default();
        ensure!(header["format"] == FORMAT, "not the header of a measurement log");
        let version = &header["version"];
        ensure!(*version == VERSION, "format version {version}, but this program reads {VERSION}");
        Ok(Self { settings: serde_json::from_value(header)?, runs: BTreeMap::new() })
    }

    fn add(&mut self, Line { scheme, run: number, record }: Line) -> Result<()> {
        let name = scheme.name();
        ensure!(
            self.settings.schemes.contains(&scheme) && (1..=self.settings.runs).contains(&number),
            "the header plans no run {number} of {name}"
        );
        ensure!(!self.is_finished(scheme, number), "run {number} of {name} has already ended");
        match (record.into_owned(), self.runs.get_mut(&(scheme, number))) {
            (Record::Start { .. }, _) => _ = self.runs.insert((scheme, number), Run::default()),
            (_, None) => bail!("run {number} of {name} has not started"),
            (Record::Lookup(lookup), Some(run)) => {
                ensure!(lookup.hops.unwrap_or(0) <= MAX_HOPS, "more than {MAX_HOPS} hops");
                run.lookups.push(lookup);
            }
            (Record::Sample(sample), Some(run)) => run.samples.push(sample),
            (Record::End, Some(run)) => run.finished = true,
        }
        Ok(())
    }
}

/// The part of a log before any torn last line.
pub(super) struct Intact {
    pub bytes: u64,
    pub ends_line: bool,
}

pub(super) fn parse(file: &File) -> Result<(Measurement, Intact)> {
    let mut reader = BufReader::new(file);
    let mut measurement: Option<Measurement> = None;
    let mut intact = Intact { bytes: 0, ends_line: true };
    let mut line = Vec::new();
    for number in 1_u64.. {
        line.clear();
        let length = reader.by_ref().take(MAX_LINE_BYTES as u64).read_until(b'\n', &mut line)?;
        ensure!(length < MAX_LINE_BYTES, "line {number}: longer than {} MiB", MAX_LINE_BYTES >> 20);
        let ends_line = line.ends_with(b"\n");
        let outcome = match &mut measurement {
            _ if length == 0 => break,
            _ if line.trim_ascii().is_empty() => Ok(()),
            None => Measurement::from_header(&line).map(|new| measurement = Some(new)),
            Some(measurement) => match serde_json::from_slice(&line) {
                Ok(line) => measurement.add(line),
                Err(_) if !ends_line => break,
                Err(error) => Err(error).context("not a record"),
            },
        };
        outcome.with_context(|| format!("line {number}"))?;
        intact = Intact { bytes: intact.bytes + length as u64, ends_line };
        if !ends_line {
            break;
        }
    }
    Ok((measurement.context("the file is empty")?, intact))
}
