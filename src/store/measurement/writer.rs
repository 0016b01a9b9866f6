//! Appends to a log, so that a crash at any moment leaves it readable.

use std::borrow::Cow;
use std::fs::{self, File, TryLockError};
use std::io::{self, BufRead, BufReader, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};

use super::reader::{Measurement, parse};
use super::{FILE_NAME, FORMAT, Header, Line, Settings, VERSION};
use crate::kad::SchemeName;
use crate::node::measure::Record;

/// The one writer of a measurement's log.
#[derive(Debug)]
pub struct MeasurementLog {
    file: File,
    path: PathBuf,
    /// Where the last complete line ends.
    pub(super) length: u64,
    /// The folder, if `create` had to make it.
    made_folder: Option<PathBuf>,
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
        log.upgrade().with_context(|| format!("cannot write {}", log.path.display()))?;
        log.length = intact.bytes;
        log.write(if intact.ends_line { b"" } else { b"\n" }, true)?;
        Ok((log, measurement))
    }

    /// Stores the records of one run, counted from 1. The end of a run is synced to the disk.
    pub fn append(&mut self, scheme: SchemeName, run: u32, records: &[Record]) -> Result<()> {
        if records.is_empty() {
            return Ok(());
        }
        let mut lines = Vec::new();
        for record in records {
            serde_json::to_writer(
                &mut lines,
                &Line { scheme, run, record: Cow::Borrowed(record) },
            )?;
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
        Ok(Self { length: file.metadata()?.len(), file, path, made_folder: None })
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
