//! The lines of a text blocklist: CIDR lists, ipfilter.dat and PeerGuardian's text format.

use std::net::{IpAddr, Ipv4Addr};
use std::ops::RangeInclusive;

use ipnet::IpNet;

/// By default eMule blocks the ranges whose access level is below this.
const ALLOWED_FROM: u8 = 127;

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Fault {
    #[error("expected an address, a CIDR block, FIRST-LAST or NAME:FIRST-LAST")]
    NoAddress,
    #[error("the prefix length is not valid")]
    Prefix,
    #[error("the access level is not a number from 0 to 255")]
    Level,
    #[error("text follows the address; give one entry a line, and start comments with #")]
    TrailingText,
}

/// Why an entry is not blocked just as it is written.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, thiserror::Error)]
pub enum Remark {
    #[error("the range ends before it starts; both ends and all between are blocked")]
    Reversed,
    #[error("an access level of {ALLOWED_FROM} or more blocks nothing")]
    Allowed,
    #[error("an IPv6 entry is skipped, as KAD has only IPv4")]
    Ipv6,
    #[error("an address in a name or remark is not blocked; if it should be, give it its own line")]
    AddressInText,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Entry {
    pub range: Option<RangeInclusive<u32>>,
    pub remark: Option<Remark>,
}

impl Entry {
    pub fn between(first: u32, last: u32) -> Self {
        let range = Some(first.min(last)..=first.max(last));
        Self { range, remark: (first > last).then_some(Remark::Reversed) }
    }

    fn skipped(remark: Remark) -> Self {
        Self { range: None, remark: Some(remark) }
    }
}

/// An entry, its name or description, and the rest of the line.
type Parsed<'a> = (Entry, &'a str, &'a str);

/// Hands over the entries of a line. A semicolon parts two entries, or starts a remark.
pub fn parse(line: &str, take: &mut impl FnMut(Entry)) -> Result<(), Fault> {
    if is_at_end(line) {
        return Ok(());
    }
    let mut parsed = parse_entry(line)?;
    loop {
        let (entry, label, rest) = parsed;
        let after = rest.starts_with(';').then(|| rest.trim_start_matches([';', ' ', '\t']));
        let next = after.filter(|after| !is_at_end(after)).map(parse_entry);
        let remark = if matches!(next, Some(Err(_))) { rest } else { "" };
        let is_outside =
            |ip: Ipv4Addr| entry.range.as_ref().is_some_and(|it| !it.contains(&ip.to_bits()));
        if addresses_in(label).chain(addresses_in(remark)).any(is_outside) {
            take(Entry::skipped(Remark::AddressInText));
        }
        take(entry);
        let Some(Ok(next)) = next else { return Ok(()) };
        parsed = next;
    }
}

fn parse_entry(text: &str) -> Result<Parsed<'_>, Fault> {
    parse_unnamed(text).or_else(|fault| parse_named(text).unwrap_or(Err(fault)))
}

fn addresses_in(text: &str) -> impl Iterator<Item = Ipv4Addr> {
    let words = text.split(|c: char| !c.is_ascii_digit() && c != '.');
    words.filter_map(|word| padded_ipv4(word.trim_matches('.')))
}

fn is_at_end(text: &str) -> bool {
    text.is_empty() || text.starts_with(['#', ';']) || text.starts_with("//")
}

/// The forms that start with an address.
fn parse_unnamed(line: &str) -> Result<Parsed<'_>, Fault> {
    let (first, rest) = address(line).ok_or(Fault::NoAddress)?;
    if is_at_end(rest) {
        return Ok((range(first, first)?, "", rest));
    }
    if let Some(rest) = rest.strip_prefix('/') {
        let (length, rest) = number(rest).ok_or(Fault::Prefix)?;
        let block = IpNet::new(first, length).map_err(|_| Fault::Prefix)?;
        return Ok((range(block.network(), block.broadcast())?, "", expect_end(rest)?));
    }
    let (last, tail) = match rest.strip_prefix(['-', ',']) {
        Some(rest) => address(rest).ok_or(Fault::NoAddress)?,
        None => return Err(Fault::TrailingText),
    };
    let entry = range(first, last)?;
    match tail.strip_prefix(',') {
        Some(fields) => {
            let (level, rest) = number(fields).ok_or(Fault::Level)?;
            let entry = if level < ALLOWED_FROM { entry } else { Entry::skipped(Remark::Allowed) };
            match rest.strip_prefix(',') {
                Some(description) => Ok((entry, description, "")),
                None => Ok((entry, "", expect_end(rest).map_err(|_| Fault::Level)?)),
            }
        }
        // Without a level, `a,b` could as well be two addresses as a range.
        None if rest.starts_with(',') => Err(Fault::TrailingText),
        None => Ok((entry, "", expect_end(tail)?)),
    }
}

/// PeerGuardian's `name:first-last`, where the name may hold anything, colons included.
fn parse_named(line: &str) -> Option<Result<Parsed<'_>, Fault>> {
    line.match_indices(':').find_map(|(colon, _)| {
        let (first, rest) = address(&line[colon + 1..])?;
        let (last, rest) = address(rest.strip_prefix('-')?)?;
        (is_at_end(rest) && first.is_ipv4() == last.is_ipv4())
            .then(|| Ok((range(first, last)?, &line[..colon], rest)))
    })
}

fn expect_end(rest: &str) -> Result<&str, Fault> {
    if is_at_end(rest) { Ok(rest) } else { Err(Fault::TrailingText) }
}

fn range(first: IpAddr, last: IpAddr) -> Result<Entry, Fault> {
    match (first.to_canonical(), last.to_canonical()) {
        (IpAddr::V4(first), IpAddr::V4(last)) => Ok(Entry::between(first.into(), last.into())),
        _ if first.is_ipv6() && last.is_ipv6() => Ok(Entry::skipped(Remark::Ipv6)),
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
