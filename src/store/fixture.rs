//! Small crawls for tests.

use std::net::Ipv4Addr;
use std::path::Path;
use std::time::Duration;

use super::{CrawlInfo, CrawlTotals, CrawlWriter, Ending, Provenance, Settings, Source};
use crate::crawl::{Event, Outcome, PeerIndex, Scope, Visit, WholeBuckets};
use crate::id::Id;
use crate::kad::{DIVERSE, LookupRecord, STANDARD};
use crate::wire::Contact;

pub fn info() -> CrawlInfo {
    let provenance = Provenance {
        version: "0.1.0".into(),
        arguments: ["kad-crawler", "crawl", "--bootstrap", "192.0.2.1:4672"].map(Into::into).into(),
        seed: Some(u64::MAX),
        time: "2026-01-01T00:00:00Z".into(),
        source: Source::Generated,
    };
    CrawlInfo { provenance, scope: Scope::Level4, zone: None, max_nodes: None }
}

pub fn finished() -> CrawlTotals {
    CrawlTotals { requests: 6, ending: Ending::Finished, listed_all: true, ..Default::default() }
}

/// A peer whose ID begins with `first_byte` and ends with its index.
pub fn contact(peer: PeerIndex, first_byte: u8) -> Contact {
    Contact {
        id: Id::new(u128::from(first_byte) << 120 | u128::from(peer)),
        ip: Ipv4Addr::from_bits(0x0a00_0000 + peer),
        udp_port: 4672,
        tcp_port: 4662,
        version: 8,
    }
}

/// A visit that proved bucket 5 whole, and no other.
pub fn visit(peer: PeerIndex, outcome: Outcome, table: Vec<PeerIndex>) -> Visit {
    Visit {
        peer,
        outcome,
        version: 9,
        round_trip: Some(Duration::from_micros(12_500)),
        seen: Some(Duration::from_secs(1_767_225_600)),
        requests: 3,
        anomaly: None,
        whole: WholeBuckets(1 << 5),
        table,
    }
}

pub fn write(dir: &Path, info: &CrawlInfo, events: &[Event]) {
    let mut writer = CrawlWriter::create(dir, info).unwrap();
    writer.append(events, &finished()).unwrap();
    writer.finish(&finished()).unwrap();
}

pub fn settings() -> Settings {
    Settings {
        provenance: info().provenance,
        schemes: vec![STANDARD, DIVERSE],
        revisions: [STANDARD, DIVERSE]
            .map(|of| (of, Settings::built_in_revision(of).unwrap()))
            .into(),
        runs: 3,
        keywords: 2,
        keywords_digest: "digest".into(),
        interval_seconds: 3.0,
        warmup_seconds: 60.0,
        side_by_side: false,
        network: None,
    }
}

pub fn lookup(hops: Option<u32>) -> LookupRecord {
    LookupRecord {
        seconds: 60.5,
        keyword: "naïve \"word\"".into(),
        target: Id::new(1),
        hops,
        path: vec![Id::new(2); hops.unwrap_or(0) as usize],
        messages: 9,
        timeouts: 2,
        held: 0,
        latency_ms: hops.map(|hops| f64::from(hops) * 100.0),
    }
}
