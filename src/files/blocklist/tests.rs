use std::fmt::Write as _;
use std::fs;
use std::io::Write as _;
use std::net::Ipv4Addr;

use zip::write::SimpleFileOptions;

use super::lines::Fault;
use super::*;

/// 192.0.2.0/24
const EXAMPLE: RangeInclusive<u32> = 0xC000_0200..=0xC000_02FF;

/// The range of a line that has at most one.
fn parse_line(line: &str) -> Result<Option<RangeInclusive<u32>>, Fault> {
    let mut ranges = Vec::new();
    lines::parse(line, &mut |entry| ranges.extend(entry.range))?;
    assert!(ranges.len() <= 1, "{line}");
    Ok(ranges.pop())
}

fn read_bytes(bytes: impl AsRef<[u8]>) -> Result<Blocklist> {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, bytes).unwrap();
    read(file.path())
}

fn zipped(files: &[(&str, &[u8])]) -> Vec<u8> {
    let mut zip = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, bytes) in files {
        zip.start_file(*name, SimpleFileOptions::default()).unwrap();
        zip.write_all(bytes).unwrap();
    }
    zip.finish().unwrap().into_inner()
}

#[test]
fn every_notation_gives_the_same_range() {
    for line in [
        "192.0.2.0/24",
        "192.0.2.77/24 ; SBL1",
        "192.0.2.0/24// see 203.0.113.1",
        "::ffff:192.0.2.0/120",
        "192.0.2.0-192.0.2.255",
        "192.0.2.0\t-\t192.0.2.255 # was:203.0.113.0-203.0.113.9",
        "192.000.002.000 - 192.000.002.255 , 000 , Example, Inc: #1",
        "192.000.002.000 - 192.000.002.255 , 126",
        "192.000.002.000 , 192.000.002.255 , 100 , Example",
        "Example:192.0.2.0-192.0.2.255",
        "Café #1; http://example.org, Inc:192.0.2.0 - 192.0.2.255 # note: old",
        "203.0.113.1 and friends:192.0.2.0-192.0.2.255",
        "cafe::192.0.2.0-192.0.2.255",
    ] {
        assert_eq!(parse_line(line), Ok(Some(0xC000_0200..=0xC000_02FF)), "{line}");
    }
    assert_eq!(parse_line("192.0.2.010 # one"), Ok(Some(0xC000_020A..=0xC000_020A)));
    assert_eq!(parse_line("0.0.0.0/0"), Ok(Some(0..=u32::MAX)));
}

#[test]
fn comments_ipv6_and_allowed_ranges_block_nothing() {
    for line in [
        "# 192.0.2.1",
        "; Example:192.0.2.0-192.0.2.255",
        "// note",
        "2001:db8::/32 ; SBL2",
        "::1",
        "Example:2001:db8::-2001:db8::ff",
        "192.0.2.0 - 192.0.2.255 , 127 , allowed",
    ] {
        assert_eq!(parse_line(line), Ok(None), "{line}");
    }
}

#[test]
fn a_doubtful_line_is_never_skipped() {
    for (line, fault) in [
        ("example.org", Fault::NoAddress),
        ("192.0.2", Fault::NoAddress),
        ("192.0.2.256", Fault::NoAddress),
        ("192.0.2.1.5", Fault::NoAddress),
        ("192.0.2.1:4672", Fault::NoAddress),
        ("192.0.2.1-9", Fault::NoAddress),
        ("192.0.2.1,200", Fault::NoAddress),
        ("192.0.2.1-::1", Fault::NoAddress),
        ("192.0.2.0/33", Fault::Prefix),
        ("192.0.2.1 - 192.0.2.9 , high", Fault::Level),
        ("192.0.2.1,192.0.2.5,192.0.2.9", Fault::Level),
        ("192.0.2.1,192.0.2.9", Fault::TrailingText),
        ("192.0.2.1 192.0.2.9", Fault::TrailingText),
        ("::1 192.0.2.9", Fault::TrailingText),
    ] {
        assert_eq!(parse_line(line), Err(fault), "{line}");
    }
}

#[test]
fn a_long_latin1_list_is_read_whole_or_refused_by_line() {
    let expected: Vec<_> = (0..50_000).map(|block| block << 8..=block << 8 | 0xFF).collect();
    let mut text = String::from("# Société\r\n\r\n");
    for range in &expected {
        let [first, last] = [*range.start(), *range.end()].map(Ipv4Addr::from_bits);
        write!(text, "{first} - {last} , 000 , Télécom\r\n").unwrap();
    }
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("ipfilter.dat");
    let save = |text: &str| fs::write(&path, encoding_rs::WINDOWS_1252.encode(text).0).unwrap();

    save(&text);
    assert_eq!(read(&path).unwrap().ranges, expected);

    save(&(text + "192.0.2.0/\x1b"));
    let cause = r#"the prefix length is not valid: "192.0.2.0/\u{1b}" (read as windows-1252)"#;
    let message = read(&path).unwrap_err().to_string();
    assert_eq!(message, format!("{}: line 50003: {cause}", path.display()));
}

#[test]
fn entries_parted_by_semicolons_are_all_blocked() {
    let list = read_bytes("0.0.0.7; 0.0.0.8;;A:0.0.0.9-0.0.0.10; 0.0.1.0/24 ; SBL1").unwrap();
    assert_eq!((list.ranges, list.warnings), (vec![7..=7, 8..=8, 9..=10, 256..=511], vec![]));
}

#[test]
fn an_address_that_is_not_blocked_as_written_draws_a_warning() {
    for (line, blocked, warning) in [
        ("0.0.0.9-0.0.0.8", Some(8..=9), "ends before it starts"),
        ("A:0.0.0.9-0.0.0.8", Some(8..=9), "ends before it starts"),
        ("0.0.0.8-0.0.0.9 , 200 , A", None, "access level"),
        ("2001:db8::/32", None, "IPv6"),
        ("0.0.0.8; 0.0.0.9 and 0.0.0.10", Some(8..=8), "in a name or remark"),
        // Two files joined, of which the first had no line end.
        ("0.0.0.1-0.0.0.2 , 0 , A0.0.0.8-0.0.0.9 , 0 , B", Some(1..=2), "in a name or remark"),
        ("A:0.0.0.1-0.0.0.2B:0.0.0.8-0.0.0.9", Some(8..=9), "in a name or remark"),
    ] {
        let list = read_bytes(format!("192.0.2.0/24\n{line}\n{line}\n")).unwrap();
        assert_eq!(list.ranges.get(1), blocked.as_ref(), "{line}");
        let [said] = &list.warnings[..] else { panic!("{line}: {:?}", list.warnings) };
        assert!(said.contains("line 2, and 1 more") && said.contains(warning), "{said}");
    }
}

const P2B_2: &[u8] = b"\xff\xff\xff\xffP2B\x02Example\0\xc0\0\x02\0\xc0\0\x02\xff";
const P2B_3: &[u8] =
    b"\xff\xff\xff\xffP2B\x03\0\0\0\x01Example\0\0\0\0\x01\0\0\0\0\xc0\0\x02\0\xc0\0\x02\xff";

#[test]
fn binary_and_packed_lists_block_the_same() {
    let text = b"192.000.002.000 - 192.000.002.255 , 000 , Example\r\n";
    for bytes in [
        P2B_2.to_vec(),
        P2B_3.to_vec(),
        zipped(&[("guarding.p2p", text), ("__MACOSX/._guarding.p2p", b"\0\x05")]),
        zipped(&[("lists/level1.p2b", P2B_3)]),
    ] {
        let list = read_bytes(bytes).unwrap();
        assert_eq!((list.ranges, list.warnings), (vec![EXAMPLE], vec![]));
    }
    let files: [(_, &[u8]); 3] = [("a.dat", text), ("ReadMe.txt", b"Enjoy"), ("b.txt", b"0.0.0.1")];
    let list = read_bytes(zipped(&files)).unwrap();
    assert_eq!(list.ranges, [EXAMPLE, 1..=1]);
    assert!(list.warnings[0].ends_with("ReadMe.txt is not read as a list"));
}

#[test]
fn a_damaged_binary_or_packed_list_is_refused_with_the_place() {
    let zip = zipped(&[("ipfilter.dat", b"192.0.2.0/24\nexample.org\n")]);
    for (bytes, cause) in [
        (&P2B_2[..P2B_2.len() - 1], "at byte 20: the P2B list is cut short"),
        (&[P2B_3, b"\0"].concat(), "at byte 36: data follows"),
        (b"\xff\xff\xff\xffP2B\x03\xff\xff\xff\xff", "at byte 12: the P2B list is cut short"),
        (b"\xff\xff\xff\xffP2B\x09", "P2B version 9"),
        (&zip[..zip.len() / 2], "cannot unpack it"),
        (&zip, "ipfilter.dat: line 2"),
    ] {
        let message = format!("{:#}", read_bytes(bytes).unwrap_err());
        assert!(message.contains(cause), "{message}");
    }
}
