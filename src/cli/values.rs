//! Parsers for argument values that several commands take.

use std::net::{Ipv4Addr, SocketAddrV4};
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use ipnet::Ipv4Net;
use strum::{EnumMessage, VariantArray};

use crate::experiment::MAX_DURATION;
use crate::report::number;
use crate::selection::{self, Scheme};

/// `3s`, `10m` or `1h30m`. A bare number is seconds, as the paper gives its session lengths.
pub fn duration(text: &str) -> Result<Duration, String> {
    let is_bare = text.parse::<f64>().is_ok();
    if text.ends_with('M') {
        return Err("M could be minutes or months; write 10m or 10months".into());
    }
    match humantime::parse_duration(&format!("{text}{}", if is_bare { "s" } else { "" })) {
        Ok(duration) if duration > MAX_DURATION => Err("at most ten years".into()),
        Ok(duration) => Ok(duration),
        Err(error) => Err(format!("{error}; write it like 3s, 10m or 2h")),
    }
}

pub fn positive_duration(text: &str) -> Result<Duration, String> {
    let duration = duration(text)?;
    if duration < Duration::from_millis(1) { Err("at least 1ms".into()) } else { Ok(duration) }
}

/// `0.1` or `10%`.
pub fn share(text: &str) -> Result<f64, String> {
    let value = match text.strip_suffix('%') {
        Some(percent) => percent.trim().parse::<f64>().map(|percent| percent / 100.0),
        None => text.parse(),
    };
    let share = value.ok().filter(|share| (0.0..=1.0).contains(share));
    share.ok_or_else(|| "a share from 0 to 1, such as 0.1 or 10%".into())
}

/// A whole number in a range: `300000`, `300,000`, `300k`, `10M` or `1e7`.
pub fn count<N>(range: RangeInclusive<N>) -> impl Fn(&str) -> Result<N, String> + Clone
where
    N: Copy + Into<u64> + TryFrom<u64>,
{
    let range = (*range.start()).into()..=(*range.end()).into();
    move |text| {
        let (number, factor) = match text.char_indices().last() {
            Some((at, 'k' | 'K')) => (&text[..at], 1e3),
            Some((at, 'M')) => (&text[..at], 1e6),
            Some((at, 'G')) => (&text[..at], 1e9),
            _ => (text, 1.0),
        };
        // `1,5M` and `10.000` mean other numbers in other countries.
        let is_clear = number.split([',', '_']).skip(1).all(|group| group.len() == 3)
            && (factor > 1.0 || !number.contains('.') || number.contains('e'));
        let value = number.replace([',', '_'], "").parse::<f64>().ok().map(|value| value * factor);
        let whole = value.filter(|value| is_clear && (value - value.round()).abs() < 1e-6);
        let whole = whole.filter(|&value| value >= 0.0).map(|value| value.round() as u64);
        whole
            .filter(|value| range.contains(value))
            .and_then(|value| value.try_into().ok())
            .ok_or_else(|| {
                let [least, most] = [*range.start(), *range.end()].map(number::count);
                format!("a whole number from {least} to {most}, such as 20000 or 20k")
            })
    }
}

/// A variant of an enum, by its name. Its doc comment is its help.
pub fn choice<T>() -> impl TypedValueParser<Value = T>
where
    T: VariantArray + EnumMessage + Into<&'static str> + Copy + Send + Sync,
{
    one_of(T::VARIANTS.iter().map(|&it| (it.into().into(), it.get_documentation(), it)).collect())
}

/// A built-in scheme, by its name.
pub fn scheme() -> impl TypedValueParser<Value = Arc<dyn Scheme>> {
    one_of(selection::built_in().map(|(it, help)| (it.name().to_owned(), Some(help), it)).into())
}

fn one_of<T: Clone + Send + Sync + 'static>(
    choices: Vec<(String, Option<&'static str>, T)>,
) -> impl TypedValueParser<Value = T> {
    let names = choices.iter().map(|(name, help, _)| {
        PossibleValue::new(&*name.clone().leak())
            .help(help.map(|help| help.trim().to_owned()).unwrap_or_default())
    });
    PossibleValuesParser::new(names).try_map(move |text| {
        let choice = choices.iter().find(|(name, ..)| name.eq_ignore_ascii_case(&text));
        choice.map(|(.., value)| value.clone()).ok_or("no such value")
    })
}

/// A range, or a single address.
pub fn cidr(text: &str) -> Result<Ipv4Net, String> {
    let net = text.parse().or_else(|_| text.parse::<Ipv4Addr>().map(Ipv4Net::from));
    net.map_err(|_| "an IPv4 range such as 100.64.0.0/10".into())
}

/// Without a port, any free one.
pub fn local_address(text: &str) -> Result<SocketAddrV4, String> {
    let address = text.parse().or_else(|_| text.parse().map(|ip| SocketAddrV4::new(ip, 0)));
    address.map_err(|_| "an IPv4 address of this machine, with or without :PORT".into())
}

/// A folder name for results that no earlier run has taken.
pub fn fresh_folder(kind: &str) -> PathBuf {
    let time =
        humantime::format_rfc3339_seconds(SystemTime::now()).to_string().replace(['-', ':'], "");
    let mut path = PathBuf::from(format!("kadscope-{kind}-{time}"));
    for attempt in 2.. {
        if !path.exists() {
            break;
        }
        path = format!("kadscope-{kind}-{time}-{attempt}").into();
    }
    path
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn durations_are_read_with_or_without_a_unit() {
        for text in ["5400", "5400s", "90m", "1.5h", "1h30m", "1h 30m"] {
            assert_eq!(duration(text), Ok(Duration::from_secs(5400)), "{text}");
        }
        for text in ["", "-3", "10M", "nan", "1,5h", "11years"] {
            assert!(duration(text).is_err(), "{text}");
        }
    }

    #[test]
    fn counts_are_read_as_people_write_them_or_refused() {
        let read = count(1..=10_000_000_u64);
        for text in ["1500000", "1,500,000", "1_500_000", "1500k", "1.5M", "1.5e6"] {
            assert_eq!(read(text), Ok(1_500_000), "{text}");
        }
        for text in ["", "0", "-3", "11M", "1,5M", "10.000", "2.5", "nan", "inf", "é"] {
            assert!(read(text).is_err(), "{text}");
        }
    }
}
