//! A monitor's sessions and rounds as rows.

use std::io::Write;

use anyhow::{Result, bail};

use super::Value::{Flag, Float, Integer, Null, Text, Time};
use super::{Addresses, Format, Rows, Sink, rows};
use crate::files::geoip::GeoIp;
use crate::store::monitor::{MonitorReader, Session};

/// An export. Its memory does not grow with the sessions.
pub struct MonitorExport<'a> {
    pub monitor: &'a MonitorReader,
    pub rows: Rows,
    pub format: Format,
    pub addresses: Addresses,
    /// Adds each session's country and autonomous system.
    pub geoip: Option<&'a GeoIp>,
}

impl MonitorExport<'_> {
    pub fn write(&self, out: impl Write + Send) -> Result<()> {
        let columns = rows::columns(self.rows, self.geoip.is_some());
        let provenance = &self.monitor.info().provenance;
        let source = provenance.source.name();
        super::write(out, self.format, &columns, provenance, |sink| match self.rows {
            Rows::Sessions => self.sessions(source, sink),
            Rows::Rounds => self.rounds(source, sink),
            Rows::Nodes | Rows::Edges | Rows::Buckets => bail!("only a crawl has such rows"),
        })
    }

    fn sessions(&self, source: &str, sink: &mut dyn Sink) -> Result<()> {
        let names = self.addresses.names(self.monitor.pseudonym_key());
        let time_of = |round: u32| self.monitor.rounds()[round as usize].start.since_epoch();
        self.monitor.for_each_session(|session| {
            let &Session { contact, first_round, last_round, arrived, departed, moves } = session;
            // A change that was seen is put midway between the rounds on either side of it.
            let start = (time_of(first_round - u32::from(arrived)) + time_of(first_round)) / 2;
            let end = (time_of(last_round) + time_of(last_round + u32::from(departed))) / 2;
            let (id, ip) = (contact.id.to_string(), names.ip(contact.ip));
            let row = [
                Text(&id),
                Time(start),
                Time(end),
                Float((end - start).as_millis() as f64 / 1000.0),
                Flag(arrived),
                Flag(departed),
                Flag(!arrived || !departed),
                Integer(first_round),
                Integer(last_round),
                Text(&ip),
                Integer(contact.udp_port.into()),
                Integer(contact.version.into()),
                Integer(moves),
                Text(source),
            ];
            rows::located_row(sink, &row, self.geoip, contact.ip)
        })
    }

    fn rounds(&self, source: &str, sink: &mut dyn Sink) -> Result<()> {
        self.monitor.rounds().iter().try_for_each(|round| {
            sink.row(&[
                Integer(round.number),
                Time(round.start.since_epoch()),
                Time(round.end.since_epoch()),
                Flag(round.follows_gap),
                Integer(round.online),
                Integer(round.unjudged),
                round.arrivals.map_or(Null, Integer),
                round.departures.map_or(Null, Integer),
                Integer(round.requests),
                Float(self.monitor.zone().share()),
                Text(source),
            ])
        })
    }
}
