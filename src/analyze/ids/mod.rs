//! IDs that someone may have placed on purpose, and how evenly the ID space is filled.

mod addresses;
mod scan;

#[cfg(test)]
mod tests;

use std::f64::consts::LN_10;

use serde::Serialize;

pub use self::addresses::{MAX_ADDRESSES_PER_ID, MAX_IDS_PER_SUBNET, SharedId, Subnet};
use self::scan::{Group, Prefix, Scan};
use super::peers::{CrawledPeers, Node, count_distinct, subnet_of};
use crate::crawl::{Config, Outcome};
use crate::files::keywords::Keyword;
use crate::id::Id;
use crate::store::Status;
use crate::store::export::AddressNames;

/// The most that an honest network's chance of showing a cluster may be.
pub const FALSE_ALARM_CHANCE: f64 = 0.01;
/// One table can invent an ID that was never asked, so it takes two for it to count.
const MIN_LISTINGS: u64 = 2;
/// The density is counted in at most 256 ranges of a zone, with at least this mean count.
const MIN_IDS_PER_RANGE: u64 = 16;

#[derive(Debug, Serialize)]
pub struct IdAnalysis {
    /// The least likely first.
    pub clusters: Vec<Cluster>,
    pub cluster_search: Search,
    /// Those with the most IDs first.
    pub dense_subnets: Vec<Subnet>,
    /// Those at the most addresses first.
    pub shared_ids: Vec<SharedId>,
    /// One for each crawl.
    pub id_density: Vec<Density>,
}

/// IDs that lie closer together, or closer to a keyword, than chance allows.
#[derive(Debug, Serialize)]
pub struct Cluster {
    /// The bits that they share, followed by zeros.
    pub prefix: Id,
    pub bits: u32,
    /// The IDs with this prefix that answered.
    pub nodes: u64,
    /// How many an even spread would put there.
    pub expected: f64,
    /// Of finding such a cluster anywhere in an honest network; an upper bound.
    pub log10_chance: f64,
    /// The word, or the entry of the list if that is an ID.
    pub keyword: Option<String>,
    /// Where the nodes answered.
    pub addresses: u64,
    pub subnets: u64,
    /// Further IDs with this prefix that the crawler's caps left unasked.
    pub crowded: u64,
    /// Further IDs with this prefix that were silent, or unasked for another reason.
    pub unconfirmed: u64,
    pub ids: Vec<Id>,
}

#[derive(Debug, Default, Serialize)]
pub struct Search {
    pub ids: u64,
    /// Those of the list that lie in the crawled range; none without a list.
    pub keywords: Option<u64>,
    /// The size that an unfinished crawl was judged by, in place of its own count.
    pub assumed_size: Option<u64>,
}

/// The reachable nodes in equal ranges of one zone.
#[derive(Debug, Serialize)]
pub struct Density {
    /// Where the first range starts.
    pub first: Id,
    /// The length of each range's prefix.
    pub bits: u32,
    pub nodes: Vec<u64>,
    pub mean: f64,
}

impl IdAnalysis {
    /// `crawls` are of disjoint zones.
    pub fn of(crawls: &[&CrawledPeers], keywords: &[Keyword], names: &AddressNames) -> Self {
        let mut search = Search::default();
        let mut clusters = Vec::new();
        // Half goes to the search of all prefixes, and half to that around the keywords.
        let level = FALSE_ALARM_CHANCE / 2.0 / crawls.len() as f64;
        for crawl in crawls {
            let ids: Vec<_> = crawl.nodes().filter(is_attested).map(Node::id).collect();
            let inside: Vec<_> =
                keywords.iter().filter(|keyword| crawl.zone.contains(keyword.target)).collect();
            let targets: Vec<_> = inside.iter().map(|keyword| keyword.target).collect();
            let scan = Scan { size: size_of(crawl), zone_bits: zone_bits(crawl), level };
            let groups = scan.groups(&ids, &targets).into_iter();
            clusters.extend(groups.map(|group| Cluster::of(group, crawl, &scan, &inside)));

            search.ids += ids.len() as u64;
            if !keywords.is_empty() {
                *search.keywords.get_or_insert(0) += inside.len() as u64;
            }
            if !crawl.is_finished {
                search.assumed_size = Some(Config::MAX_PEERS.into());
            }
        }
        clusters.retain(|cluster| cluster.nodes > 0);
        clusters.sort_by(|a, b| a.log10_chance.total_cmp(&b.log10_chance));
        Self {
            clusters,
            cluster_search: search,
            dense_subnets: addresses::dense_subnets(crawls, names),
            shared_ids: addresses::shared_ids(crawls),
            id_density: crawls.iter().filter_map(|crawl| Density::of(crawl)).collect(),
        }
    }
}

/// Silent IDs are left out, because a liar can list any number of them around any target.
fn is_attested(node: &Node) -> bool {
    node.answered() || node.is_crowded() && node.listings() >= MIN_LISTINGS
}

fn zone_bits(crawl: &CrawledPeers) -> u32 {
    (1.0 / crawl.zone.share()).log2().round() as u32
}

/// The most IDs that could have answered in the zone. Too low a size would raise false alarms.
fn size_of(crawl: &CrawledPeers) -> u64 {
    let was_skipped = |node: &Node| {
        node.peers().iter().any(|peer| matches!(peer.outcome, None | Some(Outcome::Filtered)))
    };
    let possible = crawl.nodes().filter(|node| is_attested(node) || was_skipped(node)).count();
    // A crawl asks for a node's neighbours, so one that was cut short has found clumps of a
    // network whose size it does not know.
    let floor = if crawl.is_finished { 0 } else { Config::MAX_PEERS };
    (possible as u64).max((f64::from(floor) * crawl.zone.share()).ceil() as u64)
}

impl Cluster {
    fn of(group: Group, crawl: &CrawledPeers, scan: &Scan, keywords: &[&Keyword]) -> Self {
        let Prefix { first, bits } = group.prefix;
        let listed = || crawl.nodes_between(first, group.prefix.last());
        let ids: Vec<_> = listed().filter(|node| node.answered()).map(Node::id).collect();
        let ips = || listed().flat_map(Node::answering).map(|peer| peer.contact.ip);
        let crowded = listed().filter(|node| node.is_crowded()).count();
        let keyword = group.target.map(|position| keywords[position]);
        Self {
            prefix: first,
            bits,
            nodes: ids.len() as u64,
            expected: scan.expected(bits),
            log10_chance: group.ln_chance / LN_10,
            keyword: keyword.map(|it| it.word.as_ref().unwrap_or(&it.text).clone()),
            addresses: count_distinct(ips()),
            subnets: count_distinct(ips().map(subnet_of)),
            crowded: crowded as u64,
            unconfirmed: (listed().count() - ids.len() - crowded) as u64,
            ids,
        }
    }
}

impl Density {
    /// `None` if there are too few nodes for two ranges.
    fn of(crawl: &CrawledPeers) -> Option<Self> {
        let ids: Vec<_> =
            crawl.nodes().filter(|node| node.is(Status::Reachable)).map(Node::id).collect();
        let range_bits = (ids.len() as u64 / MIN_IDS_PER_RANGE).checked_ilog2()?.min(8);
        let zone = Prefix::of(ids[0], zone_bits(crawl));
        let mut nodes = vec![0; 1 << range_bits];
        for &id in &ids {
            nodes[id.distance(zone.first).bits(zone.bits, range_bits) as usize] += 1;
        }
        let mean = ids.len() as f64 / nodes.len() as f64;
        (range_bits > 0).then_some(Self {
            first: zone.first,
            bits: zone.bits + range_bits,
            nodes,
            mean,
        })
    }

    /// Which of the ranges holds the ID.
    pub fn range_of(&self, id: Id) -> Option<usize> {
        let offset = id.get().checked_sub(self.first.get())? >> (u128::BITS - self.bits);
        usize::try_from(offset).ok().filter(|&range| range < self.nodes.len())
    }
}
