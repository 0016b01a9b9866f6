//! MaxMind DB files. The format fixes no layout for a record, so each maker has its own.

use std::collections::hash_map::Entry;
use std::net::IpAddr;
use std::time::{Duration, UNIX_EPOCH};

use anyhow::{Context, Result, ensure};
use foldhash::HashMap;
use maxminddb::{Reader, WithinOptions};
use serde::Deserialize;
use serde::de::IgnoredAny;

use super::{AutonomousSystem, Country, Ranges};

/// The metadata follows this mark, within the last 128 KiB.
const METADATA_MARK: &[u8] = b"\xab\xcd\xefMaxMind.com";
const MAX_METADATA: usize = 128 << 10;
/// A damaged tree may loop, and would then yield billions of networks.
const MAX_NETWORKS: usize = 1 << 26;

pub fn is_mmdb(bytes: &[u8]) -> bool {
    let tail = &bytes[bytes.len().saturating_sub(MAX_METADATA)..];
    tail.windows(METADATA_MARK.len()).any(|window| window == METADATA_MARK)
}

/// The IPv4 ranges, the type of the database and the day on which it was built.
pub fn parse(bytes: &[u8]) -> Result<(Ranges, String, Option<String>)> {
    let reader = Reader::from_source(bytes)?;
    let (mut ranges, mut records) = (Ranges::default(), HashMap::default());
    let everything = WithinOptions::default().include_networks_without_data();
    for (count, found) in reader.within("0.0.0.0/0".parse()?, everything)?.enumerate() {
        ensure!(count < MAX_NETWORKS, "its search tree does not end");
        let found = found?;
        let Some(offset) = found.offset() else { continue };
        let network = found.network()?;
        let (IpAddr::V4(first), IpAddr::V4(last)) = (network.network(), network.broadcast()) else {
            continue;
        };
        let (country, system) = match records.entry(offset) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(new) => {
                let record: Option<Record> =
                    found.decode().with_context(|| format!("the record of {network}"))?;
                let record = record.unwrap_or_default();
                new.insert((record.country(), record.system()))
            }
        };
        if let Some(country) = country {
            ranges.countries.push(first.to_bits(), last.to_bits(), *country);
        }
        if let Some(system) = system {
            ranges.systems.push(first.to_bits(), last.to_bits(), system.clone());
        }
    }
    let metadata = reader.metadata();
    let built = u32::try_from(metadata.build_epoch).ok().map(|seconds| {
        let time = UNIX_EPOCH + Duration::from_secs(seconds.into());
        humantime::format_rfc3339_seconds(time).to_string()[.."2000-01-01".len()].to_owned()
    });
    Ok((ranges, metadata.database_type.clone(), built))
}

/// The fields of all known layouts. `registered_country` is not among them: it tells where the
/// provider is, not the user.
#[derive(Default, Deserialize)]
struct Record {
    country: Option<Field>,
    country_code: Option<Field>,
    autonomous_system_number: Option<Field>,
    autonomous_system_organization: Option<Field>,
    asn: Option<Field>,
    as_name: Option<Field>,
    name: Option<Field>,
    /// Holds the autonomous system in MaxMind's larger databases.
    traits: Option<Box<Record>>,
}

#[derive(Deserialize)]
#[serde(untagged)]
enum Field {
    Text(String),
    Number(u32),
    Country { iso_code: String },
    Other(IgnoredAny),
}

fn text(field: &Option<Field>) -> Option<&str> {
    match field {
        Some(Field::Text(text) | Field::Country { iso_code: text }) if !text.is_empty() => {
            Some(text)
        }
        _ => None,
    }
}

impl Record {
    fn country(&self) -> Option<Country> {
        [&self.country_code, &self.country].into_iter().find_map(|it| Country::parse(text(it)?))
    }

    fn system(&self) -> Option<AutonomousSystem> {
        let number = |field: &Option<Field>| match field {
            Some(Field::Number(number)) => Some(*number),
            other => text(other)?.trim_start_matches("AS").parse().ok(),
        };
        // AS 0 is reserved, and stands for an address that nobody routes.
        let number = number(&self.autonomous_system_number).or(number(&self.asn));
        let Some(number) = number.filter(|&number| number > 0) else {
            return self.traits.as_ref()?.system();
        };
        let names = [&self.autonomous_system_organization, &self.as_name, &self.name];
        Some(AutonomousSystem { number, name: names.into_iter().find_map(text).map(Into::into) })
    }
}
