//! Crawls side by side: each is read as `analyze` reads it, and compared with the one before.

mod difference;
mod turnover;

#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

use anyhow::{Context, Result, bail};
use serde::Serialize;

use self::difference::{Difference, Paired};
pub use self::turnover::Turnover;
use super::groups::{Group, Groups, MAX_DEGREE, SIZES, TableDegrees};
use super::inputs::{Content, Input, Sample};
use super::network::Census;
use super::{input_warnings, network_kind_warnings};
use crate::analyze::stats::Interval;
use crate::crawl::Zone;
use crate::id::Id;
use crate::store::{CrawlInfo, Provenance, Source, Status};

#[derive(Debug, Serialize)]
pub struct CrawlComparison {
    pub provenance: Provenance,
    /// The ID range that all crawls covered, unless that is everything.
    pub zone: Option<String>,
    pub inputs: Vec<ComparedCrawl>,
    /// Each crawl with the next.
    pub pairs: Vec<Pair>,
    pub warnings: Vec<String>,
}

#[derive(Debug, Serialize)]
pub struct ComparedCrawl {
    #[serde(flatten)]
    pub input: Input,
    /// By bucket size, for the owners in the range that all crawls covered.
    pub groups: BTreeMap<u32, Group>,
}

/// Two crawls, within the ID range that both covered. A difference is `after` less `before`.
#[derive(Debug, Serialize)]
pub struct Pair {
    pub before: String,
    pub after: String,
    pub zone: Option<String>,
    pub coverage: f64,
    #[serde(flatten)]
    pub turnover: Turnover,
    /// The owners whose tables count in both.
    pub shared_tables: u64,
    /// Over the buckets of 8 to 10 contacts together.
    #[serde(flatten)]
    pub degrees: DegreeDifference,
    /// By bucket size.
    pub groups: BTreeMap<u32, DegreeDifference>,
    pub stale_shares: [Option<f64>; 2],
    pub stale_share_difference: Option<f64>,
    pub stale_share_difference_ci95: Option<Interval>,
}

#[derive(Debug, Serialize)]
pub struct DegreeDifference {
    pub mean_degrees: [Option<f64>; 2],
    pub mean_degree_difference: Option<f64>,
    pub mean_degree_difference_ci95: Option<Interval>,
    /// These three are for degrees 1 to 8.
    pub cdfs: [[Option<f64>; MAX_DEGREE]; 2],
    pub cdf_difference: [Option<f64>; MAX_DEGREE],
    pub cdf_difference_ci95: [Option<Interval>; MAX_DEGREE],
}

impl CrawlComparison {
    /// Takes crawls, or captures of one crawl each, from the earliest to the latest.
    pub fn of(paths: &[PathBuf]) -> Result<Self> {
        let (mut inputs, mut pairs, mut warnings) = (Vec::new(), Vec::new(), Vec::new());
        let (mut tables, mut zone) = (Vec::new(), Zone::default());
        // Only two crawls' peers are held at a time.
        let mut earlier: Option<Census> = None;
        for path in paths {
            let (input, mut census) = read(path, &mut warnings)?;
            zone = narrower(zone, census.peers.zone).with_context(|| {
                format!(
                    "{} covers zone {}, and the crawls before it share zone {zone}: no ID range \
                     is left to compare. To add up zones, use analyze",
                    input.path, census.peers.zone
                )
            })?;
            census.tables.sort_unstable_by_key(|&(owner, _)| owner);
            if let Some((before, first)) = earlier.take().zip(inputs.last()) {
                warnings.extend(pair_warnings((first, &before), (&input, &census)));
                pairs.push(Pair::of(&before, &census));
                tables.push(before.tables);
            }
            inputs.push(input);
            earlier = Some(census);
        }
        tables.extend(earlier.map(|census| census.tables));

        let sources: BTreeSet<_> = inputs.iter().map(Input::source).collect();
        warnings.extend(network_kind_warnings(&sources));
        let compared = |(input, tables): (Input, Vec<(Id, TableDegrees)>)| {
            let mut groups = Groups::default();
            tables.iter().filter(|it| zone.contains(it.0)).for_each(|it| groups.add(&it.1));
            ComparedCrawl { input, groups: groups.summarise() }
        };
        Ok(Self {
            provenance: Provenance::now(Source::combined(sources), None).masked(),
            zone: name_of(zone),
            inputs: inputs.into_iter().zip(tables).map(compared).collect(),
            pairs,
            warnings,
        })
    }
}

fn read(path: &PathBuf, warnings: &mut Vec<String>) -> Result<(Input, Census)> {
    let mut sample = Sample::of(std::slice::from_ref(path))?;
    let Some((input, census)) = sample.inputs.pop().zip(sample.censuses.pop()) else {
        bail!(
            "{} is a nodes.dat, which does not show who answered; compare takes crawls and their \
             captures",
            path.display()
        );
    };
    warnings.extend(sample.warnings.into_iter().chain(input_warnings(&input)));
    Ok((input, census))
}

/// Zones are prefixes, so two that overlap have the smaller in common.
fn narrower(a: Zone, b: Zone) -> Option<Zone> {
    a.overlaps(&b).then_some(if a.share() < b.share() { a } else { b })
}

fn name_of(zone: Zone) -> Option<String> {
    (!zone.is_everything()).then(|| zone.to_string())
}

/// `None` for a capture, whose record describes only its import.
fn settings(input: &Input) -> Option<&CrawlInfo> {
    match &input.content {
        Content::Crawl { info, capture: None, .. } => Some(info),
        _ => None,
    }
}

fn pair_warnings(before: (&Input, &Census), after: (&Input, &Census)) -> Vec<String> {
    let (first, second) = (&before.0.path, &after.0.path);
    let mut warnings = Vec::new();
    if before.1.pseudonym_key == after.1.pseudonym_key {
        warnings.push(format!("{second} is the same crawl as {first}."));
    }
    if before.0.source() != after.0.source() {
        let [a, b] = [before.0, after.0].map(|input| input.source().label());
        warnings.push(format!("{first} and {second} are unlike data: {a}, and {b}."));
    }
    let Some((a, b)) = settings(before.0).zip(settings(after.0)) else { return warnings };
    if b.provenance.time < a.provenance.time {
        warnings.push(format!(
            "{second} began before {first}. Joined and left follow the order of the arguments, \
             not of time."
        ));
    }
    if (a.scope, a.max_nodes, &a.zone) != (b.scope, b.max_nodes, &b.zone) {
        warnings.push(format!(
            "{first} and {second} differ in scope, zone or sample. A crawl that asks more hears \
             of more nodes, stale ones above all, so some of the difference may come from that."
        ));
    }
    warnings
}

impl Pair {
    /// Their zones overlap, and their tables are sorted by owner.
    fn of(before: &Census, after: &Census) -> Self {
        let zone = narrower(before.peers.zone, after.peers.zone).unwrap_or_default();
        let [earlier, later] = [before, after].map(|census| {
            census.tables.iter().filter(move |it| zone.contains(it.0)).map(|it| (it.0, &it.1))
        });
        let tables = Paired::of(earlier, later);

        let [earlier, later] = [before, after].map(|census| {
            let nodes = census.peers.nodes().filter(move |node| zone.contains(node.id()));
            let judged = nodes.filter(|node| node.is(Status::Reachable) || node.is(Status::Stale));
            judged.map(|node| (node.id(), node.is(Status::Stale)))
        });
        let stale = Paired::of(earlier, later).difference(|&is_stale| (is_stale.into(), 1));
        Self {
            before: before.path.clone(),
            after: after.path.clone(),
            zone: name_of(zone),
            coverage: zone.share(),
            turnover: Turnover::of(&before.peers, &after.peers, zone),
            shared_tables: tables.shared(),
            degrees: DegreeDifference::of(&tables, &SIZES),
            groups: SIZES.map(|size| (size, DegreeDifference::of(&tables, &[size]))).into(),
            stale_shares: [stale.before, stale.after],
            stale_share_difference: stale.value,
            stale_share_difference_ci95: stale.ci95,
        }
    }
}

impl DegreeDifference {
    fn of(tables: &Paired<&TableDegrees>, sizes: &[u32]) -> Self {
        let mean = tables.difference(|table| table.totals(sizes, |degree| degree as f64));
        let cdf: [Difference; MAX_DEGREE] = std::array::from_fn(|at| {
            tables.difference(|table| table.totals(sizes, |degree| (degree <= at + 1).into()))
        });
        Self {
            mean_degrees: [mean.before, mean.after],
            mean_degree_difference: mean.value,
            mean_degree_difference_ci95: mean.ci95,
            cdfs: [cdf.map(|share| share.before), cdf.map(|share| share.after)],
            cdf_difference: cdf.map(|share| share.value),
            cdf_difference_ci95: cdf.map(|share| share.ci95),
        }
    }
}
