//! The log of a measurement: a header line, then a line per record.

mod reader;
mod writer;

#[cfg(test)]
mod tests;

use std::borrow::Cow;

use md4::{Digest, Md4};
use serde::{Deserialize, Serialize};

pub use self::reader::{Measurement, Run};
pub use self::writer::MeasurementLog;
use super::Provenance;
use crate::id::Id;
use crate::kad::SchemeName;
use crate::node::measure::{Plan, Record};

const FILE_NAME: &str = "measurement.jsonl";
const FORMAT: &str = "kadscope-measurement";
/// Version 2 added the line types `excluded` and `gap`.
const VERSION: u64 = 2;
const MAX_LINE_BYTES: usize = 4 << 20;
const MAX_HOPS: u32 = 1000;

/// What a measurement set out to do.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Settings {
    pub provenance: Provenance,
    pub schemes: Vec<SchemeName>,
    pub runs: u32,
    pub keywords: u32,
    pub keywords_digest: String,
    pub interval_seconds: f64,
    pub warmup_seconds: f64,
    pub side_by_side: bool,
    /// The generated network's parameters, in words.
    pub network: Option<String>,
}

impl Settings {
    /// For schemes that take turns in a real network.
    pub fn new(provenance: Provenance, schemes: &[SchemeName], runs: u32, plan: &Plan) -> Self {
        let targets = plan.keywords.iter().map(|keyword| keyword.target.to_wire());
        let digest = targets.fold(Md4::new(), Digest::chain_update).finalize();
        Self {
            provenance,
            schemes: schemes.into(),
            runs,
            keywords: plan.keywords.len() as u32,
            keywords_digest: Id::from_hash(digest.into()).to_string(),
            interval_seconds: plan.interval.as_secs_f64(),
            warmup_seconds: plan.warmup.as_secs_f64(),
            side_by_side: false,
            network: None,
        }
    }
}

#[derive(Serialize)]
struct Header<'a> {
    format: &'a str,
    version: u64,
    #[serde(flatten)]
    settings: &'a Settings,
}

#[derive(Serialize, Deserialize)]
struct Line<'a> {
    scheme: SchemeName,
    run: u32,
    #[serde(flatten)]
    record: Cow<'a, Record>,
}
