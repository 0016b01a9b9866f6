//! Reads each input by what it holds, and sees that no table is counted twice.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail, ensure};
use foldhash::{HashMap, HashSet};
use serde::Serialize;

use super::captures::{self, CaptureQuality};
use super::groups::Groups;
use super::network::Census;
use super::profile::{CrawlSample, ProfileSample};
use crate::analyze::stats::share;
use crate::analyze::wording::counted;
use crate::files::nodes_dat::NodesFile;
use crate::id::Id;
use crate::kad::diversity;
use crate::pcap::{self, Pace, Pipe};
use crate::store::{
    self, BUCKET_CAPACITY, Bucket, CrawlInfo, CrawlReader, CrawlTotals, Prefixes, Source,
    is_database,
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
    pub profile: ProfileSample,
    /// The path of each crawl, by its pseudonym key.
    crawls: HashMap<[u8; 16], String>,
    owners: HashSet<Id>,
    saved_tables: Vec<(String, SavedTable)>,
}

impl Sample {
    pub fn of(paths: &[PathBuf]) -> Result<Self> {
        // Copy pipes to files: we read an input once to learn its kind, and a capture many times.
        let mut scratch = None;
        let (mut files, mut copies) = (paths.to_vec(), Vec::new());
        for (position, file) in files.iter_mut().enumerate().filter(|(_, it)| pcap::is_pipe(it)) {
            let scratch = match &mut scratch {
                Some(scratch) => scratch,
                none => none.insert(temporary_folder()?),
            };
            let (copy, name) =
                (scratch.path().join(format!("{position}.pipe")), pcap::name_of(file));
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

    /// `rename` replaces the path of a pipe's copy by the pipe's name, in any text.
    fn read_all(&mut self, files: &[PathBuf], rename: &dyn Fn(&str) -> String) -> Result<()> {
        let name = |path: &Path| rename(&path.display().to_string());
        let has_capture = files.iter().any(|path| pcap::is_capture(path));
        let is_part =
            |path: &Path| has_capture && (pcap::is_capture(path) || pcap::is_unwritten(path));
        let parts: Vec<_> = files.iter().filter(|path| is_part(path)).cloned().collect();
        let grouping = captures::group(&parts)?;
        for &spare in &grouping.spare {
            self.warnings.push(format!(
                "{} holds no traffic of a crawl, or none that another capture lacks.",
                name(&parts[spare])
            ));
        }
        let mut crawls = grouping.crawls;
        // Captures without crawl traffic may still hold keys, or the count of dropped frames.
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
        let mut for_profile = CrawlSample::default();
        crawl.for_each_judged_visit(&peers, |visit| {
            buckets.clear();
            buckets.extend(prefixes.buckets(visit).filter(|bucket| bucket.whole));
            let is_counted = census.add(visit, &buckets);
            for_profile.add(&peers, visit, is_counted);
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
        let entries = census.counts.entries;
        let stale_share = share(entries.silent, entries.asked()).unwrap_or(0.0);
        self.profile.add_crawl(for_profile, &peers, crawl.info(), stale_share, census.finished);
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
        let whole = table.buckets.iter().map(|bucket| bucket.index);
        self.profile.add_saved_table(table.ids[0], &table.ids, whole);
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

/// A client stops writing here, even within a bucket (`RoutingZone.cpp`).
const MAX_RECORDS: usize = 200;
/// aMule saves no smaller table (`RoutingZone.cpp`). A shorter list may be in order by chance.
const MIN_RECORDS: usize = 25;

/// The level-4 buckets in a client's nodes.dat.
///
/// The file does not name its owner. But a client writes its buckets from the nearest to the
/// farthest, so the first record of a grown table has the owner's first four bits.
struct SavedTable {
    ids: Vec<Id>,
    /// The first four bits of the owner's ID.
    owner_prefix: u8,
    /// The level-4 buckets that the file holds whole. An empty one has no record there.
    buckets: Vec<Bucket>,
}

impl SavedTable {
    /// Fails with the reason why the file is no table.
    fn of(file: &NodesFile) -> Result<Self> {
        ensure!(!file.bootstrap_edition, "it is a bootstrap edition, a list of entry points");
        let ids: Vec<_> = file.contacts().map(|contact| contact.id).collect();
        let count = ids.len();
        ensure!(
            count >= MIN_RECORDS,
            "it has {count} contacts, and a grown table has at least {MIN_RECORDS}"
        );
        check_order(&ids)?;

        let owner = ids[0];
        let last = owner.distance(ids[count - 1]).bits(0, 4) as u8;
        ensure!(diversity::LEVEL4_INDICES.contains(&last), "it has no level-4 contacts");
        let mut buckets = Vec::new();
        for (index, tally) in diversity::level4(ids.iter().map(|&id| owner.distance(id))) {
            let size = tally.size();
            ensure!(
                size <= BUCKET_CAPACITY,
                "bucket {index} would have {size} contacts, and a bucket holds {BUCKET_CAPACITY}"
            );
            let may_be_cut = count >= MAX_RECORDS && index == last && size < BUCKET_CAPACITY;
            if size > 0 && !may_be_cut {
                buckets.push(Bucket::new(index, tally, true));
            }
        }
        Ok(Self { owner_prefix: (owner.get() >> 124) as u8, ids, buckets })
    }
}

fn check_order(ids: &[Id]) -> Result<()> {
    let mut seen = HashSet::default();
    if let Some(position) = ids.iter().position(|id| !seen.insert(id)) {
        bail!("record {} repeats an ID, as in a merged list", position + 1);
    }
    let index = |id| ids[0].distance(id).bits(0, 4);
    if let Some(position) = ids.windows(2).position(|pair| index(pair[0]) > index(pair[1])) {
        bail!(
            "record {} breaks the order of distance in which a client saves its buckets; this is \
             a merged or shuffled list, or a table too young to have level-4 buckets",
            position + 2
        );
    }
    // Such a list would pass for the table of an owner whose ID is all zeros, or all ones.
    let sorted = ids.is_sorted() || ids.iter().rev().is_sorted();
    ensure!(!sorted, "it is sorted by ID, not by distance from an owner");
    Ok(())
}
