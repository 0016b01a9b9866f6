//! The log of a measurement: a header line, then a line per record.
//!
//! It is only appended to, and read up to a torn last line, so a crash leaves it readable.

mod pool;

#[cfg(test)]
mod tests;

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::fs::{self, File, TryLockError};
use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use md4::{Digest, Md4};
use serde::{Deserialize, Serialize};

use super::Provenance;
use crate::id::Id;
use crate::kad::{LookupRecord, SchemeName};
use crate::node::measure::{Exclusion, Gap, Plan, Record, Sample};
use crate::selection::{self, Scheme};

const FILE_NAME: &str = "measurement.jsonl";
const FORMAT: &str = "kadscope-measurement";
/// Version 2 added the line types `excluded` and `gap`, and the revisions of the schemes.
const VERSION: u64 = 2;
const MAX_LINE_BYTES: usize = 4 << 20;
const MAX_HOPS: u32 = 1000;

/// What a measurement set out to do.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Settings {
    pub provenance: Provenance,
    pub schemes: Vec<SchemeName>,
    /// A header that names none for a scheme means revision 1.
    #[serde(default)]
    pub revisions: BTreeMap<SchemeName, u32>,
    pub runs: u32,
    pub keywords: u32,
    pub keywords_digest: String,
    pub interval_seconds: f64,
    pub warmup_seconds: f64,
    pub side_by_side: bool,
    /// The generated network's parameters, in words.
    pub network: Option<String>,
}

impl Settings {
    /// For schemes that take turns in a real network. The built-in ones get today's revisions.
    pub fn new(provenance: Provenance, schemes: &[SchemeName], runs: u32, plan: &Plan) -> Self {
        let targets = plan.keywords.iter().map(|keyword| keyword.target.to_wire());
        let digest = targets.fold(Md4::new(), Digest::chain_update).finalize();
        Self {
            provenance,
            schemes: schemes.into(),
            revisions: (schemes.iter())
                .map(|&scheme| (scheme, Self::built_in_revision(scheme).unwrap_or(1)))
                .collect(),
            runs,
            keywords: plan.keywords.len() as u32,
            keywords_digest: Id::from_hash(digest.into()).to_string(),
            interval_seconds: plan.interval.as_secs_f64(),
            warmup_seconds: plan.warmup.as_secs_f64(),
            side_by_side: false,
            network: None,
        }
    }

    /// Takes the revisions from the schemes themselves, which need not be built in.
    pub fn with_revisions_of(self, schemes: &[Arc<dyn Scheme>]) -> Self {
        let named = |of: &Arc<dyn Scheme>| Some((of.name().parse().ok()?, of.revision()));
        Self { revisions: schemes.iter().filter_map(named).collect(), ..self }
    }

    pub fn revision(&self, scheme: SchemeName) -> u32 {
        self.revisions.get(&scheme).copied().unwrap_or(1)
    }

    /// The nodes online in the generated network. Every version began its description with them.
    pub fn generated_size(&self) -> Option<u64> {
        self.network.as_ref()?.split_once(" nodes online")?.0.parse().ok()
    }

    /// This program's revision of a scheme, if it has one of that name.
    pub fn built_in_revision(name: SchemeName) -> Option<u32> {
        let mut schemes = selection::built_in().into_iter().map(|(scheme, _)| scheme);
        schemes.find(|scheme| scheme.name() == name.name()).map(|scheme| scheme.revision())
    }
}

#[derive(Serialize)]
struct Header<'a> {
    format: &'a str,
    version: u64,
    #[serde(flatten)]
    settings: &'a Settings,
}

#[derive(Serialize, Deserialize)]
struct Line<'a> {
    scheme: SchemeName,
    run: u32,
    #[serde(flatten)]
    record: Cow<'a, Record>,
    /// On a `start` line, if the run's generated network is not the header's.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    network: Option<String>,
}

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
    /// When its warm-up began, since the Unix epoch. Only runs of kadscope 0.1.0 lack it.
    pub time: Option<f64>,
    /// Its generated network, if that is not the one in the settings.
    pub network: Option<String>,
    pub lookups: Vec<LookupRecord>,
    pub excluded: Vec<(Exclusion, LookupRecord)>,
    pub gaps: Vec<Gap>,
    pub samples: Vec<Sample>,
    pub finished: bool,
}

impl Run {
    /// Whether both runs were made by the same client, in the same kind of network.
    pub fn is_comparable_with(&self, other: &Self) -> bool {
        self.time.is_some() == other.time.is_some() && self.network == other.network
    }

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
    /// Reads a log or the one in a folder, even while it is being written.
    pub fn read(path: &Path) -> Result<Self> {
        let path = if path.is_file() { path.into() } else { path.join(FILE_NAME) };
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
        let mut settings: Settings = serde_json::from_value(header)?;
        settings.revisions =
            settings.schemes.iter().map(|&scheme| (scheme, settings.revision(scheme))).collect();
        Ok(Self { settings, runs: BTreeMap::new(), superseded_lookups: 0 })
    }

    /// Version 1 logged no lanes: side by side, each scheme kept to one address.
    fn lane_in_version_1(&self, scheme: SchemeName) -> Option<u32> {
        let Settings { schemes, side_by_side, network, .. } = &self.settings;
        let place = schemes.iter().position(|&other| *side_by_side && other == scheme);
        network.is_none().then_some(place.unwrap_or(0) as u32 + 1)
    }

    fn add(&mut self, Line { scheme, run: number, record, network }: Line) -> Result<()> {
        let name = scheme.name();
        ensure!(
            self.settings.schemes.contains(&scheme) && (1..=self.settings.runs).contains(&number),
            "the header plans no run {number} of {name}"
        );
        ensure!(!self.is_finished(scheme, number), "run {number} of {name} has already ended");
        match (record.into_owned(), self.runs.get_mut(&(scheme, number))) {
            (Record::Start { id, lane, time }, _) => {
                let lane = lane.or_else(|| self.lane_in_version_1(scheme));
                let run = Run { id: Some(id), lane, time, network, ..Run::default() };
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
struct Intact {
    bytes: u64,
    ends_line: bool,
}

fn parse(file: &File) -> Result<(Measurement, Intact)> {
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

/// The one writer of a measurement's log.
#[derive(Debug)]
pub struct MeasurementLog {
    file: File,
    path: PathBuf,
    /// Where the last complete line ends.
    length: u64,
    /// The folder, if `create` had to make it.
    made_folder: Option<PathBuf>,
    /// The version is raised only with the first new record, so that the program that wrote an
    /// old log can still finish it after this one has refused to.
    may_be_old: bool,
    other_network: Option<String>,
}

impl MeasurementLog {
    /// Starts a log in `dir`, which must not hold one.
    pub fn create(dir: &Path, settings: &Settings) -> Result<Self> {
        let made_folder = (!dir.exists()).then(|| dir.to_owned());
        fs::create_dir_all(dir).with_context(|| format!("cannot create {}", dir.display()))?;
        let mut log = Self { made_folder, ..Self::lock(dir)? };
        ensure!(
            log.length == 0,
            "{} already holds a measurement; go on with it by --resume, or choose another --out",
            dir.display()
        );
        let mut header =
            serde_json::to_vec(&Header { format: FORMAT, version: VERSION, settings })?;
        header.push(b'\n');
        match log.write(&header, true) {
            Ok(()) => Ok(log),
            Err(error) => {
                // Half a header could be neither resumed nor replaced.
                log.discard();
                Err(error)
            }
        }
    }

    /// Whether a measurement in `dir` was cut off before it had written anything.
    pub fn is_blank(dir: &Path) -> bool {
        fs::metadata(dir.join(FILE_NAME)).is_ok_and(|file| file.len() == 0)
    }

    /// Goes on with the log in `dir`, less a torn last line, and returns what it holds.
    pub fn reopen(dir: &Path) -> Result<(Self, Measurement)> {
        ensure!(dir.join(FILE_NAME).is_file(), "{} holds no measurement to resume", dir.display());
        let mut log = Self::lock(dir)?;
        let (measurement, intact) =
            parse(&log.file).with_context(|| format!("cannot resume {}", log.path.display()))?;
        log.may_be_old = true;
        log.length = intact.bytes;
        log.write(if intact.ends_line { b"" } else { b"\n" }, true)?;
        Ok((log, measurement))
    }

    /// Marks the runs that start from now on as made in another network than the header's.
    pub fn continue_in(&mut self, network: Option<String>) {
        self.other_network = network;
    }

    /// Stores the records of one run, counted from 1. The end of a run is synced to the disk.
    pub fn append(&mut self, scheme: SchemeName, run: u32, records: &[Record]) -> Result<()> {
        if records.is_empty() {
            return Ok(());
        }
        if self.may_be_old {
            self.upgrade().with_context(|| format!("cannot write {}", self.path.display()))?;
            self.may_be_old = false;
        }
        let mut lines = Vec::new();
        for record in records {
            let is_start = matches!(record, Record::Start { .. });
            let network = self.other_network.as_ref().filter(|_| is_start).cloned();
            let record = Cow::Borrowed(record);
            serde_json::to_writer(&mut lines, &Line { scheme, run, record, network })?;
            lines.push(b'\n');
        }
        self.write(&lines, records.contains(&Record::End))
    }

    /// Removes the log of a measurement that never began, and its folder if that is new and empty.
    pub fn discard(self) {
        // The caller has a better error to report than any from tidying up.
        let _ = fs::remove_file(&self.path);
        drop(self.file);
        let _ = self.made_folder.map(fs::remove_dir);
    }

    /// Every line of version 1 is valid in version 2, so only one digit of the header changes.
    fn upgrade(&mut self) -> io::Result<()> {
        const KEY: &str = "\"version\"";
        self.file.rewind()?;
        let lines = BufReader::new(&self.file).split(b'\n');
        let mut start = 0;
        for line in lines {
            let line = String::from_utf8_lossy(&line?).into_owned();
            // The provenance has a version too, but that is a string.
            let value = |(at, _)| line[at + KEY.len()..].trim_start_matches([':', ' ', '\t']);
            if let Some(rest) = line.match_indices(KEY).map(value).find(|of| of.starts_with('1')) {
                (&self.file).seek(SeekFrom::Start((start + line.len() - rest.len()) as u64))?;
                return write!(&self.file, "{VERSION}");
            }
            if line.contains(KEY) {
                break;
            }
            start += line.len() + 1;
        }
        Ok(())
    }

    fn lock(dir: &Path) -> Result<Self> {
        let path = dir.join(FILE_NAME);
        let file = (File::options().read(true).write(true).create(true).truncate(false))
            .open(&path)
            .with_context(|| format!("cannot open {}", path.display()))?;
        match file.try_lock() {
            Err(TryLockError::WouldBlock) => {
                bail!("another measurement is writing to {}", dir.display())
            }
            // Some network file systems have no locks.
            Err(TryLockError::Error(error)) if error.kind() == io::ErrorKind::Unsupported => {}
            other => other.with_context(|| format!("cannot lock {}", path.display()))?,
        }
        let length = file.metadata()?.len();
        Ok(Self { length, file, path, made_folder: None, may_be_old: false, other_network: None })
    }

    /// Writes after the last complete line, in place of whatever a failed write left there.
    fn write(&mut self, lines: &[u8], sync: bool) -> Result<()> {
        let mut write = || {
            if self.file.seek(SeekFrom::End(0))? != self.length {
                self.file.set_len(self.length)?;
                self.file.seek(SeekFrom::Start(self.length))?;
            }
            self.file.write_all(lines)?;
            if sync { self.file.sync_data() } else { Ok(()) }
        };
        write().with_context(|| format!("cannot write {}", self.path.display()))?;
        self.length += lines.len() as u64;
        Ok(())
    }
}
