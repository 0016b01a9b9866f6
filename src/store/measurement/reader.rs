//! Reads a log, up to a torn last line.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{BufRead, BufReader, Read};
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};

use super::{FILE_NAME, FORMAT, Line, MAX_HOPS, MAX_LINE_BYTES, Settings, VERSION};
use crate::id::Id;
use crate::kad::{LookupRecord, SchemeName};
use crate::node::measure::{Exclusion, Gap, Record, Sample};

/// What a log holds: the last attempt at each run.
#[derive(Clone, Debug, PartialEq)]
pub struct Measurement {
    pub settings: Settings,
    pub runs: BTreeMap<(SchemeName, u32), Run>,
    /// Lookups begun in earlier attempts at runs that then started over.
    pub superseded_lookups: u64,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Run {
    pub id: Option<Id>,
    /// Which of the measurement's addresses it used, from 1.
    pub lane: Option<u32>,
    /// When its warm-up began, since the Unix epoch.
    pub time: Option<f64>,
    pub lookups: Vec<LookupRecord>,
    pub excluded: Vec<(Exclusion, LookupRecord)>,
    pub gaps: Vec<Gap>,
    pub samples: Vec<Sample>,
    pub finished: bool,
}

impl Run {
    /// Its keyword lookups, whatever became of them.
    pub fn begun(&self) -> u64 {
        let sampled = self.samples.last().map_or(0, |sample| sample.begun.min(u32::MAX.into()));
        sampled.max(self.logged())
    }

    /// Lookups that were under way when the program crashed.
    pub fn unlogged(&self) -> u64 {
        self.begun() - self.logged()
    }

    fn logged(&self) -> u64 {
        (self.lookups.len() + self.excluded.len()) as u64
    }
}

impl Measurement {
    /// Reads the log in `dir`, even while it is being written.
    pub fn read(dir: &Path) -> Result<Self> {
        let path = dir.join(FILE_NAME);
        let read = || anyhow::Ok(parse(&File::open(&path)?)?.0);
        read().with_context(|| format!("cannot read {}", path.display()))
    }

    pub fn is_finished(&self, scheme: SchemeName, run: u32) -> bool {
        self.runs.get(&(scheme, run)).is_some_and(|run| run.finished)
    }

    fn from_header(line: &[u8]) -> Result<Self> {
        let line = line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(line);
        let header: serde_json::Value = serde_json::from_slice(line).unwrap_or_default();
        ensure!(header["format"] == FORMAT, "not the header of a measurement log");
        let version = &header["version"];
        ensure!(
            version.as_u64().is_some_and(|version| (1..=VERSION).contains(&version)),
            "format version {version}, but this program reads 1 to {VERSION}"
        );
        let settings = serde_json::from_value(header)?;
        Ok(Self { settings, runs: BTreeMap::new(), superseded_lookups: 0 })
    }

    /// Version 1 logged no lanes: side by side, each scheme kept to one address.
    fn lane_in_version_1(&self, scheme: SchemeName) -> Option<u32> {
        let Settings { schemes, side_by_side, network, .. } = &self.settings;
        let place = schemes.iter().position(|&other| *side_by_side && other == scheme);
        network.is_none().then_some(place.unwrap_or(0) as u32 + 1)
    }

    fn add(&mut self, Line { scheme, run: number, record }: Line) -> Result<()> {
        let name = scheme.name();
        ensure!(
            self.settings.schemes.contains(&scheme) && (1..=self.settings.runs).contains(&number),
            "the header plans no run {number} of {name}"
        );
        ensure!(!self.is_finished(scheme, number), "run {number} of {name} has already ended");
        match (record.into_owned(), self.runs.get_mut(&(scheme, number))) {
            (Record::Start { id, lane, time }, _) => {
                let lane = lane.or_else(|| self.lane_in_version_1(scheme));
                let run = Run { id: Some(id), lane, time, ..Run::default() };
                let earlier = self.runs.insert((scheme, number), run);
                self.superseded_lookups += earlier.map_or(0, |run| run.begun());
            }
            (_, None) => bail!("run {number} of {name} has not started"),
            (Record::Lookup(lookup), Some(run)) => {
                ensure!(lookup.hops.unwrap_or(0) <= MAX_HOPS, "more than {MAX_HOPS} hops");
                run.lookups.push(lookup);
            }
            (Record::Excluded { reason, lookup }, Some(run)) => run.excluded.push((reason, lookup)),
            (Record::Gap(gap), Some(run)) => run.gaps.push(gap),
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
