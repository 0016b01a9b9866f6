//! Reads each input by what it holds, and sees that no table is counted twice.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow};
use foldhash::{HashMap, HashSet};
use serde::Serialize;

use super::captures::{self, CaptureQuality};
use super::groups::Groups;
use super::network::Census;
use super::saved_table::SavedTable;
use crate::analyze::wording::counted;
use crate::files::nodes_dat::NodesFile;
use crate::id::Id;
use crate::pcap::{Pace, Pipe};
use crate::store::{
    self, Bucket, CrawlInfo, CrawlReader, CrawlTotals, Prefixes, Source, is_database,
};

/// An input, and how much of it counted.
#[derive(Debug, Serialize)]
pub struct Input {
    pub path: String,
    pub tables: u64,
    /// Of any size.
    pub whole_buckets: u64,
    #[serde(flatten)]
    pub content: Content,
}

#[derive(Debug, Serialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum Content {
    Crawl {
        #[serde(flatten)]
        info: CrawlInfo,
        totals: CrawlTotals,
        #[serde(skip_serializing_if = "Option::is_none")]
        capture: Option<Box<CaptureQuality>>,
    },
    NodesFile {
        contacts: usize,
        owner_first_4_bits: u8,
        buckets: Vec<Bucket>,
    },
}

impl Input {
    pub fn source(&self) -> Source {
        match &self.content {
            Content::Crawl { info, .. } => info.provenance.source,
            Content::NodesFile { .. } => Source::NodesFile,
        }
    }
}

/// All that has been read so far.
#[derive(Default)]
pub struct Sample {
    pub inputs: Vec<Input>,
    pub groups: Groups,
    pub censuses: Vec<Census>,
    pub warnings: Vec<String>,
    /// The path of each crawl, by its pseudonym key.
    crawls: HashMap<[u8; 16], String>,
    owners: HashSet<Id>,
    saved_tables: Vec<(String, SavedTable)>,
}

impl Sample {
    pub fn of(paths: &[PathBuf]) -> Result<Self> {
        // A pipe's content decides what it is, and a capture is read more than once.
        let mut scratch = None;
        let (mut files, mut copies) = (paths.to_vec(), Vec::new());
        for (position, file) in
            files.iter_mut().enumerate().filter(|(_, it)| crate::pcap::is_pipe(it))
        {
            let scratch = match &mut scratch {
                Some(scratch) => scratch,
                none => none.insert(temporary_folder()?),
            };
            let (copy, name) =
                (scratch.path().join(format!("{position}.pipe")), crate::pcap::name_of(file));
            Pipe::open(file, Pace::Batch)
                .and_then(|mut pipe| io::copy(&mut pipe, &mut File::create(&copy)?))
                .with_context(|| format!("cannot copy {name} to a temporary file"))?;
            copies.push((copy.display().to_string(), name));
            *file = copy;
        }
        let rename = |text: &str| {
            copies.iter().fold(text.to_owned(), |text, (copy, name)| text.replace(copy, name))
        };
        let mut sample = Self::default();
        match sample.read_all(&files, &rename) {
            Err(error) if !copies.is_empty() => Err(anyhow!(rename(&format!("{error:#}")))),
            outcome => outcome.map(|()| sample),
        }
    }

    /// `rename` turns a text that names the copy of a pipe into one that names the pipe.
    fn read_all(&mut self, files: &[PathBuf], rename: &dyn Fn(&str) -> String) -> Result<()> {
        let name = |path: &Path| rename(&path.display().to_string());
        let has_capture = files.iter().any(|path| crate::pcap::is_capture(path));
        let is_part = |path: &Path| {
            has_capture && (crate::pcap::is_capture(path) || crate::pcap::is_unwritten(path))
        };
        let parts: Vec<_> = files.iter().filter(|path| is_part(path)).cloned().collect();
        let grouping = captures::group(&parts)?;
        for &spare in &grouping.spare {
            self.warnings.push(format!(
                "{} holds no traffic of a crawl, or none that another capture lacks.",
                name(&parts[spare])
            ));
        }
        let mut crawls = grouping.crawls;
        // They may still hold keys, or the count of dropped frames.
        if let [only] = &mut crawls[..] {
            only.extend(grouping.spare);
        }

        let mut positions = 0..;
        for path in files {
            if path.is_dir() || is_database(path) {
                self.add_crawl(name(path), &CrawlReader::open(path)?)?;
            } else if is_part(path) {
                let position = positions.next();
                if let Some(crawl) = crawls.iter().find(|it| it.iter().copied().min() == position) {
                    let paths: Vec<_> = crawl.iter().map(|&part| parts[part].clone()).collect();
                    self.add_capture(&paths, rename)?;
                }
            } else {
                let table = SavedTable::of(&NodesFile::read(path)?)
                    .with_context(|| format!("{} is not a client's routing table", name(path)))?;
                self.add_saved_table(name(path), table);
            }
        }
        Ok(())
    }

    fn add_capture(&mut self, paths: &[PathBuf], rename: &dyn Fn(&str) -> String) -> Result<()> {
        let files: Vec<_> = paths.iter().map(|path| rename(&path.display().to_string())).collect();
        let name = match files.len() as u64 - 1 {
            0 => files[0].clone(),
            others => format!("{} with {}", files[0], counted(others, "more file")),
        };
        let scratch = temporary_folder()?;
        let (summary, unmatched) = store::import_capture(paths, scratch.path())?;
        self.warnings.extend(summary.read.warnings.iter().map(|warning| rename(warning)));
        self.add_crawl(name.clone(), &CrawlReader::open(scratch.path())?)?;
        if let (Some(Input { content: Content::Crawl { capture, .. }, .. }), Some(census)) =
            (self.inputs.last_mut(), self.censuses.last())
        {
            let quality = CaptureQuality::of(files, &summary, unmatched, &census.counts);
            self.warnings.extend(quality.warnings(&name));
            *capture = Some(Box::new(quality));
        }
        Ok(())
    }

    fn add_crawl(&mut self, path: String, crawl: &CrawlReader) -> Result<()> {
        if let Some(first) = self.crawls.get(&crawl.pseudonym_key()) {
            self.warnings.push(format!("{path} is the same crawl as {first}, and is left out."));
            return Ok(());
        }
        self.crawls.insert(crawl.pseudonym_key(), path.clone());

        let peers = crawl.peers()?;
        let prefixes = Prefixes::of(&peers);
        let mut census = Census::begin(&path, crawl, &peers).with_context(|| path.clone())?;
        let (mut tables, mut whole_buckets, mut repeated) = (0, 0, 0);
        let mut buckets = Vec::new();
        crawl.for_each_judged_visit(&peers, |visit| {
            buckets.clear();
            buckets.extend(prefixes.buckets(visit).filter(|bucket| bucket.whole));
            let is_counted = census.add(visit, &buckets);
            if buckets.is_empty() {
                return Ok(());
            }
            if is_counted && self.owners.insert(peers[visit.peer as usize].id) {
                tables += 1;
                whole_buckets += buckets.len() as u64;
                self.groups.add_table(&buckets);
            } else {
                repeated += 1;
            }
            Ok(())
        })?;
        let census = census.finish();
        if census.may_count_inventions {
            self.warnings.push(format!(
                "{path} met peers that lie, but did not keep every table. Contacts that they \
                 invented count as stale, so the stale share may be too high. A finished crawl of \
                 scope level4 without --max-nodes tells them apart."
            ));
        }
        self.censuses.push(census);

        if repeated > 0 {
            self.warnings.push(format!(
                "{path}: left out {} whose owner's ID had been counted already.",
                counted(repeated, "table")
            ));
        }
        let info =
            CrawlInfo { provenance: crawl.info().provenance.masked(), ..crawl.info().clone() };
        let content = Content::Crawl { info, totals: crawl.totals().clone(), capture: None };
        self.inputs.push(Input { path, tables, whole_buckets, content });
        Ok(())
    }

    fn add_saved_table(&mut self, path: String, table: SavedTable) {
        let earlier = || self.saved_tables.iter();
        if let Some((first, _)) = earlier().find(|(_, other)| other.ids == table.ids) {
            self.warnings.push(format!("{path} is the same table as {first}, and is left out."));
            return;
        }
        let ids: HashSet<_> = table.ids.iter().collect();
        let resembles = |other: &SavedTable| {
            other.owner_prefix == table.owner_prefix
                && 4 * other.ids.iter().filter(|id| ids.contains(id)).count() > ids.len()
        };
        if let Some((first, _)) = earlier().find(|(_, other)| resembles(other)) {
            self.warnings.push(format!(
                "{path} shares over a quarter of its contacts with {first}, so one client may \
                 have saved both. Both are counted; if it did, give only one."
            ));
        }

        self.groups.add_table(&table.buckets);
        self.inputs.push(Input {
            path: path.clone(),
            tables: 1,
            whole_buckets: table.buckets.len() as u64,
            content: Content::NodesFile {
                contacts: table.ids.len(),
                owner_first_4_bits: table.owner_prefix,
                buckets: table.buckets.clone(),
            },
        });
        self.saved_tables.push((path, table));
    }
}

fn temporary_folder() -> Result<tempfile::TempDir> {
    tempfile::tempdir().context("cannot create a temporary folder")
}
