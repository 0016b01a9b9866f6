//! Writes a crawl as it goes, so that whatever was committed outlives the process.

use std::path::Path;
use std::time::Duration;

use anyhow::Result;
use rusqlite::{Connection, params};

use super::database::Database;
use super::schema::{Named, SCHEMA};
use super::{CrawlInfo, CrawlTotals, table_blob};
use crate::crawl::Event;

/// The one writer of a crawl's folder. Dropped without `finish`, it leaves an unfinished crawl.
#[derive(Debug)]
pub struct CrawlWriter(Database);

impl CrawlWriter {
    /// Starts a crawl in `dir`, which must not hold one.
    pub fn create(dir: &Path, info: &CrawlInfo) -> Result<Self> {
        let describe = |db: &Connection, pseudonym_key| {
            let totals = serde_json::to_string(&CrawlTotals::at_start())?;
            let row = params![serde_json::to_string(info)?, totals, pseudonym_key];
            Ok(db.execute("INSERT INTO crawl VALUES (?, ?, 0, ?)", row).map(drop)?)
        };
        Database::create(dir, &SCHEMA, describe).map(Self)
    }

    /// Goes on with the crawl in `dir`, which counts as unfinished until the next `finish`.
    pub fn reopen(dir: &Path) -> Result<Self> {
        let mut database = Database::reopen(dir, &SCHEMA)?;
        database.commit(|db| Ok(db.execute_batch("UPDATE crawl SET closed = 0")?))?;
        Ok(Self(database))
    }

    /// Stores the events and the totals so far: all of them, or none.
    pub fn append(&mut self, events: &[Event], totals: &CrawlTotals) -> Result<()> {
        self.0.commit(|db| insert(db, events).and_then(|()| update(db, totals, false)))
    }

    /// Marks the crawl as closed and leaves it as a single file.
    pub fn finish(mut self, totals: &CrawlTotals) -> Result<()> {
        self.0.commit(|db| update(db, totals, true))?;
        self.0.close()
    }

    /// Removes the crawl, and its folder if `create` made it and nothing else is in it.
    pub fn discard(self) -> Result<()> {
        self.0.discard()
    }
}

fn update(db: &Connection, totals: &CrawlTotals, closed: bool) -> Result<()> {
    let totals = serde_json::to_string(totals)?;
    db.execute("UPDATE crawl SET totals = ?, closed = ?", params![totals, closed])?;
    Ok(())
}

fn insert(db: &Connection, events: &[Event]) -> Result<()> {
    let mut add_peer = db.prepare_cached("INSERT INTO peers VALUES (?, ?, ?, ?, ?, ?)")?;
    let mut add_visit =
        db.prepare_cached("INSERT OR REPLACE INTO visits VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)")?;
    let micros = |time: Duration| i64::try_from(time.as_micros()).unwrap_or(i64::MAX);
    let mut blob = Vec::new();
    for event in events {
        match event {
            Event::Found(peer, contact) => add_peer.execute(params![
                peer,
                contact.id.get().to_be_bytes(),
                contact.ip.to_bits(),
                contact.udp_port,
                contact.tcp_port,
                contact.version,
            ])?,
            Event::Visited(visit) => {
                table_blob::encode(&visit.table, &mut blob)?;
                add_visit.execute(params![
                    visit.peer,
                    visit.outcome.name(),
                    visit.version,
                    visit.round_trip.map(micros),
                    visit.seen.map(micros),
                    visit.requests,
                    visit.anomaly.map(Named::name),
                    visit.whole.0,
                    blob,
                ])?
            }
        };
    }
    Ok(())
}
