//! The user's own databases of countries and autonomous systems.
//!
//! Each is read whole into sorted ranges. So a fault shows before a crawl begins, and no lookup
//! can fail after it.

mod list;
mod mmdb;

#[cfg(test)]
pub(crate) mod tests;

use std::net::Ipv4Addr;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use serde::{Serialize, Serializer};

use super::text::{self, TextFile};

/// Several times the largest city database.
const MAX_SIZE: u64 = 2 << 30;
const TAR_MARK: (usize, &[u8]) = (257, b"ustar");

/// For each of the two questions, the first database that knows an address answers.
#[derive(Debug)]
pub struct GeoIp(Vec<Database>);

#[derive(Debug)]
struct Database {
    info: DatabaseInfo,
    ranges: Ranges,
}

/// What a result records of a database.
#[derive(Clone, Debug, Serialize)]
pub struct DatabaseInfo {
    pub path: String,
    /// The type that an mmdb gives itself, or `text list`.
    pub kind: String,
    /// The day on which an mmdb was built.
    pub built: Option<String>,
    pub has_countries: bool,
    pub has_autonomous_systems: bool,
}

#[derive(Debug, Default)]
struct Ranges {
    countries: RangeMap<Country>,
    systems: RangeMap<AutonomousSystem>,
}

/// A two-letter ISO 3166 code, in upper case.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Country([u8; 2]);

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AutonomousSystem {
    pub number: u32,
    pub name: Option<Arc<str>>,
}

impl GeoIp {
    pub fn read(paths: &[PathBuf]) -> Result<Self> {
        let read = |path: &PathBuf| {
            Database::read(path)
                .with_context(|| format!("cannot use {} as a --geoip database", path.display()))
        };
        paths.iter().map(read).collect::<Result<_>>().map(Self)
    }

    pub fn country(&self, ip: Ipv4Addr) -> Option<Country> {
        self.0.iter().find_map(|database| database.ranges.countries.get(ip)).copied()
    }

    pub fn autonomous_system(&self, ip: Ipv4Addr) -> Option<&AutonomousSystem> {
        self.0.iter().find_map(|database| database.ranges.systems.get(ip))
    }

    pub fn databases(&self) -> impl Iterator<Item = &DatabaseInfo> {
        self.0.iter().map(|database| &database.info)
    }
}

impl Database {
    fn read(path: &Path) -> Result<Self> {
        let bytes = text::read_gunzipped(path, MAX_SIZE)?;
        let is_tar = bytes.get(TAR_MARK.0..).is_some_and(|rest| rest.starts_with(TAR_MARK.1));
        ensure!(!is_tar, "this is a tar archive; unpack it, and give the .mmdb file in it");
        let (ranges, kind, built) = if mmdb::is_mmdb(&bytes) {
            mmdb::parse(&bytes).context("it is a damaged mmdb file")?
        } else {
            let file = match TextFile::from_bytes(bytes) {
                Err(text::Error::Binary(_)) => bail!(
                    "it is no text, and lacks the metadata that an mmdb file ends with. It may be \
                     cut short, or of another format, such as GeoIP.dat"
                ),
                file => file?,
            };
            (list::parse(&file)?, "text list".into(), None)
        };
        let info = DatabaseInfo {
            path: path.display().to_string(),
            kind,
            built,
            has_countries: !ranges.countries.0.is_empty(),
            has_autonomous_systems: !ranges.systems.0.is_empty(),
        };
        ensure!(
            info.has_countries || info.has_autonomous_systems,
            "this {} gives no IPv4 address a country or an autonomous system, and KAD has only IPv4",
            info.kind
        );
        Ok(Self { info, ranges })
    }
}

impl Country {
    /// `None` unless it is two letters. Some makers write ZZ for an unknown country.
    fn parse(text: &str) -> Option<Self> {
        let code = <[u8; 2]>::try_from(text.as_bytes()).ok()?.map(|it| it.to_ascii_uppercase());
        (code.iter().all(u8::is_ascii_uppercase) && code != *b"ZZ").then_some(Self(code))
    }

    pub fn code(&self) -> &str {
        str::from_utf8(&self.0).unwrap_or_default()
    }
}

impl Serialize for Country {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.code())
    }
}

/// Disjoint ranges in ascending order, each with its first and last address.
#[derive(Debug)]
struct RangeMap<T>(Vec<(u32, u32, T)>);

impl<T> Default for RangeMap<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T: PartialEq> RangeMap<T> {
    /// The range must lie above all earlier ones.
    fn push(&mut self, first: u32, last: u32, value: T) {
        match self.0.last_mut() {
            Some((_, end, same)) if end.checked_add(1) == Some(first) && *same == value => {
                *end = last;
            }
            _ => self.0.push((first, last, value)),
        }
    }

    fn get(&self, ip: Ipv4Addr) -> Option<&T> {
        let at = self.0.partition_point(|&(_, last, _)| last < ip.to_bits());
        self.0.get(at).filter(|&&(first, ..)| first <= ip.to_bits()).map(|(.., value)| value)
    }
}
