//! Writes a monitor's rounds, each whole or not at all.

use std::path::Path;

use anyhow::{Result, ensure};
use rusqlite::{Connection, params};

use super::{MonitorInfo, SCHEMA};
use crate::crawl::monitor::{Change, Round};
use crate::store::database::Database;

/// The one writer of a monitor's folder.
#[derive(Debug)]
pub struct MonitorWriter(Database);

impl MonitorWriter {
    /// Starts a monitor in `dir`, which must not hold one.
    pub fn create(dir: &Path, info: &MonitorInfo) -> Result<Self> {
        let describe = |db: &Connection, pseudonym_key| {
            let row = params![serde_json::to_string(info)?, pseudonym_key];
            Ok(db.execute("INSERT INTO monitor VALUES (?, ?)", row).map(drop)?)
        };
        Database::create(dir, &SCHEMA, describe).map(Self)
    }

    pub fn reopen(dir: &Path) -> Result<Self> {
        Database::reopen(dir, &SCHEMA).map(Self)
    }

    pub fn append(&mut self, round: &Round, changes: &[Change]) -> Result<()> {
        self.0.commit(|db| {
            db.execute(
                "INSERT INTO rounds VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)",
                params![
                    round.number,
                    i64::try_from(round.start.micros())?,
                    i64::try_from(round.end.micros())?,
                    round.follows_gap,
                    round.online,
                    round.unjudged,
                    round.arrivals,
                    round.departures,
                    round.requests,
                ],
            )?;
            changes.iter().try_for_each(|&change| apply(db, round.number, change))
        })
    }

    /// Leaves the monitor as a single file.
    pub fn finish(self) -> Result<()> {
        self.0.close()
    }

    /// Removes the monitor, and its folder if `create` made it and nothing else is in it.
    pub fn discard(self) -> Result<()> {
        self.0.discard()
    }
}

fn apply(db: &Connection, round: u32, change: Change) -> Result<()> {
    let rows = match change {
        Change::Opened { contact, arrived } => db
            .prepare_cached("INSERT INTO sessions VALUES (NULL, ?, ?, ?, ?, ?, ?, NULL, ?, 0, 0)")?
            .execute(params![
                contact.id.get().to_be_bytes(),
                contact.ip.to_bits(),
                contact.udp_port,
                contact.tcp_port,
                contact.version,
                round,
                arrived,
            ]),
        Change::Moved(contact) => db
            .prepare_cached(
                "UPDATE sessions SET ip = ?, udp_port = ?, moves = moves + 1 \
                 WHERE id = ? AND last_round IS NULL",
            )?
            .execute(params![
                contact.ip.to_bits(),
                contact.udp_port,
                contact.id.get().to_be_bytes()
            ]),
        Change::Closed { id, departed } => db
            .prepare_cached(
                "UPDATE sessions SET last_round = ? - 1, departed = ? \
                 WHERE id = ? AND last_round IS NULL",
            )?
            .execute(params![round, departed, id.get().to_be_bytes()]),
    }?;
    ensure!(rows == 1, "an open session is missing from it");
    Ok(())
}
