//! The record of how a result was made.

use std::net::Ipv4Addr;
use std::path::Path;
use std::time::SystemTime;

use serde::{Deserialize, Serialize};

/// Where a result's data came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[derive(strum::IntoStaticStr, strum::VariantArray)]
#[strum(serialize_all = "snake_case")]
#[non_exhaustive]
pub enum Source {
    /// The public KAD network.
    Live,
    /// A real socket confined to private ranges, such as a lab of aMule daemons.
    Private,
    /// A network that kadscope generated. It says nothing about live KAD.
    Generated,
    /// A packet capture, of whatever network.
    Capture,
    /// A routing table that a client saved.
    NodesFile,
    /// The analytical model.
    Model,
    /// Inputs of more than one kind.
    Mixed,
}

impl Source {
    pub(crate) const ALL: &[Self] = <Self as strum::VariantArray>::VARIANTS;

    /// The source of a result that combines these.
    pub(crate) fn combined(sources: impl IntoIterator<Item = Self>) -> Self {
        let merge = |a, b| if a == b { a } else { Self::Mixed };
        sources.into_iter().reduce(merge).unwrap_or(Self::Mixed)
    }

    /// The value in JSON and in the `source` column of exports.
    pub fn name(self) -> &'static str {
        self.into()
    }

    /// The words that a reader sees.
    pub fn label(self) -> &'static str {
        match self {
            Self::Live => "live KAD network",
            Self::Private => "private network (not live KAD)",
            Self::Generated => "generated network (not live KAD)",
            Self::Capture => "packet capture",
            Self::NodesFile => "saved nodes.dat",
            Self::Model => "analytical model (not measured)",
            Self::Mixed => "mixed sources",
        }
    }
}

/// Enough to repeat a run, and to know what kind of data it saw.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Provenance {
    pub version: String,
    /// The command line, the program's name first.
    pub arguments: Vec<String>,
    pub seed: Option<u64>,
    /// RFC 3339, in UTC.
    pub time: String,
    pub source: Source,
}

impl Provenance {
    /// Describes this process.
    pub fn now(source: Source, seed: Option<u64>) -> Self {
        let mut arguments = std::env::args_os();
        let program = arguments.next().and_then(|path| Some(Path::new(&path).file_name()?.into()));
        Self {
            version: env!("CARGO_PKG_VERSION").to_owned(),
            arguments: program
                .into_iter()
                .chain(arguments)
                .map(|argument| argument.to_string_lossy().into_owned())
                .collect(),
            seed,
            time: humantime::format_rfc3339_seconds(SystemTime::now()).to_string(),
            source,
        }
    }

    /// A copy fit to publish: IP addresses in the arguments read `x.x.x.x`.
    pub fn masked(&self) -> Self {
        let arguments = self.arguments.iter().map(|argument| mask_addresses(argument)).collect();
        Self { arguments, ..self.clone() }
    }
}

fn mask_addresses(text: &str) -> String {
    let is_separator = |c: char| !c.is_ascii_digit() && c != '.';
    text.split_inclusive(is_separator)
        .map(|piece| {
            let dotted = piece.trim_end_matches(is_separator).trim_matches('.');
            match dotted.parse::<Ipv4Addr>() {
                Ok(_) => piece.replacen(dotted, "x.x.x.x", 1),
                Err(_) => piece.to_owned(),
            }
        })
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn addresses_are_masked_and_other_numbers_kept() {
        assert_eq!(mask_addresses("--bootstrap=192.0.2.7:4672"), "--bootstrap=x.x.x.x:4672");
        assert_eq!(mask_addresses("10.0.0.0/8,é192.0.2.1.dat"), "x.x.x.x/8,éx.x.x.x.dat");
        assert_eq!(mask_addresses("../v0.1.0/0.25"), "../v0.1.0/0.25");
    }

    #[test]
    fn differing_sources_combine_to_mixed() {
        assert_eq!(Source::combined([Source::Live, Source::Live]), Source::Live);
        assert_eq!(Source::combined([Source::Live, Source::Generated]), Source::Mixed);
    }
}
