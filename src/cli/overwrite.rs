//! What a command may replace without `--force`: only what kadscope derived and can derive again.

use std::fs::{self, File};
use std::io::{ErrorKind, Read};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};

use crate::files::FolderLock;
use crate::report::Report;

/// Enough to hold the head of any file that kadscope writes.
const HEAD_BYTES: u64 = 4096;

/// The data that a folder's report describes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Recording {
    Crawl,
    Measurement,
    Monitor,
    Reproduction,
}

impl Recording {
    const ALL: [Self; 4] = [Self::Crawl, Self::Measurement, Self::Monitor, Self::Reproduction];

    fn name(self) -> &'static str {
        match self {
            Self::Crawl => "crawl",
            Self::Measurement => "measurement",
            Self::Monitor => "monitor",
            Self::Reproduction => "reproduction",
        }
    }

    /// The main file comes first.
    pub fn files(self) -> &'static [&'static str] {
        match self {
            Self::Crawl => &["crawl.sqlite", "crawl.sqlite-wal", "crawl.sqlite-shm"],
            Self::Measurement => &["measurement.jsonl"],
            Self::Monitor => &["monitor.sqlite", "monitor.sqlite-wal", "monitor.sqlite-shm"],
            Self::Reproduction => &["results.json"],
        }
    }

    fn is_in(self, dir: &Path) -> bool {
        let path = dir.join(self.files()[0]);
        // Users give their own files that name too.
        let is_ours = || fs::read_to_string(&path).is_ok_and(|it| it.contains("\"reproduce\""));
        holds_data(&path) && (self != Self::Reproduction || is_ours())
    }
}

#[derive(Clone, Copy, Debug, clap::Args)]
pub struct Overwrite {
    /// Replace what is already where the results go
    #[arg(long, help_heading = None::<&str>)]
    pub force: bool,
}

impl Overwrite {
    /// Refuses to write over a file that holds data.
    pub fn check(self, path: &Path) -> Result<()> {
        self.check_unless(path, |_| false)
    }

    /// The same, unless the start of the file shows it to be an earlier result of this kind.
    pub fn check_unless(self, path: &Path, is_result: impl Fn(&[u8]) -> bool) -> Result<()> {
        ensure!(
            self.force || !holds_data(path) || is_result(&head(path)),
            "{} exists; choose another name, or replace it with --force",
            path.display()
        );
        Ok(())
    }

    /// Checks that a report may go to `dir`. If the folder holds a recording, the report there
    /// must go on describing it: `own` is the one that this command writes or reads there.
    pub fn report_folder(self, dir: &Path, own: Option<Recording>) -> Result<ReportFolder> {
        ensure!(dir.is_dir() || !dir.exists(), "{} is not a folder", dir.display());
        let is_other = |kind: &Recording| Some(*kind) != own && kind.is_in(dir);
        if let Some(other) = Recording::ALL.into_iter().find(is_other).filter(|_| !self.force) {
            bail!(
                "{} holds a {}, whose report this would replace; choose another --out, or give \
                 --force",
                dir.display(),
                other.name()
            );
        }
        self.check_unless(&dir.join("report.html"), Report::wrote)?;
        Ok(ReportFolder { dir: dir.into(), overwrite: self })
    }

    /// With `--force`, removes an earlier recording, unless a running program is writing it.
    pub fn clear(self, dir: &Path, recording: Recording) -> Result<()> {
        if !self.force || !recording.is_in(dir) {
            return Ok(());
        }
        // A crawl locks its folder, and a measurement its log.
        let _lock = FolderLock::take(dir, recording.name())?;
        let is_free = File::open(dir.join(recording.files()[0]))?.try_lock().is_ok();
        ensure!(is_free, "another {} is writing to {}", recording.name(), dir.display());
        for path in recording.files().iter().map(|name| dir.join(name)) {
            fs::remove_file(&path)
                .or_else(
                    |error| if error.kind() == ErrorKind::NotFound { Ok(()) } else { Err(error) },
                )
                .with_context(|| format!("cannot remove {}", path.display()))?;
        }
        Ok(())
    }
}

/// A folder that has been checked to receive a report.
#[derive(Debug)]
pub struct ReportFolder {
    dir: PathBuf,
    overwrite: Overwrite,
}

impl ReportFolder {
    /// Creates it now, so that a long run does not fail at its end for want of a folder.
    pub fn create(self) -> Result<Self> {
        create_folder(&self.dir).map(|()| self)
    }

    /// Writes the report's files, and returns the path of its page.
    pub fn write(&self, report: &Report) -> Result<PathBuf> {
        for name in report.plot_files() {
            self.overwrite.check_unless(&self.dir.join(name), Report::wrote)?;
        }
        report.write(&self.dir)
    }
}

pub fn create_folder(dir: &Path) -> Result<()> {
    ensure!(dir.is_dir() || !dir.exists(), "{} is not a folder", dir.display());
    let create = || fs::create_dir_all(dir).and_then(|()| tempfile::tempfile_in(dir));
    create().map(drop).with_context(|| format!("cannot write in {}", dir.display()))
}

/// Devices, pipes and empty files hold nothing to lose. `/dev/stdout` may lead to a file, but the
/// shell has opened that one.
fn holds_data(path: &Path) -> bool {
    !path.starts_with("/dev/fd")
        && path != Path::new("/dev/stdout")
        && fs::metadata(path).is_ok_and(|file| file.is_file() && file.len() > 0)
}

fn head(path: &Path) -> Vec<u8> {
    let mut head = Vec::new();
    // A file that cannot be read is not recognised, and so is kept.
    let _ = File::open(path).and_then(|file| file.take(HEAD_BYTES).read_to_end(&mut head));
    head
}

/// Sees through links, and through the shell's `<`.
#[cfg(unix)]
pub fn is_same_file(input: &Path, output: &Path) -> bool {
    use std::os::unix::fs::MetadataExt;
    let input = if input == Path::new("-") { Path::new("/dev/stdin") } else { input };
    let identity = |path| fs::metadata(path).ok().map(|file| (file.dev(), file.ino()));
    identity(output).is_some_and(|output| Some(output) == identity(input))
}

#[cfg(not(unix))]
pub fn is_same_file(input: &Path, output: &Path) -> bool {
    fs::canonicalize(output).is_ok_and(|output| fs::canonicalize(input).ok() == Some(output))
}
