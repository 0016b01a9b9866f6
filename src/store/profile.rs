//! `profile.json`: a network, described without naming anyone.

use std::ops::RangeInclusive;
use std::path::Path;

use anyhow::{Context, Result, anyhow, bail, ensure};
use md5::{Digest, Md5};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{Provenance, Source};
use crate::files::text::TextFile;
use crate::kad::Shape;

pub const PROFILE_FILE: &str = "profile.json";
const FORMAT: &str = "kadscope profile";
const VERSION: u32 = 1;
/// Those that kadscope writes have under 100 kB.
const MAX_BYTES: u64 = 16 << 20;
pub const TOP_LEVEL: u8 = 4;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Profile {
    format: String,
    version: u32,
    /// The arguments are left out: paths and zones may name someone.
    pub made_by: String,
    pub time: String,
    pub source: Source,
    /// Nodes that answer.
    pub size: Part<u32>,
    /// Of the entries in tables.
    pub stale_share: Part<f64>,
    pub median_round_trip_ms: Part<f64>,
    pub sessions: Part<Weibull>,
    /// Where a bucket has room for all nodes of its region: the share of them that it holds.
    pub neighbour_share: Part<f64>,
    /// From level 4 down. Without any, buckets are full and uniform.
    pub levels: Part<Vec<Level>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Part<T> {
    /// Otherwise the value is a default.
    pub measured: bool,
    pub value: T,
}

impl<T> Part<T> {
    fn assumed(value: T) -> Self {
        Self { measured: false, value }
    }

    /// Replaces the default, if there is a measurement.
    pub fn measure(&mut self, value: Option<T>) {
        if let Some(value) = value {
            *self = Self { measured: true, value };
        }
    }
}

/// A distribution of session lengths.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Weibull {
    pub shape: f64,
    pub scale_seconds: f64,
}

impl Weibull {
    /// Steiner, En-Najjary and Biersack's fit to six months of KAD sessions.
    pub const KAD: Self = Self { shape: 0.61511, scale_seconds: 169.5385 * 60.0 };
    /// Below that, nearly all the time online falls in a few endless sessions.
    pub const SHAPES: RangeInclusive<f64> = 0.2..=20.0;
    /// Up to a year.
    pub const SCALES: RangeInclusive<f64> = 1.0..=3.2e7;

    pub fn median_seconds(self) -> f64 {
        self.scale_seconds * std::f64::consts::LN_2.powf(1.0 / self.shape)
    }

    pub fn mean_seconds(self) -> f64 {
        self.scale_seconds * statrs::function::gamma::gamma(1.0 + 1.0 / self.shape)
    }
}

/// The buckets of one level whose regions have more nodes than fit.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Level {
    pub level: u8,
    /// The mean number of nodes that answer in a region. It finds the like level in a network of
    /// another size. Level 4 needs none.
    pub nodes_per_region: Option<f64>,
    /// How many buckets the shapes were sampled from.
    pub buckets: u64,
    #[serde(with = "words")]
    pub shapes: Vec<Shape>,
}

impl Profile {
    /// The paper's count of live KAD.
    pub const DEFAULT_SIZE: u32 = 300_000;
    /// This and the next are assumptions.
    pub const DEFAULT_STALE_SHARE: f64 = 0.32;
    pub const DEFAULT_ROUND_TRIP_MS: f64 = 350.0;
    /// A network of live nodes and of dead ones must fit the memory.
    pub const MAX_STALE_SHARE: f64 = 0.99;

    /// With nothing measured yet.
    pub fn new(provenance: &Provenance) -> Self {
        Self {
            format: FORMAT.into(),
            version: VERSION,
            made_by: provenance.version.clone(),
            time: provenance.time.clone(),
            source: provenance.source,
            size: Part::assumed(Self::DEFAULT_SIZE),
            stale_share: Part::assumed(Self::DEFAULT_STALE_SHARE),
            median_round_trip_ms: Part::assumed(Self::DEFAULT_ROUND_TRIP_MS),
            sessions: Part::assumed(Weibull::KAD),
            neighbour_share: Part::assumed(1.0),
            levels: Part::assumed(Vec::new()),
        }
    }

    /// Takes those of another profile, if it has measured them.
    pub fn take_sessions(&mut self, other: &Self) {
        if other.sessions.measured {
            self.sessions = other.sessions;
            self.source = Source::combined([self.source, other.source]);
        }
    }

    /// Reads the file, or the one in a folder.
    pub fn read(path: &Path) -> Result<Self> {
        let path = if path.is_dir() { &path.join(PROFILE_FILE) } else { path };
        let read = || Self::parse(TextFile::read(path, MAX_BYTES)?.text());
        read().with_context(|| format!("cannot read the profile {}", path.display()))
    }

    pub fn parse(text: &str) -> Result<Self> {
        let text = text.trim_matches(['\u{feff}', '\x1a']);
        // A later version has other keys, so its number is checked first.
        if let Ok(document) = serde_json::from_str::<Value>(text) {
            ensure!(
                document["format"] == FORMAT,
                "format: it is not \"{FORMAT}\"; `kad-crawler analyze --out` writes a profile"
            );
            if let Some(version) = document["version"].as_u64().filter(|&it| it > VERSION.into()) {
                bail!("version: {version} needs a newer kadscope; this one reads {VERSION}");
            }
        }
        let mut reader = serde_json::Deserializer::from_str(text);
        let profile: Self = serde_path_to_error::deserialize(&mut reader).map_err(|error| {
            match error.path().iter().count() {
                0 => anyhow!("{}", error.inner()),
                _ => anyhow!("{error}"),
            }
        })?;
        reader.end()?;
        profile.check().map(|()| profile)
    }

    fn check(&self) -> Result<()> {
        let Weibull { shape, scale_seconds } = self.sessions.value;
        check_range("version", self.version.into(), 1.0..=VERSION.into())?;
        check_range("size.value", self.size.value.into(), 1.0..=1e9)?;
        check_range("stale_share.value", self.stale_share.value, 0.0..=Self::MAX_STALE_SHARE)?;
        check_range("median_round_trip_ms.value", self.median_round_trip_ms.value, 0.0..=60e3)?;
        check_range("sessions.value.shape", shape, Weibull::SHAPES)?;
        check_range("sessions.value.scale_seconds", scale_seconds, Weibull::SCALES)?;
        check_range("neighbour_share.value", self.neighbour_share.value, 0.0..=1.0)?;
        let mut allowed = TOP_LEVEL..=TOP_LEVEL;
        for (position, level) in self.levels.value.iter().enumerate() {
            let key = format!("levels.value[{position}]");
            ensure!(
                allowed.contains(&level.level),
                "{key}.level: {} is out of order; the levels go down from {TOP_LEVEL}",
                level.level
            );
            allowed = level.level + 1..=127;
            ensure!(!level.shapes.is_empty(), "{key}.shapes: there is none");
            let key = format!("{key}.nodes_per_region");
            match level.nodes_per_region {
                Some(nodes) => check_range(&key, nodes, 1e-3..=1e9)?,
                None => ensure!(position == 0, "{key}: it is missing"),
            }
        }
        Ok(())
    }

    pub fn to_json(&self) -> Result<String> {
        Ok(serde_json::to_string_pretty(self)? + "\n")
    }

    /// Whether a file that starts like this is a profile.
    pub fn starts(head: &[u8]) -> bool {
        String::from_utf8_lossy(head).contains(&format!("\"{FORMAT}\""))
    }

    /// Tells profiles apart by what they describe, not by when they were made.
    pub fn checksum(&self) -> String {
        let timeless = Self { made_by: String::new(), time: String::new(), ..self.clone() };
        let digest = Md5::digest(timeless.to_json().unwrap_or_default());
        digest[..6].iter().map(|byte| format!("{byte:02x}")).collect()
    }
}

fn check_range(key: &str, value: f64, range: RangeInclusive<f64>) -> Result<()> {
    let (least, most) = (range.start(), range.end());
    ensure!(range.contains(&value), "{key}: {value} is not from {least} to {most}");
    Ok(())
}

/// Shapes as one string, so that they take one line of the file.
mod words {
    use serde::de::Error;
    use serde::{Deserialize, Deserializer, Serializer};

    use crate::kad::Shape;

    pub fn serialize<S: Serializer>(shapes: &[Shape], serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&shapes.iter().map(Shape::to_string).collect::<Vec<_>>().join(" "))
    }

    pub fn deserialize<'a, D: Deserializer<'a>>(deserializer: D) -> Result<Vec<Shape>, D::Error> {
        let parse = |(word, number): (&str, u32)| {
            word.parse().map_err(|error| D::Error::custom(format!("shape {number}: {error}")))
        };
        String::deserialize(deserializer)?.split_whitespace().zip(1..).map(parse).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sample() -> Profile {
        let mut profile = Profile::new(&Provenance::now(Source::Live, None));
        let level = |level, nodes_per_region| {
            let shapes = ["0310", "-"].map(|text| text.parse().unwrap()).into();
            Level { level, nodes_per_region, buckets: 2, shapes }
        };
        profile.levels.measure(Some(vec![level(4, None), level(6, Some(20.5))]));
        profile
    }

    #[test]
    fn a_profile_reads_back_whatever_its_line_ends() {
        let profile = sample();
        let text = profile.to_json().unwrap();
        assert!(Profile::starts(text.as_bytes()));
        for text in [text.clone(), format!("\u{feff}{}", text.replace('\n', "\r\n"))] {
            assert_eq!(Profile::parse(&text).unwrap(), profile);
        }
    }

    #[test]
    fn each_edit_that_breaks_it_is_named_by_its_key() {
        let text = sample().to_json().unwrap();
        for (from, to, expected) in [
            ("\"version\": 1", "\"version\": 2, \"new\": 1", "version: 2 needs a newer"),
            ("kadscope profile", "other", "format: "),
            ("0.32", "32", "stale_share.value: 32 is not from 0 to 0.99"),
            ("0.32", "\"32%\"", "stale_share.value: invalid type"),
            ("0.32", "0,32", "stale_share"),
            ("300000", "-1", "size.value: "),
            ("\"stale_share\"", "\"stale\"", "unknown field `stale`"),
            ("\"buckets\": 2,", "", "levels.value[0]: missing field `buckets`"),
            ("0310 -", "0310 0252", "levels.value[0].shapes: shape 2: three contacts"),
            ("0310 -", "", "levels.value[0].shapes: there is none"),
            ("\"level\": 6", "\"level\": 4", "levels.value[1].level: 4 is out of order"),
            ("20.5", "null", "levels.value[1].nodes_per_region: it is missing"),
            ("0.61511", "0", "sessions.value.shape: 0 is not from"),
        ] {
            let error = Profile::parse(&text.replacen(from, to, 1)).unwrap_err().to_string();
            assert!(error.contains(expected), "{error}");
        }
        assert!((0..text.len() - 1).all(|length| Profile::parse(&text[..length]).is_err()));
    }
}
