//! The columns of each export, and the rows that fill them.

use std::net::Ipv4Addr;

use anyhow::Result;

use super::Value::{Flag, Float, FreeText, Integer, Null, Text, Time};
use super::{Addresses, Classifier, Column, Kind, Rows, Sink, Value};
use crate::crawl::{PeerIndex, Visit};
use crate::files::geoip::GeoIp;
use crate::store::{CrawlReader, Named, Prefixes, UNASKED};
use crate::wire::Contact;

const GEOIP_COLUMNS: [Column; 3] =
    [("country", Kind::Text), ("asn", Kind::Integer), ("as_name", Kind::Text)];

pub fn columns(rows: Rows, has_geoip: bool) -> Vec<Column> {
    let mut columns = plain_columns(rows).to_vec();
    if has_geoip && matches!(rows, Rows::Nodes | Rows::Sessions) {
        before_source(&mut columns, GEOIP_COLUMNS);
    }
    columns
}

/// Every row ends with its source.
fn before_source<T>(row: &mut Vec<T>, more: [T; 3]) {
    let last = row.len() - 1;
    row.splice(last..last, more);
}

fn plain_columns(rows: Rows) -> &'static [Column] {
    match rows {
        Rows::Nodes => &[
            ("id", Kind::Text),
            ("ip", Kind::Text),
            ("udp_port", Kind::Integer),
            ("tcp_port", Kind::Integer),
            ("version", Kind::Integer),
            ("outcome", Kind::Text),
            ("rtt_ms", Kind::Float),
            ("seen", Kind::Time),
            ("requests", Kind::Integer),
            ("anomaly", Kind::Text),
            ("contacts", Kind::Integer),
            ("peer", Kind::Integer),
            ("status", Kind::Text),
            ("listings", Kind::Integer),
            ("coverage", Kind::Float),
            ("source", Kind::Text),
        ],
        Rows::Edges => &[
            ("owner", Kind::Text),
            ("contact", Kind::Text),
            ("owner_peer", Kind::Integer),
            ("contact_peer", Kind::Integer),
            ("bucket", Kind::Integer),
            ("whole", Kind::Flag),
            ("counted", Kind::Flag),
            ("source", Kind::Text),
        ],
        Rows::Buckets => &[
            ("owner", Kind::Text),
            ("index", Kind::Integer),
            ("size", Kind::Integer),
            ("degree", Kind::Integer),
            ("whole", Kind::Flag),
            ("owner_peer", Kind::Integer),
            ("counted", Kind::Flag),
            ("source", Kind::Text),
        ],
        Rows::Sessions => &[
            ("id", Kind::Text),
            ("start", Kind::Time),
            ("end", Kind::Time),
            ("seconds", Kind::Float),
            ("arrived", Kind::Flag),
            ("departed", Kind::Flag),
            ("censored", Kind::Flag),
            ("first_round", Kind::Integer),
            ("last_round", Kind::Integer),
            ("ip", Kind::Text),
            ("udp_port", Kind::Integer),
            ("version", Kind::Integer),
            ("address_changes", Kind::Integer),
            ("source", Kind::Text),
        ],
        Rows::Rounds => &[
            ("round", Kind::Integer),
            ("start", Kind::Time),
            ("end", Kind::Time),
            ("follows_gap", Kind::Flag),
            ("online", Kind::Integer),
            ("unjudged", Kind::Integer),
            ("arrivals", Kind::Integer),
            ("departures", Kind::Integer),
            ("requests", Kind::Integer),
            ("coverage", Kind::Float),
            ("source", Kind::Text),
        ],
    }
}

/// Writes a row that ends with its source, and with a database also where the address lies.
pub fn located_row(
    sink: &mut dyn Sink,
    row: &[Value],
    geoip: Option<&GeoIp>,
    ip: Ipv4Addr,
) -> Result<()> {
    let Some(geoip) = geoip else { return sink.row(row) };
    let (country, system) = (geoip.country(ip), geoip.autonomous_system(ip));
    let location = [
        country.as_ref().map_or(Null, |country| Text(country.code())),
        system.map_or(Null, |system| Integer(system.number)),
        system.and_then(|system| system.name.as_deref()).map_or(Null, FreeText),
    ];
    let mut row = row.to_vec();
    before_source(&mut row, location);
    sink.row(&row)
}

pub fn nodes(
    crawl: &CrawlReader,
    peers: &[Contact],
    addresses: Addresses,
    geoip: Option<&GeoIp>,
    sink: &mut dyn Sink,
) -> Result<()> {
    let mut visits = vec![None; peers.len()];
    let mut classifier = Classifier::new(crawl, peers)?;
    crawl.for_each_judged_visit(peers, |visit| {
        classifier.add(visit);
        let contacts = crawl.has_table(visit).then_some(visit.table.len() as u32);
        visits[visit.peer as usize] = Some((Visit { table: Vec::new(), ..*visit }, contacts));
        Ok(())
    })?;
    let (coverage, statuses) = (classifier.zone().share(), classifier.finish());
    let names = addresses.names(crawl.pseudonym_key());
    for ((index, peer), visited) in (0..).zip(peers).zip(&visits) {
        let (status, evidence) = statuses[index as usize];
        let visit = visited.as_ref().map(|(visit, _)| visit);
        let round_trip = visit.and_then(|visit| visit.round_trip);
        let (id, ip) = (peer.id.to_string(), names.ip(peer.ip));
        let row = [
            Text(&id),
            Text(&ip),
            Integer(peer.udp_port.into()),
            Integer(peer.tcp_port.into()),
            Integer(visit.map_or(0, |visit| visit.version).max(peer.version).into()),
            Text(visit.map_or(UNASKED, |visit| visit.outcome.name())),
            round_trip.map_or(Null, |time| Float(time.as_micros() as f64 / 1000.0)),
            visit.and_then(|visit| visit.seen).map_or(Null, Time),
            Integer(visit.map_or(0, |visit| visit.requests)),
            visit.and_then(|visit| visit.anomaly).map_or(Null, |anomaly| Text(anomaly.name())),
            visited.as_ref().and_then(|(_, contacts)| *contacts).map_or(Null, Integer),
            Integer(index),
            Text(status.name()),
            Integer(evidence.listings),
            Float(coverage),
            Text(crawl.info().provenance.source.name()),
        ];
        located_row(sink, &row, geoip, peer.ip)?;
    }
    Ok(())
}

pub fn edges(crawl: &CrawlReader, peers: &[Contact], sink: &mut dyn Sink) -> Result<()> {
    let prefixes = Prefixes::of(peers);
    let ids: Vec<_> = peers.iter().map(|peer| peer.id.to_string()).collect();
    let id = |peer: PeerIndex| Text(&ids[peer as usize]);
    let mut classifier = Classifier::new(crawl, peers)?;
    crawl.for_each_judged_visit(peers, |visit| {
        let counted = classifier.add(visit);
        let mut whole = [false; 16];
        for bucket in prefixes.buckets(visit) {
            whole[usize::from(bucket.index)] = bucket.whole;
        }
        visit.table.iter().try_for_each(|&contact| {
            let bucket = prefixes.bucket_index(visit.peer, contact);
            sink.row(&[
                id(visit.peer),
                id(contact),
                Integer(visit.peer),
                Integer(contact),
                bucket.map_or(Null, |index| Integer(index.into())),
                bucket.map_or(Null, |index| Flag(whole[usize::from(index)])),
                Flag(counted),
                Text(crawl.info().provenance.source.name()),
            ])
        })
    })
}

pub fn buckets(crawl: &CrawlReader, peers: &[Contact], sink: &mut dyn Sink) -> Result<()> {
    let prefixes = Prefixes::of(peers);
    let mut classifier = Classifier::new(crawl, peers)?;
    crawl.for_each_judged_visit(peers, |visit| {
        let counted = classifier.add(visit);
        if !crawl.has_table(visit) {
            return Ok(());
        }
        let owner = peers[visit.peer as usize].id.to_string();
        prefixes.buckets(visit).try_for_each(|bucket| {
            sink.row(&[
                Text(&owner),
                Integer(bucket.index.into()),
                Integer(bucket.size),
                Integer(bucket.degree),
                Flag(bucket.whole),
                Integer(visit.peer),
                Flag(counted && bucket.whole),
                Text(crawl.info().provenance.source.name()),
            ])
        })
    })
}
