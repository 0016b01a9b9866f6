//! The paper's Fig. 3, and what else crawls and saved tables show.

mod captures;
mod groups;
mod inputs;
mod layout;
mod network;
mod saved_table;
mod warnings;

#[cfg(test)]
mod census_tests;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::path::PathBuf;

use anyhow::Result;
use serde::Serialize;

use self::groups::Paper;
pub use self::groups::{Group, HALF_DEGREE, PAPER};
use self::inputs::{Input, Sample};
use self::network::Network;
use super::Report;
use crate::store::{Provenance, Source};

/// The diversity of the level-4 buckets in some crawls and nodes.dat files.
#[derive(Debug, Serialize)]
pub struct Analysis {
    /// Of the analysis itself. Each crawl's own is among `inputs`.
    provenance: Provenance,
    /// By bucket size.
    groups: BTreeMap<u32, Group>,
    paper: Paper,
    inputs: Vec<Input>,
    /// One per crawl, or one for all if they are parts of a crawl split by zone.
    networks: Vec<Network>,
    warnings: Vec<String>,
}

impl Analysis {
    /// Reads crawl folders, crawl files, captures and nodes.dat files. Any other input fails the
    /// whole.
    pub fn of(paths: &[PathBuf]) -> Result<Self> {
        let sample = Sample::of(paths)?;
        let Sample { inputs, groups, censuses, mut warnings, .. } = sample;
        let groups = groups.summarise();
        let source = Source::combined(inputs.iter().map(Input::source));
        warnings.extend(warnings::about_sources(&inputs));
        warnings.extend(inputs.iter().flat_map(warnings::about_input));
        warnings.extend(warnings::about_sample_size(&groups));
        Ok(Self {
            provenance: Provenance::now(source, None).masked(),
            groups,
            paper: PAPER,
            inputs,
            networks: network::summarise(censuses),
            warnings,
        })
    }

    /// By bucket size.
    pub fn groups(&self) -> &BTreeMap<u32, Group> {
        &self.groups
    }

    pub fn report(&self) -> Report {
        layout::report(self)
    }
}
