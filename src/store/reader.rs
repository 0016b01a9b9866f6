//! Reads a crawl: finished, killed or still running.

use std::net::Ipv4Addr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use rusqlite::{Connection, OpenFlags, Row};

use super::schema::{self, FILE_NAME, Named};
use super::{CrawlInfo, CrawlTotals, Ending, table_blob};
use crate::crawl::{Anomaly, Outcome, PeerIndex, Visit, WholeBuckets};
use crate::id::Id;
use crate::wire::Contact;

/// A crawl as it stood when it was opened. Drop it before `CrawlWriter::reopen`.
#[derive(Debug)]
pub struct CrawlReader {
    db: Connection,
    path: PathBuf,
    info: CrawlInfo,
    totals: CrawlTotals,
    pseudonym_key: [u8; 16],
    peer_count: u32,
}

impl CrawlReader {
    /// Opens a crawl's folder, or the database itself.
    pub fn open(dir_or_file: &Path) -> Result<Self> {
        let mut path = dir_or_file.to_owned();
        if path.is_dir() {
            path.push(FILE_NAME);
            ensure!(path.exists(), "{} holds no crawl: no {FILE_NAME}", dir_or_file.display());
        }
        Self::load(&path).with_context(|| cannot_read(&path))
    }

    fn load(path: &Path) -> Result<Self> {
        let db = connect(path)?;
        // One transaction for the reader's life, so that peers and visits agree.
        db.execute_batch("PRAGMA trusted_schema = OFF; BEGIN")?;
        schema::check(&db)?;
        let (info, totals, closed, pseudonym_key): (String, String, bool, _) =
            db.query_row("SELECT info, totals, closed, pseudonym_key FROM crawl", [], |row| {
                row.try_into()
            })?;
        let info = serde_json::from_str(&info).context("its description is damaged")?;
        let mut totals: CrawlTotals =
            serde_json::from_str(&totals).context("its totals are damaged")?;
        if !closed {
            totals.ending = Ending::Interrupted;
        }
        let peer_count = db.query_row("SELECT count(*) FROM peers", [], |row| row.get(0))?;
        Ok(Self { db, path: path.to_owned(), info, totals, pseudonym_key, peer_count })
    }

    pub fn info(&self) -> &CrawlInfo {
        &self.info
    }

    /// The last totals stored. A crawl that was never closed reads as interrupted.
    pub fn totals(&self) -> &CrawlTotals {
        &self.totals
    }

    /// The crawl's random secret. Copies of a crawl share it; no two crawls do.
    pub fn pseudonym_key(&self) -> [u8; 16] {
        self.pseudonym_key
    }

    /// Every peer, by index.
    pub fn peers(&self) -> Result<Vec<Contact>> {
        self.read_peers().with_context(|| cannot_read(&self.path))
    }

    fn read_peers(&self) -> Result<Vec<Contact>> {
        let mut query = self
            .db
            .prepare("SELECT peer, id, ip, udp_port, tcp_port, version FROM peers ORDER BY peer")?;
        let mut rows = query.query([])?;
        let mut peers = Vec::new();
        while let Some(row) = rows.next()? {
            let index: PeerIndex = row.get(0)?;
            ensure!(index as usize == peers.len(), "peer {} is missing", peers.len());
            peers.push(read_contact(row).with_context(|| format!("peer {index} is damaged"))?);
        }
        ensure!(peers.len() == self.peer_count as usize, "its list of peers is damaged");
        Ok(peers)
    }

    /// Hands over each peer's last visit, in the order stored. Every index in it is one of `peers`.
    pub fn for_each_visit(&self, mut each: impl FnMut(&Visit) -> Result<()>) -> Result<()> {
        let unreadable = || cannot_read(&self.path);
        let columns = "peer, outcome, version, round_trip_us, seen_us, requests, anomaly, whole";
        let sql = format!("SELECT {columns}, contacts FROM visits ORDER BY rowid");
        let mut query = self.db.prepare(&sql).with_context(unreadable)?;
        let mut rows = query.query([]).with_context(unreadable)?;
        let mut buffer = Vec::new();
        while let Some(row) = rows.next().with_context(unreadable)? {
            let peer = row.get(0).with_context(unreadable)?;
            let visit = self
                .read_visit(peer, row, buffer)
                .with_context(|| format!("{}: the visit of peer {peer}", unreadable()))?;
            each(&visit)?;
            buffer = visit.table;
        }
        Ok(())
    }

    fn read_visit(&self, peer: PeerIndex, row: &Row, mut table: Vec<PeerIndex>) -> Result<Visit> {
        ensure!(peer < self.peer_count, "that peer is not stored");
        let time = |column| -> Result<_> {
            let micros = row.get::<_, Option<i64>>(column)?.map(u64::try_from).transpose()?;
            Ok(micros.map(Duration::from_micros))
        };
        table_blob::decode(row.get_ref(8)?.as_blob()?, self.peer_count, &mut table)?;
        Ok(Visit {
            peer,
            outcome: Outcome::from_name(row.get_ref(1)?.as_str()?)?,
            version: row.get(2)?,
            round_trip: time(3)?,
            seen: time(4)?,
            requests: row.get(5)?,
            anomaly: row.get_ref(6)?.as_str_or_null()?.map(Anomaly::from_name).transpose()?,
            whole: WholeBuckets(row.get(7)?),
            table,
        })
    }
}

fn cannot_read(path: &Path) -> String {
    format!("cannot read the crawl {}", path.display())
}

fn read_contact(row: &Row) -> rusqlite::Result<Contact> {
    Ok(Contact {
        id: Id::from_hash(row.get(1)?),
        ip: Ipv4Addr::from_bits(row.get(2)?),
        udp_port: row.get(3)?,
        tcp_port: row.get(4)?,
        version: row.get(5)?,
    })
}

fn connect(path: &Path) -> Result<Connection> {
    let path = path.canonicalize()?;
    let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_NO_MUTEX;
    let db = Connection::open_with_flags(&path, flags)?;
    let Err(error) = db.pragma_query_value(None, "user_version", |_| Ok(())) else {
        return Ok(db);
    };
    // An unfinished crawl needs a log beside it, which a read-only folder cannot be given.
    // Where there is no log, the file alone is the whole crawl.
    let mut log = path.clone().into_os_string();
    log.push("-wal");
    ensure!(!Path::new(&log).exists(), error);
    let bytes = path.as_os_str().as_encoded_bytes();
    let escaped: String = bytes.iter().map(|byte| format!("%{byte:02x}")).collect();
    let uri = format!("file:{escaped}?immutable=1");
    Ok(Connection::open_with_flags(uri, flags | OpenFlags::SQLITE_OPEN_URI)?)
}
