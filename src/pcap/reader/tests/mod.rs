//! Real captures, and their traffic in every form that the reader accepts.

mod build;
mod damage;
mod fragments;

use std::collections::BTreeMap;
use std::net::SocketAddrV4;
use std::path::PathBuf;
use std::sync::LazyLock;
use std::time::Duration;
use std::{fs, io};

use serde_json::Value;

use self::build::Endian::{Big, Little};
use self::build::*;
use super::*;
use crate::pcap::Writer;

#[derive(Clone, Debug, PartialEq, Eq)]
struct Udp {
    micros: u64,
    src: SocketAddrV4,
    dst: SocketAddrV4,
    payload: Vec<u8>,
}

/// Every tenth datagram of the aMule capture.
static REAL: LazyLock<Vec<Udp>> = LazyLock::new(|| {
    let (datagrams, _) = collect(&fs::read(path("captures/ethernet.pcap")).unwrap());
    datagrams.into_iter().step_by(10).collect()
});

fn path(relative: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(relative)
}

fn try_collect(input: impl Read) -> Result<(Vec<Udp>, ReadSummary), ReadError> {
    let mut datagrams = Vec::new();
    let summary = read(input, |Datagram { time, src, dst, payload, .. }| {
        let micros = time.since_epoch().as_micros() as u64;
        datagrams.push(Udp { micros, src, dst, payload: payload.to_vec() });
        ControlFlow::Continue(())
    })?;
    Ok((datagrams, summary))
}

fn collect(file: &[u8]) -> (Vec<Udp>, ReadSummary) {
    try_collect(file).unwrap()
}

fn packets(datagrams: &[Udp]) -> Vec<Packet> {
    datagrams.iter().map(Udp::packet).collect()
}

fn assert_holds_real_traffic(name: &str, file: &[u8]) {
    let (datagrams, summary) = collect(file);
    assert!(datagrams == *REAL, "{name} gives other datagrams");
    let clean = ReadSummary { frames: summary.frames, udp_datagrams: 565, ..Default::default() };
    assert_eq!(summary, clean, "{name}");
}

#[test]
fn amule_captures_give_the_independent_decoders_datagrams() {
    let expected: Value =
        serde_json::from_slice(&fs::read(path("captures/expected.json")).unwrap()).unwrap();
    for name in ["ethernet.pcap", "cooked.pcapng"] {
        let mut by_frame = BTreeMap::new();
        let summary = read(File::open(path("captures").join(name)).unwrap(), |datagram| {
            let hex = datagram.payload.iter().map(|byte| format!("{byte:02x}")).collect();
            let fields = [datagram.src.to_string(), datagram.dst.to_string(), hex];
            by_frame.insert(datagram.frame, fields);
            ControlFlow::Continue(())
        });
        let counts =
            ReadSummary { frames: 10122, udp_datagrams: 5647, not_udp: 4475, ..Default::default() };
        assert_eq!(summary.unwrap(), counts);
        let samples = expected[name]["samples"].as_array().unwrap();
        assert!(!samples.is_empty());
        for sample in samples {
            let fields = ["src", "dst", "hex"].map(|key| sample[key].as_str().unwrap());
            assert_eq!(by_frame[&sample["frame"].as_u64().unwrap()], fields);
        }
    }
}

#[test]
fn pcapng_test_suite_gives_its_stated_counts_and_tsharks_frame_numbers() {
    let dir = path("../shared/public/pcapng");
    if !dir.is_dir() {
        assert!(std::env::var_os("CI").is_none(), "{} is absent", dir.display());
        return eprintln!("skipped: {} is absent", dir.display());
    }
    let files: [(&str, u64, &[u64]); 10] = [
        ("001-le", 4, &[1, 2, 3, 4]),
        ("001-be", 4, &[1, 2, 3, 4]),
        ("002-le", 0, &[]),
        ("006-le", 5, &[2]),
        ("008-le", 4, &[]),
        ("008-be", 4, &[]),
        ("012-le", 4, &[1, 3]),
        ("102-le", 5, &[4, 7]),
        ("202-le", 8, &[4, 11]),
        ("202-be", 8, &[4, 11]),
    ];
    for (name, count, complete_frames) in files {
        let mut frames = Vec::new();
        let summary =
            read(File::open(dir.join(format!("test{name}.pcapng"))).unwrap(), |datagram| {
                frames.push(datagram.frame);
                ControlFlow::Continue(())
            });
        let incomplete = count - complete_frames.len() as u64;
        let counts =
            ReadSummary { frames: count, udp_datagrams: count, incomplete, ..Default::default() };
        // These have statistics blocks: `isb_ifdrop` of 10 and 1, and `isb_osdrop` of 42.
        let dropped = if matches!(&name[..3], "102" | "202") { 10 + 1 + 42 } else { 0 };
        let mut summary = summary.unwrap();
        assert_eq!(summary.warnings.drain(..).count(), usize::from(dropped > 0), "{name}");
        let counts = ReadSummary { dropped, ..counts };
        assert_eq!((summary, &frames[..]), (counts, complete_frames), "{name}");
    }
}

#[test]
fn every_link_type_in_every_pcap_variant_gives_the_same_datagrams() {
    for (name, link, header) in links() {
        let frames = framed(&header, &packets(&REAL));
        for endian in [Little, Big] {
            for magic in [MICRO, NANO, MODIFIED] {
                let file = endian.pcap(magic, link, &frames);
                assert_holds_real_traffic(&format!("{name}-{endian:?}-{magic:x}"), &file);
            }
        }
    }
}

#[test]
fn pcapng_sections_have_their_own_byte_order_interfaces_and_clocks() {
    let packets = packets(&REAL);
    let (first, second) = packets.split_at(300);
    let file = [Big.mixed_section(first), Little.mixed_section(second)].concat();
    assert_holds_real_traffic("sections", &file);
    assert_holds_real_traffic("gzip", &gzip(&file));
    let members: Vec<u8> = file.chunks(10_001).flat_map(gzip).collect();
    assert_holds_real_traffic("gzip-members", &members);
}

#[test]
fn ip_options_are_skipped() {
    let packets: Vec<_> = REAL.iter().map(Udp::packet_with_options).collect();
    assert_holds_real_traffic("options", &raw_pcap(&packets));
}

#[test]
fn simple_packets_take_the_previous_time_and_never_their_padding() {
    let complete = Udp { payload: vec![0xe4; 9], ..REAL[0].clone() };
    let one_too_long = Udp { payload: vec![0xe4; 10], ..REAL[0].clone() };
    let file = [
        Big.section(),
        Big.interface(101, 37, 6, 0),
        Big.enhanced(0, complete.micros, &complete.packet().1),
        Big.simple(&complete.packet().1, 37),
        Big.simple(&one_too_long.packet().1, 37),
    ];
    let (datagrams, summary) = collect(&file.concat());
    assert_eq!((datagrams, summary.incomplete), (vec![complete.clone(), complete], 1));
}

#[test]
fn a_pipe_that_gives_single_bytes_reads_the_same() {
    struct Trickle<'a>(&'a [u8]);
    impl Read for Trickle<'_> {
        fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
            self.0.by_ref().take(1).read(buffer)
        }
    }
    let file = Little.mixed_section(&packets(&REAL[..30]));
    for file in [gzip(&file), file] {
        assert_eq!(try_collect(Trickle(&file)).unwrap().0, REAL[..30]);
    }
}

#[test]
fn reading_stops_when_asked() {
    let packets = packets(&REAL);
    for file in [raw_pcap(&packets), Little.mixed_section(&packets)] {
        let summary = read(&file[..], |_| ControlFlow::Break(())).unwrap();
        assert_eq!(summary, ReadSummary { frames: 1, udp_datagrams: 1, ..Default::default() });
    }
}

#[test]
fn captures_are_recognised_by_content() {
    let dir = tempfile::tempdir().unwrap();
    let recognised = |bytes: &[u8]| {
        fs::write(dir.path().join("file"), bytes).unwrap();
        is_capture(&dir.path().join("file"))
    };
    assert!(recognised(&raw_pcap(&[])) && recognised(&gzip(&Big.section())));
    assert!(!recognised(b"") && !recognised(&gzip(b"SQLite format 3")));
    assert!(!is_capture(&path("captures/nodes-capped-200.dat")) && !is_capture(dir.path()));
}

#[test]
fn written_datagrams_read_back_with_valid_checksums() {
    let write = |writer: &mut Writer<_>, udp: &Udp| {
        writer.write(Time::ZERO + Duration::from_micros(udp.micros), udp.src, udp.dst, &udp.payload)
    };
    let sized = |length| Udp { payload: vec![0xe4; length], ..REAL[0].clone() };
    let mut file = Vec::new();
    let mut writer = Writer::new(&mut file).unwrap();
    let error = write(&mut writer, &sized(65_508)).unwrap_err();
    assert_eq!(error.kind(), io::ErrorKind::InvalidInput);
    let datagrams = [&[sized(2), sized(0), sized(65_507)], &REAL[..]].concat();
    datagrams.iter().for_each(|udp| write(&mut writer, udp).unwrap());
    writer.flush().unwrap();
    assert!(collect(&file).0 == datagrams);

    // RFC 1071: with its checksum, the words of a header add up to a multiple of 0xffff.
    let sum = |bytes: &[u8]| -> u32 {
        bytes.chunks(2).map(|word| u32::from(word[0]) << 8 | u32::from(word[1])).sum()
    };
    let first = &file[40..70];
    assert_eq!(sum(&first[..20]) % 0xffff, 0);
    assert_eq!((sum(&first[12..]) + sum(&[0, 17, 0, 10])) % 0xffff, 0);
}
