//! Writes a crawl as it goes, so that whatever was committed outlives the process.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use rusqlite::{Connection, OpenFlags, params};

use super::schema::{self, FILE_NAME, Named};
use super::{CrawlInfo, CrawlTotals, table_blob};
use crate::crawl::Event;
use crate::files::FolderLock;

/// The one writer of a crawl's folder. Dropped without `finish`, it leaves an unfinished crawl.
#[derive(Debug)]
pub struct CrawlWriter {
    db: Connection,
    path: PathBuf,
    /// The folder, if `create` had to make it.
    made_folder: Option<PathBuf>,
    lock: FolderLock,
}

impl CrawlWriter {
    /// Starts a crawl in `dir`, which must not hold one.
    pub fn create(dir: &Path, info: &CrawlInfo) -> Result<Self> {
        let made_folder = (!dir.exists()).then(|| dir.to_owned());
        fs::create_dir_all(dir).with_context(|| format!("cannot create {}", dir.display()))?;
        let lock = FolderLock::take(dir, "crawl")?;
        let path = dir.join(FILE_NAME);
        ensure!(
            !fs::metadata(&path).is_ok_and(|file| file.len() > 0),
            "{} already holds a crawl; go on with it by --resume, or choose another --out",
            dir.display()
        );
        let db = initialise(&path, info).with_context(|| cannot_write(&path))?;
        Ok(Self { db, path, made_folder, lock })
    }

    /// Goes on with the crawl in `dir`, which counts as unfinished until the next `finish`.
    pub fn reopen(dir: &Path) -> Result<Self> {
        let path = dir.join(FILE_NAME);
        ensure!(path.is_file(), "{} holds no crawl to resume", dir.display());
        let lock = FolderLock::take(dir, "crawl")?;
        let open = || {
            let db = connect(&path, OpenFlags::empty())?;
            schema::check(&db)?;
            start_log(&db)?;
            db.execute("UPDATE crawl SET closed = 0", [])?;
            anyhow::Ok(db)
        };
        let db = open().with_context(|| format!("cannot resume {}", path.display()))?;
        Ok(Self { db, path, made_folder: None, lock })
    }

    /// Stores the events and the totals so far: all of them, or none.
    pub fn append(&mut self, events: &[Event], totals: &CrawlTotals) -> Result<()> {
        commit(&mut self.db, events, totals, false).with_context(|| cannot_write(&self.path))
    }

    /// Marks the crawl as closed and leaves it as a single file.
    pub fn finish(mut self, totals: &CrawlTotals) -> Result<()> {
        commit(&mut self.db, &[], totals, true).with_context(|| cannot_write(&self.path))?;
        match self.db.pragma_update(None, "journal_mode", "DELETE") {
            // Someone is reading. The log then stays beside the file, and both are valid.
            Err(error) if error.sqlite_error_code() == Some(rusqlite::ErrorCode::DatabaseBusy) => {
                Ok(())
            }
            result => result.with_context(|| cannot_write(&self.path)),
        }
    }

    /// Removes the crawl, and its folder if `create` made it and nothing else is in it.
    pub fn discard(self) -> Result<()> {
        let Self { db, path, made_folder, lock } = self;
        drop(db);
        fs::remove_file(&path).with_context(|| format!("cannot remove {}", path.display()))?;
        drop(lock);
        if let Some(folder) = made_folder {
            // Fails, as it should, if the user has put something there.
            let _ = fs::remove_dir(folder);
        }
        Ok(())
    }
}

fn cannot_write(path: &Path) -> String {
    format!("cannot write {}", path.display())
}

fn connect(path: &Path, extra: OpenFlags) -> Result<Connection> {
    let flags = OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX | extra;
    // SQLite would take a relative path that begins with `file:` for a URI.
    Ok(Connection::open_with_flags(std::path::absolute(path)?, flags)?)
}

/// The file gets its name only once it is a valid crawl, so no kill leaves half of one.
fn initialise(path: &Path, info: &CrawlInfo) -> Result<Connection> {
    let draft = path.with_extension("new");
    // What a killed run left; SQLite would apply the log of a deleted crawl to the new one.
    for leftover in [&draft, &schema::log_of(path)] {
        let _ = fs::remove_file(leftover);
    }
    write_empty_crawl(&draft, info).inspect_err(|_| drop(fs::remove_file(&draft)))?;
    fs::rename(&draft, path)?;
    let db = connect(path, OpenFlags::empty())?;
    start_log(&db)?;
    Ok(db)
}

fn write_empty_crawl(path: &Path, info: &CrawlInfo) -> Result<()> {
    let mut db = connect(path, OpenFlags::SQLITE_OPEN_CREATE)?;
    db.pragma_update(None, "page_size", 16384)?;
    db.pragma_update(None, "journal_mode", "OFF")?;
    let transaction = db.transaction()?;
    schema::create(&transaction)?;
    // Not drawn from the seed: that is published, and would let anyone undo the pseudonyms.
    let pseudonym_key: [u8; 16] = rand::random();
    let totals = serde_json::to_string(&CrawlTotals::at_start())?;
    transaction.execute(
        "INSERT INTO crawl VALUES (?, ?, 0, ?)",
        params![serde_json::to_string(info)?, totals, pseudonym_key],
    )?;
    transaction.commit()?;
    Ok(start_log(&db)?)
}

fn start_log(db: &Connection) -> rusqlite::Result<()> {
    db.pragma_update(None, "journal_mode", "WAL")?;
    db.pragma_update(None, "synchronous", "NORMAL")
}

fn commit(db: &mut Connection, events: &[Event], totals: &CrawlTotals, closed: bool) -> Result<()> {
    let transaction = db.transaction()?;
    insert(&transaction, events)?;
    let totals = serde_json::to_string(totals)?;
    transaction.execute("UPDATE crawl SET totals = ?, closed = ?", params![totals, closed])?;
    Ok(transaction.commit()?)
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
