//! Tells which captures are parts of one crawl, and what their losses can do to its figures.

use std::net::SocketAddrV4;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use foldhash::{HashMap, HashSet};
use serde::Serialize;

use super::network::Counts;
use crate::analyze::replay::Repairs;
use crate::analyze::wording::{count, counted, percent};
use crate::crawl::Observer;
use crate::id::Id;
use crate::replay::{self, Keys, ReplaySummary};
use crate::time::Time;

/// A running crawl sends every few seconds, even while its link is down.
const MAX_PAUSE: Duration = Duration::from_secs(120);

/// Positions in the list of captures.
#[derive(Default)]
pub struct Grouping {
    pub crawls: Vec<Vec<usize>>,
    /// Captures that hold no crawl's traffic, or only what another holds too.
    pub spare: Vec<usize>,
}

/// Captures belong to one crawl if the same crawler deals with some of the same nodes in them, and
/// there is no long pause between them.
pub fn group(paths: &[PathBuf]) -> Result<Grouping> {
    if paths.len() < 2 {
        let crawls = (0..paths.len()).map(|only| vec![only]).collect();
        return Ok(Grouping { crawls, spare: Vec::new() });
    }
    let mut spans: Vec<Option<(Time, Time)>> = vec![None; paths.len()];
    let mut last_seen_in: HashMap<(SocketAddrV4, Id), usize> = HashMap::default();
    let mut links = HashSet::default();
    replay::replay(paths, Keys::default(), |seen| {
        for mention in Observer::mentions(seen.src, seen.dst, &seen.message) {
            let (first, last) = spans[seen.input].get_or_insert((seen.time, seen.time));
            (*first, *last) = (seen.time.min(*first), seen.time.max(*last));
            let earlier = last_seen_in.insert(mention, seen.input);
            links.extend(earlier.filter(|&it| it != seen.input).map(|it| (it, seen.input)));
        }
        Ok(())
    })?;
    let mut labels: Vec<_> = (0..paths.len()).collect();
    for (a, b) in links {
        let (kept, replaced) = (labels[a].min(labels[b]), labels[a].max(labels[b]));
        labels.iter_mut().filter(|label| **label == replaced).for_each(|label| *label = kept);
    }

    let mut order: Vec<_> = (0..paths.len()).collect();
    order.sort_by_key(|&input| (labels[input], spans[input]));
    let (mut grouping, mut reach) = (Grouping::default(), None);
    for input in order {
        let Some((first, last)) = spans[input] else {
            grouping.spare.push(input);
            continue;
        };
        let goes_on =
            |&(label, end): &(usize, Time)| label == labels[input] && first - end <= MAX_PAUSE;
        let end = reach.filter(goes_on).map(|(_, end)| end);
        match grouping.crawls.last_mut().filter(|_| end.is_some()) {
            Some(parts) => parts.push(input),
            None => grouping.crawls.push(vec![input]),
        }
        reach = Some((labels[input], end.map_or(last, |end: Time| end.max(last))));
    }
    if grouping.crawls.is_empty() {
        grouping.crawls.push(std::mem::take(&mut grouping.spare));
    }
    Ok(grouping)
}

/// How the capture of a crawl was read.
#[derive(Debug, Serialize)]
pub struct CaptureQuality {
    pub files: Vec<String>,
    #[serde(flatten)]
    repairs: Repairs,
    /// Datagrams that are incomplete, or for which no key was found.
    unreadable: u64,
    replies_without_request: u64,
    /// The most that loss can have done to the figures; none without a sign of loss.
    loss_bounds: Option<LossBounds>,
}

#[derive(Debug, Serialize)]
struct LossBounds {
    /// Peers that the capture shows neither answering nor left unanswered to the end.
    undecided_peers: u64,
    size: [u64; 2],
    stale_share: [f64; 2],
    unproven_buckets: u64,
    /// How far those buckets can move a share of all buckets.
    cdf_shift: f64,
}

impl CaptureQuality {
    pub fn of(
        files: Vec<String>,
        summary: &ReplaySummary,
        replies_without_request: u64,
        counts: &Counts,
    ) -> Self {
        let read = &summary.read;
        let unreadable = read.incomplete + summary.undecrypted;
        let faults = [read.dropped, read.damaged_files, read.gaps, read.steps_back];
        let is_lossy = unreadable + replies_without_request > 0 || faults != [0; 4];
        let loss_bounds = is_lossy.then(|| LossBounds::of(counts));
        Self { files, repairs: Repairs::of(read), unreadable, replies_without_request, loss_bounds }
    }

    pub fn warnings(&self, name: &str) -> impl Iterator<Item = String> {
        let repairs = self.repairs.sentence().map(|text| format!("{name}: {text}"));
        let loss = self.loss_bounds.as_ref().map(|bounds| {
            let LossBounds { size: [least, most], stale_share: [low, high], .. } = *bounds;
            format!(
                "{name} lacks some of the crawl's traffic (frames dropped: {}, datagrams \
                 unreadable: {}, replies without their request: {}). With {} undecided, the \
                 reachable nodes among those seen may number {} to {}, and the stale share may be \
                 {} to {}. Tables that were read in part leave {} unproven, which can move a share \
                 of all their buckets by up to {:.1} points.",
                count(self.repairs.dropped_frames),
                count(self.unreadable),
                count(self.replies_without_request),
                counted(bounds.undecided_peers, "peer"),
                count(least),
                count(most),
                percent(low),
                percent(high),
                counted(bounds.unproven_buckets, "bucket"),
                bounds.cdf_shift * 100.0,
            )
        });
        repairs.into_iter().chain(loss)
    }
}

impl LossBounds {
    fn of(counts: &Counts) -> Self {
        let (reachable, stale) = (counts.peers.answered, counts.peers.silent);
        let undecided = counts.undecided();
        let of_all = |part: u64| part as f64 / (reachable + stale + undecided).max(1) as f64;
        let (whole, unproven) = (counts.bucket_fill.iter().sum::<u64>(), counts.unproven_buckets);
        Self {
            undecided_peers: undecided,
            size: [reachable, reachable + undecided],
            stale_share: [of_all(stale), of_all(stale + undecided)],
            unproven_buckets: unproven,
            cdf_shift: unproven as f64 / (whole + unproven).max(1) as f64,
        }
    }
}
