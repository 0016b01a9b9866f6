//! Reads each input by what it holds, and sees that no table is counted twice.

use std::path::Path;

use anyhow::{Context, Result};
use foldhash::{HashMap, HashSet};
use serde::Serialize;

use super::groups::Groups;
use super::network::Census;
use super::saved_table::SavedTable;
use crate::capture;
use crate::files::nodes_dat::NodesFile;
use crate::id::Id;
use crate::report::number::counted;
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
    pub fn read(&mut self, path: &Path) -> Result<()> {
        let name = path.display().to_string();
        if path.is_dir() || is_database(path) {
            return self.add_crawl(name, &CrawlReader::open(path)?);
        }
        if capture::is_capture(path) {
            let scratch = tempfile::tempdir().context("cannot create a temporary folder")?;
            self.warnings.extend(store::import_capture(path, scratch.path())?);
            return self.add_crawl(name, &CrawlReader::open(scratch.path())?);
        }
        let table = SavedTable::of(&NodesFile::read(path)?)
            .with_context(|| format!("{name} is not a client's routing table"))?;
        self.add_saved_table(name, table);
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
        let mut census = Census::begin(&path, crawl, &peers)?;
        let (mut tables, mut whole_buckets, mut repeated) = (0, 0, 0);
        let mut buckets = Vec::new();
        crawl.for_each_judged_visit(&peers, |visit| {
            buckets.clear();
            buckets.extend(prefixes.buckets(visit).filter(|bucket| bucket.whole));
            census.add(visit, &buckets);
            if buckets.is_empty() {
                return Ok(());
            }
            if self.owners.insert(peers[visit.peer as usize].id) {
                tables += 1;
                whole_buckets += buckets.len() as u64;
                self.groups.add_table(&buckets);
            } else {
                repeated += 1;
            }
            Ok(())
        })?;
        self.censuses.push(census.finish());

        if repeated > 0 {
            self.warnings.push(format!(
                "{path}: left out {} whose owner's ID had been counted already.",
                counted(repeated, "table")
            ));
        }
        let info =
            CrawlInfo { provenance: crawl.info().provenance.masked(), ..crawl.info().clone() };
        let content = Content::Crawl { info, totals: crawl.totals().clone() };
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
