//! Lists of addresses never to contact: CIDR lists, ipfilter.dat and PeerGuardian's text format.

use std::net::{IpAddr, Ipv4Addr};
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};

use ipnet::IpNet;

use super::text::{self, TextFile};

/// Room for some seven million lines of ipfilter.dat.
const MAX_SIZE: u64 = 512 << 20;
/// By default eMule blocks the ranges whose access level is below this.
const ALLOWED_FROM: u8 = 127;
/// How many characters of a bad line an error quotes.
const QUOTED: usize = 80;

#[derive(Debug, thiserror::Error)]
pub(crate) enum Error {
    #[error("{}: {cause}", path.display())]
    File { path: PathBuf, cause: text::Error },
    #[error("{}: line {number}: {cause}: {quote}", path.display())]
    Line { path: PathBuf, number: usize, cause: Fault, quote: String },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Fault {
    #[error("expected an address, a CIDR block, FIRST-LAST or NAME:FIRST-LAST")]
    NoAddress,
    #[error("the prefix length is not valid")]
    Prefix,
    #[error("the range ends before it starts")]
    Reversed,
    #[error("the access level is not a number from 0 to 255")]
    Level,
    #[error("text follows the address; give one entry a line, and start comments with #")]
    TrailingText,
}

/// The IPv4 ranges that a file blocks, in its order; they may overlap.
///
/// A line that cannot be read is an error: skipping it would mean contacting someone who asked
/// not to be.
pub(crate) fn read(path: &Path) -> Result<Vec<RangeInclusive<u32>>, Error> {
    let file =
        TextFile::read(path, MAX_SIZE).map_err(|cause| Error::File { path: path.into(), cause })?;
    file.lines()
        .filter_map(|(number, line)| {
            parse_line(line)
                .map_err(|cause| {
                    let quote = quote(line, file.guessed_encoding);
                    Error::Line { path: path.into(), number, cause, quote }
                })
                .transpose()
        })
        .collect()
}

/// The start of a line, safe to print. A guessed encoding is named, since it may be the fault.
fn quote(line: &str, guessed_encoding: Option<&str>) -> String {
    let start: String = line.chars().take(QUOTED).collect();
    match guessed_encoding {
        Some(encoding) => format!("{start:?} (read as {encoding})"),
        None => format!("{start:?}"),
    }
}

/// What a line blocks: nothing if it is a comment, concerns IPv6 or allows its range.
type Blocked = Option<RangeInclusive<u32>>;

fn parse_line(line: &str) -> Result<Blocked, Fault> {
    if is_blank_or_comment(line) {
        return Ok(None);
    }
    parse_unnamed(line).or_else(|fault| parse_named(line).unwrap_or(Err(fault)))
}

fn is_blank_or_comment(text: &str) -> bool {
    text.is_empty() || text.starts_with(['#', ';']) || text.starts_with("//")
}

/// The forms that start with an address.
fn parse_unnamed(line: &str) -> Result<Blocked, Fault> {
    let (first, rest) = address(line).ok_or(Fault::NoAddress)?;
    if is_blank_or_comment(rest) {
        return range(first, first);
    }
    if let Some(rest) = rest.strip_prefix('/') {
        let (length, rest) = number(rest).ok_or(Fault::Prefix)?;
        let block = IpNet::new(first, length).map_err(|_| Fault::Prefix)?;
        expect_end(rest)?;
        return range(block.network(), block.broadcast());
    }

    let (last, tail) = match rest.strip_prefix(['-', ',']) {
        Some(rest) => address(rest).ok_or(Fault::NoAddress)?,
        None => return Err(Fault::TrailingText),
    };
    let blocked = range(first, last)?;
    match tail.strip_prefix(',') {
        Some(fields) => {
            let (level, description) = number(fields).ok_or(Fault::Level)?;
            if !description.starts_with(',') && !is_blank_or_comment(description) {
                return Err(Fault::Level);
            }
            Ok(blocked.filter(|_| level < ALLOWED_FROM))
        }
        // Without a level, `a,b` could as well be two addresses as a range.
        None if rest.starts_with(',') => Err(Fault::TrailingText),
        None => expect_end(tail).map(|()| blocked),
    }
}

/// PeerGuardian's `name:first-last`, where the name may hold anything, colons included.
fn parse_named(line: &str) -> Option<Result<Blocked, Fault>> {
    line.match_indices(':').find_map(|(colon, _)| {
        let (first, rest) = address(&line[colon + 1..])?;
        let (last, rest) = address(rest.strip_prefix('-')?)?;
        (is_blank_or_comment(rest) && first.is_ipv4() == last.is_ipv4()).then(|| range(first, last))
    })
}

fn expect_end(rest: &str) -> Result<(), Fault> {
    if is_blank_or_comment(rest) { Ok(()) } else { Err(Fault::TrailingText) }
}

fn range(first: IpAddr, last: IpAddr) -> Result<Blocked, Fault> {
    match (first.to_canonical(), last.to_canonical()) {
        (IpAddr::V4(first), IpAddr::V4(last)) if first > last => Err(Fault::Reversed),
        (IpAddr::V4(first), IpAddr::V4(last)) => Ok(Some(first.to_bits()..=last.to_bits())),
        _ if first.is_ipv6() && last.is_ipv6() => Ok(None),
        _ => Err(Fault::NoAddress),
    }
}

/// Splits off a leading run of at most `limit` accepted bytes, and the spaces around it.
fn token(text: &str, limit: usize, accept: impl Fn(&u8) -> bool) -> (&str, &str) {
    let text = text.trim_start();
    let (token, rest) = text.split_at(text.bytes().take(limit).take_while(accept).count());
    (token, rest.trim_start())
}

fn number(text: &str) -> Option<(u8, &str)> {
    let (digits, rest) = token(text, usize::MAX, u8::is_ascii_digit);
    Some((digits.parse().ok()?, rest))
}

fn address(text: &str) -> Option<(IpAddr, &str)> {
    /// More than any address takes; keeps a long line of colons from costing quadratic time.
    const LIMIT: usize = 64;
    let (token, rest) = token(text, LIMIT, |byte| byte.is_ascii_hexdigit() || b".:".contains(byte));
    let ip = padded_ipv4(token).map(IpAddr::V4).or_else(|| token.parse().ok())?;
    Some((ip, rest))
}

/// The standard parser refuses `010`, for fear of octal. In ipfilter.dat it is ten.
fn padded_ipv4(text: &str) -> Option<Ipv4Addr> {
    let mut parts = text.split('.');
    let mut octet = || parts.next()?.parse().ok();
    let ip = Ipv4Addr::new(octet()?, octet()?, octet()?, octet()?);
    parts.next().is_none().then_some(ip)
}

#[cfg(test)]
mod tests {
    use std::fmt::Write;
    use std::fs;

    use super::*;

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
            ("192.0.2.9-192.0.2.1", Fault::Reversed),
            ("Example:192.0.2.9-192.0.2.1", Fault::Reversed),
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
        assert_eq!(read(&path).unwrap(), expected);

        save(&(text + "192.0.2.0/\x1b"));
        let cause = r#"the prefix length is not valid: "192.0.2.0/\u{1b}" (read as windows-1252)"#;
        let message = read(&path).unwrap_err().to_string();
        assert_eq!(message, format!("{}: line 50003: {cause}", path.display()));
    }
}
