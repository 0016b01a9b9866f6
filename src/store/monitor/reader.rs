//! Reads what a monitor has stored, also while it runs.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use rusqlite::{Connection, Row};

use super::{MonitorInfo, SCHEMA, Session};
use crate::crawl::Zone;
use crate::crawl::monitor::Round;
use crate::store::database::read_contact;
use crate::time::Time;
use crate::wire::Contact;

/// The rounds that were finished when it was opened.
#[derive(Debug)]
pub struct MonitorReader {
    db: Connection,
    path: PathBuf,
    info: MonitorInfo,
    zone: Zone,
    pseudonym_key: [u8; 16],
    rounds: Vec<Round>,
}

impl MonitorReader {
    /// Opens a monitor's folder, or the database itself.
    pub fn open(dir_or_file: &Path) -> Result<Self> {
        let path = SCHEMA.find(dir_or_file)?;
        Self::load(&path).with_context(|| cannot_read(&path))
    }

    fn load(path: &Path) -> Result<Self> {
        let db = SCHEMA.read(path)?;
        let (info, pseudonym_key): (String, _) =
            db.query_row("SELECT info, pseudonym_key FROM monitor", [], |row| row.try_into())?;
        let info: MonitorInfo =
            serde_json::from_str(&info).context("its description is damaged")?;
        let zone = info.zone.as_deref().map(str::parse).transpose().context("its zone is bad")?;
        let rounds = read_rounds(&db)?;
        Ok(Self {
            db,
            path: path.into(),
            info,
            zone: zone.unwrap_or_default(),
            pseudonym_key,
            rounds,
        })
    }

    pub fn info(&self) -> &MonitorInfo {
        &self.info
    }

    pub fn zone(&self) -> Zone {
        self.zone
    }

    /// The monitor's random secret.
    pub fn pseudonym_key(&self) -> [u8; 16] {
        self.pseudonym_key
    }

    /// By number. Their starts ascend.
    pub fn rounds(&self) -> &[Round] {
        &self.rounds
    }

    /// Who answered the last round.
    pub fn online(&self) -> Result<Vec<Contact>> {
        let mut online = Vec::new();
        self.read_sessions("WHERE last_round IS NULL", |session| {
            online.push(session.contact);
            Ok(())
        })?;
        Ok(online)
    }

    /// In the order in which they opened. Each round that a session implies is in `rounds`.
    pub fn for_each_session(&self, each: impl FnMut(&Session) -> Result<()>) -> Result<()> {
        self.read_sessions("ORDER BY session", each)
    }

    fn read_sessions(
        &self,
        clause: &str,
        mut each: impl FnMut(&Session) -> Result<()>,
    ) -> Result<()> {
        let unreadable = || cannot_read(&self.path);
        let sql = format!(
            "SELECT session, id, ip, udp_port, tcp_port, version, first_round, last_round, \
             arrived, departed, moves FROM sessions {clause}"
        );
        let mut query = self.db.prepare(&sql).with_context(unreadable)?;
        let mut rows = query.query([]).with_context(unreadable)?;
        while let Some(row) = rows.next().with_context(unreadable)? {
            let number: i64 = row.get(0).with_context(unreadable)?;
            let damaged = || format!("{}: session {number} is damaged", unreadable());
            each(&self.read_session(row).with_context(damaged)?)?;
        }
        Ok(())
    }

    fn read_session(&self, row: &Row) -> Result<Session> {
        let last_stored = self.rounds.last().context("there is no round")?.number;
        let session = Session {
            contact: read_contact(row)?,
            first_round: row.get(6)?,
            last_round: row.get::<_, Option<u32>>(7)?.unwrap_or(last_stored),
            arrived: row.get(8)?,
            departed: row.get(9)?,
            moves: row.get(10)?,
        };
        let Session { first_round, last_round, arrived, departed, .. } = session;
        ensure!(
            (u32::from(arrived)..=last_round).contains(&first_round)
                && last_round.saturating_add(departed.into()) <= last_stored,
            "rounds {first_round} to {last_round} do not fit the {} stored",
            self.rounds.len()
        );
        Ok(session)
    }
}

fn cannot_read(path: &Path) -> String {
    format!("cannot read the monitor {}", path.display())
}

fn read_rounds(db: &Connection) -> Result<Vec<Round>> {
    let mut query = db.prepare(
        "SELECT round, start_us, end_us, follows_gap, online, unjudged, arrivals, departures, \
         requests FROM rounds ORDER BY round",
    )?;
    let mut rows = query.query([])?;
    let mut rounds: Vec<Round> = Vec::new();
    while let Some(row) = rows.next()? {
        let number = rounds.len();
        let round = read_round(row).with_context(|| format!("round {number} is damaged"))?;
        ensure!(round.number as usize == number, "round {number} is missing");
        let is_in_order = rounds.last().is_none_or(|last| last.start < round.start);
        ensure!(is_in_order && round.start <= round.end, "round {number} has impossible times");
        rounds.push(round);
    }
    Ok(rounds)
}

fn read_round(row: &Row) -> Result<Round> {
    let time = |column| -> Result<Time> {
        let since_epoch = Duration::from_micros(row.get::<_, i64>(column)?.try_into()?);
        ensure!(since_epoch.as_secs() <= u32::MAX.into(), "it lies beyond the year 2106");
        Ok(Time::ZERO + since_epoch)
    };
    Ok(Round {
        number: row.get(0)?,
        start: time(1)?,
        end: time(2)?,
        follows_gap: row.get(3)?,
        online: row.get(4)?,
        unjudged: row.get(5)?,
        arrivals: row.get(6)?,
        departures: row.get(7)?,
        requests: row.get(8)?,
    })
}
