//! The paper's Fig. 3, what else crawls and saved tables show, and what may mislead in it.

mod captures;
mod groups;
mod inputs;
mod network;
mod profile;

#[cfg(test)]
mod census_tests;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

use anyhow::Result;
use serde::Serialize;

use self::groups::Paper;
pub use self::groups::{Group, HALF_DEGREE, MAX_DEGREE, PAPER};
use self::inputs::Sample;
pub use self::inputs::{Content, Input};
pub use self::network::{Liveness, Network};
use super::wording::{counted, percent};
use crate::crawl::Scope;
use crate::store::profile::Profile;
use crate::store::{Ending, Provenance, Source};

/// The diversity of the level-4 buckets in some crawls and nodes.dat files.
#[derive(Debug, Serialize)]
pub struct Analysis {
    /// Of the analysis itself. Each crawl's own is among `inputs`.
    pub provenance: Provenance,
    /// By bucket size.
    pub groups: BTreeMap<u32, Group>,
    pub paper: Paper,
    pub inputs: Vec<Input>,
    /// One per crawl, or one for all if they are parts of a crawl split by zone.
    pub networks: Vec<Network>,
    pub warnings: Vec<String>,
    #[serde(skip)]
    pub profile: Profile,
}

impl Analysis {
    /// Reads crawl folders, crawl files, captures and nodes.dat files. Anything else is an error.
    pub fn of(paths: &[PathBuf]) -> Result<Self> {
        let sample = Sample::of(paths)?;
        let Sample { inputs, groups, censuses, mut warnings, profile, .. } = sample;
        let groups = groups.summarise();
        let source = Source::combined(inputs.iter().map(Input::source));
        warnings.extend(source_warnings(&inputs));
        warnings.extend(inputs.iter().flat_map(input_warnings));
        warnings.extend(sample_size_warning(&groups));
        let provenance = Provenance::now(source, None).masked();
        let networks = network::summarise(censuses);
        Ok(Self {
            profile: profile.finish(&provenance, &networks),
            provenance,
            groups,
            paper: PAPER,
            inputs,
            networks,
            warnings,
        })
    }

    /// By bucket size.
    pub fn groups(&self) -> &BTreeMap<u32, Group> {
        &self.groups
    }
}

/// With fewer tables, the width of an interval is itself uncertain.
const FEW_TABLES: u64 = 30;
/// Five percentage points either way.
const WIDE_INTERVAL: f64 = 0.1;

fn source_warnings(inputs: &[Input]) -> Vec<String> {
    let sources: BTreeSet<_> = inputs.iter().map(Input::source).collect();
    let mut warnings = Vec::new();
    if sources.len() > 1 {
        let labels: Vec<_> = sources.iter().map(|source| source.label()).collect();
        warnings.push(format!("These curves pool unlike data: {}.", labels.join(", ")));
    }
    for (source, kind) in [(Source::Generated, "generated"), (Source::Private, "private")] {
        if sources.contains(&source) {
            warnings.push(format!("Data from a {kind} network says nothing about live KAD."));
        }
    }
    warnings
}

fn input_warnings(input: &Input) -> Vec<String> {
    let Content::Crawl { info, totals, capture } = &input.content else { return Vec::new() };
    let path = &input.path;
    let mut warnings = Vec::new();
    let unfinished = |how| {
        format!(
            "{path} is unfinished: it {how}. The nodes that it reached may not be a random \
             sample, and its count of reachable nodes is a lower bound."
        )
    };
    match totals.ending {
        Ending::Interrupted if capture.is_some() => {
            warnings.push(unfinished("lists peers whose outcome the capture does not show"));
        }
        Ending::Interrupted => warnings.push(unfinished("was interrupted or is still running")),
        Ending::TimeLimit => warnings.push(unfinished("reached its time limit")),
        Ending::Finished if !totals.listed_all => {
            warnings.push(unfinished("drew its sample before it had listed every node"));
        }
        Ending::Finished => {}
    }
    if totals.peer_limit_reached {
        warnings.push(format!(
            "{path} reached the most peers that a crawl holds. Buckets that list others are left \
             out, so the rest are no random sample. Crawl by --zone."
        ));
    }
    if totals.outages > 0 {
        warnings.push(format!(
            "{path} waited out {} of its own link, {:.0} s in all. No peer was called silent for \
             that, but the snapshot took so much longer.",
            counted(totals.outages, "outage"),
            totals.outage_seconds
        ));
    }
    let own_losses =
        ["socket_overflow", "send_failed"].iter().filter_map(|it| totals.dropped.get(*it)).sum();
    if own_losses > 0 {
        warnings.push(format!(
            "{path} lost {} on the crawler's own machine. No peer was called silent for that.",
            counted(own_losses, "datagram")
        ));
    }
    if info.scope == Scope::Peers {
        warnings.push(format!(
            "{path} has scope peers, which keeps no tables. Diversity needs --scope level4 or full."
        ));
    }
    warnings
}

fn sample_size_warning(groups: &BTreeMap<u32, Group>) -> Option<String> {
    if groups.values().all(|group| group.buckets == 0) {
        return Some("No bucket of 8 to 10 contacts was seen whole, so there is no CDF.".into());
    }
    let small: Vec<_> = groups
        .iter()
        .filter(|(_, group)| group.buckets > 0)
        .filter_map(|(size, group)| {
            let interval = group.cdf_ci95[HALF_DEGREE - 1];
            let is_wide = interval.is_none_or(|range| range.high - range.low > WIDE_INTERVAL);
            let range = interval.map_or("anything".to_owned(), |range| {
                format!("{} to {}", percent(range.low), percent(range.high))
            });
            let tables = counted(group.tables, "table");
            (is_wide || group.tables < FEW_TABLES)
                .then(|| format!("{range} for {size} contacts ({tables})"))
        })
        .collect();
    (!small.is_empty()).then(|| {
        format!(
            "Small sample: the share of buckets with degree ≤ {HALF_DEGREE} could be {}.",
            small.join(", ")
        )
    })
}
