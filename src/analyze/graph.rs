//! The graph in which each table points at the nodes that it lists.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use serde::Serialize;

use super::peers::{CrawledPeers, Node};
use super::stats;
use crate::id::Id;
use crate::store::Status;
use crate::store::export::AddressNames;

const MOST_LISTED: usize = 10;

/// The counted tables of a crawl of scope `full`.
#[derive(Default)]
pub struct TableSizes {
    /// All that were read, in whole or in part.
    pub read: u64,
    /// The sizes of those that were read to the end.
    pub complete: Vec<u64>,
}

#[derive(Debug, Serialize)]
pub struct Graph {
    pub tables: u64,
    pub edges: u64,
    /// The complete tables per reachable node of the whole network. In-degrees are too low by
    /// about this factor.
    pub table_share: f64,
    /// Of the complete tables.
    pub out_degree: Option<Degrees>,
    /// Of the reachable nodes.
    pub in_degree: Option<Degrees>,
    pub stale_in_degree: Option<Degrees>,
    pub most_listed: Vec<ListedNode>,
}

#[derive(Debug, Serialize)]
pub struct Degrees {
    pub nodes: u64,
    pub mean: f64,
    pub min: u64,
    pub median: f64,
    pub p99: f64,
    pub max: u64,
    /// Nodes by degree.
    pub histogram: BTreeMap<u64, u64>,
}

#[derive(Debug, Serialize)]
pub struct ListedNode {
    pub id: Id,
    pub in_degree: u64,
    /// Of its most listed peer. A pseudonym, unless raw addresses were asked for.
    pub ip: String,
    pub status: &'static str,
}

impl Graph {
    /// `crawls` are of disjoint zones. `None` if their tables list nobody.
    pub fn of(crawls: &[(&CrawledPeers, &TableSizes)], names: &AddressNames) -> Option<Self> {
        let listings = |id| {
            crawls.iter().filter_map(|(crawl, _)| crawl.node(id)).map(Node::listings).sum::<u64>()
        };
        let mut nodes: Vec<_> = crawls
            .iter()
            .flat_map(|(crawl, _)| crawl.nodes())
            .map(|node| (node, listings(node.id())))
            .collect();
        let in_degree = |status| {
            Degrees::of(nodes.iter().filter(|(node, _)| node.is(status)).map(|&(_, count)| count))
        };
        let (in_degree, stale_in_degree) = (in_degree(Status::Reachable), in_degree(Status::Stale));
        let out_degree = Degrees::of(crawls.iter().flat_map(|(_, it)| it.complete.iter().copied()));
        let nodes_in = |degrees: &Option<Degrees>| degrees.as_ref().map_or(0, |it| it.nodes);
        let coverage: f64 = crawls.iter().map(|(crawl, _)| crawl.zone.share()).sum();

        nodes.retain(|&(_, in_degree)| in_degree > 0);
        nodes.sort_by_key(|&(_, in_degree)| Reverse(in_degree));
        let edges = crawls.iter().flat_map(|(it, _)| it.listed_nodes()).map(Node::listings).sum();
        let most_listed = nodes.iter().take(MOST_LISTED);
        Some(Self {
            tables: crawls.iter().map(|(_, tables)| tables.read).sum(),
            edges: Some(edges).filter(|&edges| edges > 0)?,
            table_share: coverage * stats::share(nodes_in(&out_degree), nodes_in(&in_degree))?,
            out_degree,
            in_degree,
            stale_in_degree,
            most_listed: most_listed.filter_map(|&(it, n)| ListedNode::of(it, n, names)).collect(),
        })
    }
}

impl Degrees {
    fn of(degrees: impl Iterator<Item = u64>) -> Option<Self> {
        let mut histogram = BTreeMap::new();
        degrees.for_each(|degree| *histogram.entry(degree).or_default() += 1);
        let sorted: Vec<_> = histogram
            .iter()
            .flat_map(|(&degree, &nodes)| (0..nodes).map(move |_| degree as f64))
            .collect();
        Some(Self {
            nodes: sorted.len() as u64,
            mean: sorted.iter().sum::<f64>() / sorted.len() as f64,
            min: *histogram.keys().next()?,
            median: stats::quantile(&sorted, 0.5)?,
            p99: stats::quantile(&sorted, 0.99)?,
            max: *histogram.keys().next_back()?,
            histogram,
        })
    }

    /// Each degree that occurs, with the share of the nodes that have at most that.
    pub fn cdf(&self) -> impl Iterator<Item = (u64, f64)> {
        let counts: Vec<_> = self.histogram.values().copied().collect();
        self.histogram.keys().copied().zip(stats::cdf(&counts).unwrap_or_default())
    }
}

impl ListedNode {
    fn of(node: Node, in_degree: u64, names: &AddressNames) -> Option<Self> {
        let peer = node.peers().iter().max_by_key(|peer| peer.listings)?;
        let status = [Status::Reachable, Status::Stale].into_iter().find(|&it| node.is(it));
        let status = status.unwrap_or(peer.status).name();
        Some(Self { id: node.id(), in_degree, ip: names.ip(peer.contact.ip), status })
    }
}
