//! Parsers for argument values that several commands take.

use std::net::{Ipv4Addr, SocketAddrV4};
use std::path::PathBuf;
use std::time::{Duration, SystemTime};

use ipnet::Ipv4Net;

/// Far beyond any use, and far from overflowing a clock.
const LONGEST_DURATION: Duration = Duration::from_secs(10 * 365 * 86400);

/// `3s`, `10m` or `1h30m`.
pub fn duration(text: &str) -> Result<Duration, String> {
    match humantime::parse_duration(text) {
        Ok(duration) if duration > LONGEST_DURATION => Err("at most ten years".into()),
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
