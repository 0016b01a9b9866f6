//! The paper's Fig. 3, what else crawls and saved tables show, and what may mislead in it.

pub mod compare;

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
use foldhash::HashSet;
use serde::Serialize;

use self::groups::Paper;
pub use self::groups::{Group, HALF_DEGREE, MAX_DEGREE, PAPER};
use self::inputs::Sample;
pub use self::inputs::{Content, Input};
use self::network::Census;
pub use self::network::{Liveness, Network};
use super::geography::Geography;
use super::wording::{counted, percent};
use crate::crawl::Scope;
use crate::files::geoip::GeoIp;
use crate::files::keywords::Keyword;
use crate::store::export::Addresses;
use crate::store::profile::Profile;
use crate::store::{Ending, Provenance, Source, Status};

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
    /// Of the reachable nodes of all crawls, each ID once.
    #[serde(flatten)]
    pub geography: Option<Geography>,
    pub warnings: Vec<String>,
    #[serde(skip)]
    pub profile: Profile,
}

/// What the user can add to an analysis.
#[derive(Default)]
pub struct Options {
    pub geoip: Option<GeoIp>,
    /// The words that clusters of IDs may lie around.
    pub keywords: Vec<Keyword>,
    pub addresses: Addresses,
}

impl Analysis {
    /// Reads crawl folders, crawl files, captures and nodes.dat files. Anything else is an error.
    pub fn of(paths: &[PathBuf]) -> Result<Self> {
        Self::with(paths, &Options::default())
    }

    pub fn with(paths: &[PathBuf], options: &Options) -> Result<Self> {
        let sample = Sample::of(paths)?;
        let Sample { inputs, groups, censuses, mut warnings, profile, .. } = sample;
        let groups = groups.summarise();
        let source = Source::combined(inputs.iter().map(Input::source));
        warnings.extend(source_warnings(&inputs));
        warnings.extend(inputs.iter().flat_map(input_warnings));
        warnings.extend(sample_size_warning(&groups));
        warnings.extend(overlap_warning(&censuses));
        if censuses.is_empty() && (options.geoip.is_some() || !options.keywords.is_empty()) {
            warnings.push("--geoip and --keywords apply to crawls, and no input is one.".into());
        }
        let geoip = options.geoip.as_ref().filter(|_| !censuses.is_empty());
        let geography = geoip.map(|geoip| locate(&censuses, geoip));
        let provenance = Provenance::now(source, None).masked();
        let networks = network::summarise(censuses, &options.keywords, options.addresses);
        Ok(Self {
            profile: profile.finish(&provenance, &networks),
            provenance,
            groups,
            paper: PAPER,
            inputs,
            networks,
            geography,
            warnings,
        })
    }

    /// By bucket size.
    pub fn groups(&self) -> &BTreeMap<u32, Group> {
        &self.groups
    }
}

fn locate(censuses: &[Census], geoip: &GeoIp) -> Geography {
    let mut seen = HashSet::default();
    let nodes = censuses.iter().flat_map(|census| census.peers.nodes());
    let reachable = nodes.filter_map(|node| node.with_status(Status::Reachable));
    Geography::of(geoip, reachable.filter(|it| seen.insert(it.contact.id)).map(|it| it.contact.ip))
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
    warnings.extend(network_kind_warnings(&sources));
    warnings
}

fn network_kind_warnings(sources: &BTreeSet<Source>) -> impl Iterator<Item = String> {
    let kinds = [(Source::Generated, "generated"), (Source::Private, "private")].into_iter();
    kinds
        .filter(|(source, _)| sources.contains(source))
        .map(|(_, kind)| format!("Data from a {kind} network says nothing about live KAD."))
}

fn overlap_warning(censuses: &[Census]) -> Option<String> {
    let (first, second) = censuses.iter().enumerate().find_map(|(at, later)| {
        let earlier = censuses[..at].iter().find(|it| it.peers.zone.overlaps(&later.peers.zone))?;
        Some((&earlier.path, &later.path))
    })?;
    Some(format!(
        "{first} and {second} cover some of the same IDs, and are pooled here: a node in both \
         counts only as the first saw it. To see what changed, run: kad-crawler compare {first} \
         {second}"
    ))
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
