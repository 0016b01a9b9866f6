//! Tor's `geoip` list: on each line, a range's first address, its last, and a country code.

use std::net::{Ipv4Addr, Ipv6Addr};

use anyhow::{Result, anyhow, ensure};

use super::{Country, Ranges};
use crate::files::text::TextFile;

/// What lists write for a range of no known country.
const UNKNOWN: [&str; 3] = ["??", "-", "zz"];
/// How many characters of a bad line an error quotes.
const QUOTED: usize = 60;

pub fn parse(file: &TextFile) -> Result<Ranges> {
    let mut entries = Vec::new();
    for (number, line) in file.lines() {
        let fields: Vec<_> = line
            .split(|c: char| c.is_whitespace() || ",;|\"'".contains(c))
            .filter(|field| !field.is_empty())
            .take_while(|field| !field.starts_with('#'))
            .collect();
        let Some(start) = fields.first() else { continue };
        let is_header = entries.is_empty() && !line.contains(|c: char| c.is_numeric());
        if is_header || start.parse::<Ipv6Addr>().is_ok() {
            continue;
        }
        let entry = parse_entry(&fields).map_err(|fault| {
            let start: String = line.chars().take(QUOTED).collect();
            anyhow!("line {number}: {fault}: {start:?}. A line reads like 16777216,16777471,AU")
        })?;
        entries.push((entry, number));
    }
    entries.sort_unstable();
    entries.dedup_by_key(|(entry, _)| *entry);
    for pair in entries.windows(2) {
        let [((_, last, _), a), ((first, ..), b)] = [pair[0], pair[1]];
        ensure!(last < first, "the ranges of lines {} and {} overlap", a.min(b), a.max(b));
    }
    let mut ranges = Ranges::default();
    for ((first, last, country), _) in entries {
        country.into_iter().for_each(|country| ranges.countries.push(first, last, country));
    }
    Ok(ranges)
}

/// Further fields, such as the country's name, are ignored.
fn parse_entry(fields: &[&str]) -> Result<(u32, u32, Option<Country>), &'static str> {
    let [first, last, code, ..] = *fields else { return Err("it has fewer than three fields") };
    let address = |text: &str| {
        let number = text.parse().or_else(|_| text.parse().map(Ipv4Addr::to_bits));
        number.map_err(|_| "it does not begin with two IPv4 addresses")
    };
    let (first, last, country) = (address(first)?, address(last)?, Country::parse(code));
    if first > last {
        Err("the range ends before it starts")
    } else if country.is_none() && !UNKNOWN.iter().any(|it| it.eq_ignore_ascii_case(code)) {
        Err("its third field is no two-letter country code")
    } else {
        Ok((first, last, country))
    }
}
