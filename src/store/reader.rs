//! Reads a crawl: finished, killed or still running.

use std::path::{Path, PathBuf};
use std::time::{Duration, UNIX_EPOCH};

use anyhow::{Context, Result, ensure};
use rusqlite::{Connection, Row};

use super::database::{log_of, read_contact};
use super::monitor::is_monitor;
use super::schema::{Named, SCHEMA};
use super::{CrawlInfo, CrawlTotals, Ending, table_blob};
use crate::crawl::{Anomaly, Outcome, PeerIndex, Scope, Suspects, Verdict, Visit, WholeBuckets};
use crate::time::Time;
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
        ensure!(
            SCHEMA.is_at(dir_or_file) || !is_monitor(dir_or_file),
            "{} is a monitor, not a crawl: analyze it by itself, or export its sessions or rounds",
            dir_or_file.display()
        );
        let path = SCHEMA.find(dir_or_file)?;
        Self::load(&path).with_context(|| cannot_read(&path))
    }

    fn load(path: &Path) -> Result<Self> {
        let db = SCHEMA.read(path)?;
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

    /// When the file or its log last changed; now, if the system does not say.
    pub fn last_written(&self) -> Time {
        let changed = |path: &Path| path.metadata().ok()?.modified().ok();
        let latest = changed(&self.path).max(changed(&log_of(&self.path)));
        let since_epoch = latest.and_then(|time| time.duration_since(UNIX_EPOCH).ok());
        since_epoch.map_or_else(Time::wall_clock, |time| Time::ZERO + time)
    }

    /// The crawl's random secret. Copies of a crawl share it; no two crawls do.
    pub fn pseudonym_key(&self) -> [u8; 16] {
        self.pseudonym_key
    }

    /// Tells a table that is empty from one that was never read.
    pub fn has_table(&self, visit: &Visit) -> bool {
        let read = matches!(visit.outcome, Outcome::Complete | Outcome::Partial);
        !visit.table.is_empty() || read && self.info.scope != Scope::Peers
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
        self.read_visits(|visit| each(visit))
    }

    /// The same, with the anomalies that show only when peers are compared. Pass it `peers()`.
    pub fn for_each_judged_visit(
        &self,
        peers: &[Contact],
        mut each: impl FnMut(&Visit) -> Result<()>,
    ) -> Result<()> {
        let verdicts = self.read_verdicts().with_context(|| cannot_read(&self.path))?;
        let suspects = Suspects::among(peers, &verdicts);
        self.read_visits(|visit| {
            visit.anomaly = suspects.anomaly(visit);
            each(visit)
        })
    }

    fn read_verdicts(&self) -> Result<Vec<Option<Verdict>>> {
        let mut verdicts = vec![None; self.peer_count as usize];
        let mut query = self.db.prepare("SELECT peer, outcome, anomaly FROM visits")?;
        let mut rows = query.query([])?;
        while let Some(row) = rows.next()? {
            let peer: PeerIndex = row.get(0)?;
            let damaged = || format!("the visit of peer {peer}");
            let place = verdicts.get_mut(peer as usize).context("that peer is not stored");
            *place.with_context(damaged)? = Some(read_verdict(row).with_context(damaged)?);
        }
        Ok(verdicts)
    }

    fn read_visits(&self, mut each: impl FnMut(&mut Visit) -> Result<()>) -> Result<()> {
        let unreadable = || cannot_read(&self.path);
        let columns = "peer, outcome, anomaly, round_trip_us, seen_us, requests, version, whole";
        let sql = format!("SELECT {columns}, contacts FROM visits ORDER BY rowid");
        let mut query = self.db.prepare(&sql).with_context(unreadable)?;
        let mut rows = query.query([]).with_context(unreadable)?;
        let mut buffer = Vec::new();
        while let Some(row) = rows.next().with_context(unreadable)? {
            let peer = row.get(0).with_context(unreadable)?;
            let mut visit = self
                .read_visit(peer, row, buffer)
                .with_context(|| format!("{}: the visit of peer {peer}", unreadable()))?;
            each(&mut visit)?;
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
        let (outcome, anomaly) = read_verdict(row)?;
        Ok(Visit {
            peer,
            outcome,
            version: row.get(6)?,
            round_trip: time(3)?,
            seen: time(4)?,
            requests: row.get(5)?,
            anomaly,
            whole: WholeBuckets(row.get(7)?),
            table,
        })
    }
}

fn cannot_read(path: &Path) -> String {
    format!("cannot read the crawl {}", path.display())
}

/// From a row that begins with the peer, its outcome and its anomaly.
fn read_verdict(row: &Row) -> Result<Verdict> {
    let outcome = Outcome::from_name(row.get_ref(1)?.as_str()?)?;
    Ok((outcome, row.get_ref(2)?.as_str_or_null()?.map(Anomaly::from_name).transpose()?))
}
