//! Captures that are cut, corrupt or hold something else.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::RngSeed;

use super::*;

fn error(file: &[u8]) -> String {
    try_collect(file).unwrap_err().to_string()
}

#[test]
fn a_cut_gives_everything_before_it_and_one_warning() {
    let packets = packets(&REAL[..4]);
    for container in [raw_pcap, |packets: &[Packet]| Big.mixed_section(packets)] {
        let file = container(&packets);
        let ends: Vec<usize> = (0..=4).map(|count| container(&packets[..count]).len()).collect();
        for cut in (4..24).chain(ends[0]..=file.len()) {
            let (datagrams, summary) = collect(&file[..cut]);
            assert_eq!(datagrams, REAL[..ends[1..].partition_point(|&end| end <= cut)]);
            assert_eq!(summary.warnings.len(), usize::from(!ends.contains(&cut)), "at {cut}");
            assert!(summary.warnings.iter().all(|text| text.contains(&format!("byte {cut};"))));
        }
    }
}

#[test]
fn a_cut_inside_gzip_gives_all_that_can_be_unpacked_and_one_warning() {
    let file = gzip(&raw_pcap(&packets(&REAL)));
    for cut in (500..file.len()).step_by(997).chain(file.len() - 12..file.len()) {
        let mut unpacked = Vec::with_capacity(1 << 20);
        let deflated = &file[10..cut];
        let flush = flate2::FlushDecompress::Sync;
        flate2::Decompress::new(false).decompress_vec(deflated, &mut unpacked, flush).unwrap();
        let (datagrams, summary) = collect(&file[..cut]);
        assert!(!datagrams.is_empty() && datagrams == collect(&unpacked).0, "at {cut}");
        assert_eq!(summary.warnings.len(), 1, "at {cut}");
    }
}

#[test]
fn frames_without_a_datagram_are_counted_by_reason() {
    let (micros, packet) = REAL[0].packet();
    let changed = |at: usize, byte| {
        let mut packet = packet.clone();
        packet[at] = byte;
        (micros, packet)
    };
    let snapped = |length: usize| (micros, packet[..length].to_vec());
    let (ipv6, tcp, short_ip, long_udp) =
        (changed(0, 0x60), changed(9, 6), changed(0, 0x44), changed(24, 0xff));
    let file = raw_pcap(&[ipv6, tcp, short_ip, long_udp, snapped(5), snapped(22), snapped(29)]);
    let (datagrams, mut summary) = collect(&file);
    let counts = |times| ReadSummary {
        frames: 7 * times,
        udp_datagrams: 2 * times,
        incomplete: 2 * times,
        not_ipv4: times,
        not_udp: times,
        bad_headers: 3 * times,
        ..Default::default()
    };
    assert_eq!((datagrams, &summary), (vec![], &counts(1)));
    summary.merge(summary.clone());
    assert_eq!(summary, counts(2));
}

#[test]
fn unsupported_link_types_are_named() {
    let wifi = [Big.section(), Big.interface(127, 0, 6, 0), Big.enhanced(0, 0, &[0; 9])].concat();
    assert!(error(&wifi).starts_with("unsupported link type IEEE802_11_RADIOTAP (127);"));
    assert!(error(&Big.pcap(NANO, 9999, &packets(&REAL[..1]))).contains("link type 9999;"));

    let (datagrams, summary) = collect(&[wifi, Big.mixed_section(&packets(&REAL[..2]))].concat());
    assert_eq!(datagrams, REAL[..2]);
    assert_eq!(summary.unsupported_link_types["IEEE802_11_RADIOTAP (127)"], 1);
    let warning = "frames of unsupported link type IEEE802_11_RADIOTAP (127) skipped: 1";
    assert_eq!(summary.warnings, [warning]);
}

#[test]
fn errors_give_the_place_and_the_cause() {
    assert_eq!(error(b""), "the capture is empty");
    assert_eq!(
        error(b"\x1b[hello!!"),
        r#"not a pcap or pcapng capture: it starts with "\x1b[hello!""#
    );

    let start = [Little.section(), Little.interface(101, 0, 6, 0)].concat();
    let with = |at: usize, byte| {
        let mut block = Little.enhanced(0, 0, &[0; 4]);
        block[at] = byte;
        error(&[&start[..], &block].concat())
    };
    assert_eq!(with(4, 12), "at byte 80: a block of type 0x6 cannot be 12 bytes long");
    assert_eq!(with(7, 1), "at byte 80: a block of 16777252 bytes is over the limit of 16 MiB");
    assert_eq!(with(8, 1), "at byte 80: a packet is from interface 1, which is undeclared");
    assert_eq!(with(20, 5), "at byte 80: a packet of 5 bytes overruns its block");
    assert_eq!(with(32, 40), "at byte 80: a block starts with length 36 but ends with 40");

    let mut zipped = gzip(&start);
    let checksum = zipped.len() - 8;
    zipped[checksum] ^= 1;
    assert!(error(&zipped).contains("checksum"));
}

#[test]
fn a_block_longer_than_the_window_is_passed_over() {
    let large = Little.block(10, &[], &vec![0; 1 << 20]);
    let file = [Little.section(), large, Big.mixed_section(&packets(&REAL))].concat();
    assert_holds_real_traffic("large-block", &file);
}

fn assert_counts_add_up(file: &[u8]) {
    if let Ok((datagrams, summary)) = try_collect(file) {
        assert_eq!(summary.udp_datagrams, datagrams.len() as u64 + summary.incomplete);
        let skipped = summary.not_ipv4 + summary.not_udp + summary.bad_headers;
        assert!(summary.udp_datagrams + skipped <= summary.frames);
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 2000,
        rng_seed: RngSeed::Fixed(1),
        ..Default::default()
    })]

    #[test]
    fn arbitrary_bytes_never_panic(bytes in vec(any::<u8>(), 0..200)) {
        for start in [vec![], vec![0x1f, 0x8b, 8], raw_pcap(&[]), Big.section()] {
            assert_counts_add_up(&[start, bytes.clone()].concat());
        }
    }

    #[test]
    fn mutated_captures_never_panic(
        changes in vec((any::<Index>(), prop_oneof![0..32_u8, any::<u8>()]), 1..6),
    ) {
        let packets: Vec<_> = REAL[..3].iter().flat_map(|udp| udp.fragments(1, 16, 24)).collect();
        let pcap = raw_pcap(&packets);
        for mut file in [Little.mixed_section(&packets), gzip(&pcap), pcap] {
            for (place, byte) in &changes {
                *place.get_mut(&mut file) = *byte;
            }
            assert_counts_add_up(&file);
        }
    }

    #[test]
    fn contradictory_fragments_never_panic(
        shapes in vec((0..4_u8, any::<bool>(), 0..26_u8, 0..26_usize), 1..12),
    ) {
        let packet = |&(offset, more, length, captured): &(u8, bool, u8, usize)| {
            let mut bytes = REAL[0].packet().1[..20].to_vec();
            bytes[2..8].copy_from_slice(&[0, 20 + length, 0, 1, u8::from(more) << 5, offset]);
            bytes.resize(20 + captured, 0);
            (0, bytes)
        };
        assert_counts_add_up(&raw_pcap(&shapes.iter().map(packet).collect::<Vec<_>>()));
    }
}
