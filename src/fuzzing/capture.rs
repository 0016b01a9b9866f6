//! A capture, through the reader, the search for keys, the rebuilding of lookups and the reports.

use std::fs;
use std::io::Read;
use std::ops::ControlFlow;

use flate2::Compression;
use flate2::read::GzEncoder;

use super::{as_file, assert_no_nan, recorded};
use crate::analyze::lookups::LookupAnalysis;
use crate::pcap::Writer;
use crate::replay::{self, Keys, LookupObserver, ReplaySummary};
use crate::report::replay::report;
use crate::store::{Provenance, Source};

const SEED_BYTES: usize = 3000;

/// Returns how many messages were decoded.
pub fn check(input: &[u8]) -> u64 {
    let mut datagrams = 0;
    let count = |_: crate::pcap::Datagram<'_>| {
        datagrams += 1;
        ControlFlow::Continue(())
    };
    let Ok(read) = crate::pcap::read(input, count) else { return 0 };
    assert_eq!(datagrams + read.incomplete, read.udp_datagrams);
    if datagrams == 0 {
        return 0;
    }

    let file = as_file(input);
    let inputs = [file.path().into()];
    let (mut observer, mut messages) = (LookupObserver::default(), 0);
    let listed = replay::replay(&inputs, Keys::default(), |seen| {
        observer.see(seen.time, seen.src, seen.dst, &seen.message);
        messages += 1;
        Ok(())
    });
    let (listed, counted) = (listed.unwrap(), replay::summarise(&inputs, Keys::default()).unwrap());
    assert_eq!([accounted_for(&listed), accounted_for(&counted)], [datagrams; 2]);
    assert_eq!(listed.decoded.total(), messages);

    let provenance = Provenance::now(Source::Capture, None);
    let lookups = LookupAnalysis::of(&observer.finish()).report(provenance.clone(), None, true);
    assert_no_nan(&lookups);
    assert_no_nan(&report(&counted, provenance));
    messages
}

fn accounted_for(summary: &ReplaySummary) -> u64 {
    let malformed: u64 = summary.malformed.values().sum();
    summary.decoded.total()
        + summary.undecrypted
        + malformed
        + summary.not_kad
        + summary.read.duplicates
}

/// The start of each real capture, gzipped too, and one host's decrypted traffic in short pieces.
pub fn seeds() -> Vec<Vec<u8>> {
    let mut seeds = Vec::new();
    for name in ["ethernet.pcap", "cooked.pcapng"] {
        let start = &fs::read(recorded(name)).unwrap()[..SEED_BYTES];
        let mut gzipped = Vec::new();
        GzEncoder::new(start, Compression::fast()).read_to_end(&mut gzipped).unwrap();
        seeds.extend([start.to_vec(), gzipped]);
    }

    let (mut host, mut traffic) = (None, Vec::new());
    let keep = |seen: &crate::replay::Decoded<'_>| {
        if [seen.src, seen.dst].contains(host.get_or_insert(seen.dst)) {
            traffic.push((seen.time, seen.src, seen.dst, seen.bytes.to_vec()));
        }
        Ok(())
    };
    replay::replay(&[recorded("ethernet.pcap")], Keys::default(), keep).unwrap();
    for piece in traffic.chunks(16).take(40) {
        let mut file = Vec::new();
        let mut writer = Writer::new(&mut file).unwrap();
        for (time, src, dst, bytes) in piece {
            writer.write(*time, *src, *dst, bytes).unwrap();
        }
        seeds.push(file);
    }
    seeds
}

#[test]
fn the_seeds_pass_and_hold_messages() {
    let messages: Vec<_> = seeds().iter().map(|seed| check(seed)).collect();
    assert!(messages.iter().all(|&count| count > 0), "{messages:?}");
}
