//! What each peer and each table of a crawl counts as. The report and the exports both take it
//! from here, so that the report can be recomputed from the exports.

use anyhow::{Context, Result};
use foldhash::{HashMap, HashSet};

use crate::crawl::{Anomaly, Outcome, Scope, Visit, WholeBuckets, Zone};
use crate::id::Id;
use crate::store::{CrawlReader, Ending};
use crate::wire::Contact;

/// What a peer counts as. A node is an ID: of its peers, at most one is `Reachable` or `Stale`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
#[non_exhaustive]
pub enum Status {
    /// It answered, and stands for its node.
    Reachable,
    /// Another address or port of a reachable node, whether or not it works.
    ReachableAlias,
    /// It was silent, as was every other address of its node that was asked.
    Stale,
    /// Another silent address or port of a stale node.
    StaleAlias,
    /// Silent, and no credible table lists it: an invention, or a leftover in a nodes.dat.
    Hearsay,
    /// The replies for its ID do not show whether there is such a node.
    Doubtful,
    /// Not asked; or silent, while its ID has an unasked address that as many tables list.
    Untested,
    /// Outside the crawl's zone. Only a few are asked, to find the zone, so they are no sample.
    Outside,
}

impl Status {
    /// The value in the `status` column of exports.
    pub fn name(self) -> &'static str {
        self.into()
    }
}

/// What the visits showed of one peer.
#[derive(Clone, Copy, Default)]
pub struct Evidence {
    pub outcome: Option<Outcome>,
    pub version: u8,
    /// How many counted tables list it.
    pub listings: u32,
    is_listed_by_liar: bool,
    is_doubtful: bool,
}

/// What one address shows of its node. The greatest decides for the node.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Finding {
    Nothing,
    /// Not asked, and no kept table lists it.
    Unattested,
    /// Silent, or left out by a limit or by the crawl's end. The node is likeliest to be at the
    /// address that most tables list, so it is stale only if that one was asked.
    NoAnswer {
        listings: u32,
        is_unasked: bool,
    },
    Doubtful,
    Answered,
}

/// Takes a crawl's judged visits in the order stored.
pub struct Classifier<'a> {
    peers: &'a [Contact],
    zone: Zone,
    evidence: Vec<Evidence>,
    /// The IDs that have given a table with a whole bucket.
    owners: HashSet<Id>,
    /// Whether the crawl kept the table of every peer that it could.
    has_all_tables: bool,
}

impl<'a> Classifier<'a> {
    pub fn new(crawl: &CrawlReader, peers: &'a [Contact]) -> Result<Self> {
        let zone = crawl.info().zone.as_deref().map(str::parse::<Zone>).transpose();
        Ok(Self {
            peers,
            zone: zone.context("the crawl has a bad zone")?.unwrap_or_default(),
            evidence: vec![Evidence::default(); peers.len()],
            owners: HashSet::default(),
            has_all_tables: crawl.info().scope != Scope::Peers
                && crawl.totals().ending == Ending::Finished,
        })
    }

    pub fn zone(&self) -> Zone {
        self.zone
    }

    /// Whether every silent peer can be checked against the tables that list it.
    pub fn has_all_tables(&self) -> bool {
        self.has_all_tables
    }

    /// Says whether the visit's table counts.
    pub fn add(&mut self, visit: &Visit) -> bool {
        let (id, own) =
            (self.peers[visit.peer as usize].id, &mut self.evidence[visit.peer as usize]);
        (own.outcome, own.version) = (Some(visit.outcome), visit.version);
        own.is_doubtful = matches!(
            visit.anomaly,
            Some(Anomaly::Inventive | Anomaly::SharedAddress | Anomaly::OtherAddress)
        );
        self.has_all_tables &= visit.outcome != Outcome::Unsampled;
        if visit.anomaly.is_some() {
            visit.table.iter().for_each(|&it| self.evidence[it as usize].is_listed_by_liar = true);
            return false;
        }
        if !self.zone.contains(id) || self.owners.contains(&id) {
            return false;
        }
        if visit.whole != WholeBuckets::default() {
            self.owners.insert(id);
        }
        visit.table.iter().for_each(|&contact| self.evidence[contact as usize].listings += 1);
        true
    }

    /// By peer.
    pub fn finish(self) -> Vec<(Status, Evidence)> {
        // The best finding for each node, and the first peer that gave it.
        let mut nodes: HashMap<Id, (Finding, usize)> = HashMap::default();
        nodes.reserve(self.peers.len());
        for (index, (peer, evidence)) in self.peers.iter().zip(&self.evidence).enumerate() {
            let own = (self.finding(evidence), index);
            let best = nodes.entry(peer.id).or_insert(own);
            if own.0 > best.0 {
                *best = own;
            }
        }
        let classify = |(index, (peer, evidence)): (usize, (&Contact, &Evidence))| {
            let ((of_node, first), own) = (nodes[&peer.id], self.finding(evidence));
            let status = match of_node {
                _ if !self.zone.contains(peer.id) => Status::Outside,
                Finding::Answered if first == index => Status::Reachable,
                Finding::Answered => Status::ReachableAlias,
                Finding::Doubtful => Status::Doubtful,
                _ if evidence.outcome != Some(Outcome::Silent) => Status::Untested,
                _ if own == Finding::Nothing => Status::Hearsay,
                Finding::NoAnswer { is_unasked: false, .. } if first == index => Status::Stale,
                Finding::NoAnswer { is_unasked: false, .. } => Status::StaleAlias,
                _ => Status::Untested,
            };
            (status, *evidence)
        };
        self.peers.iter().zip(&self.evidence).enumerate().map(classify).collect()
    }

    fn finding(&self, evidence: &Evidence) -> Finding {
        let listings = evidence.listings;
        let is_hearsay = listings == 0 && (self.has_all_tables || evidence.is_listed_by_liar);
        match evidence.outcome {
            _ if evidence.is_doubtful => Finding::Doubtful,
            Some(outcome) if outcome.answered() => Finding::Answered,
            _ if is_hearsay => Finding::Nothing,
            Some(Outcome::Silent) => Finding::NoAnswer { listings, is_unasked: false },
            Some(Outcome::Filtered) => Finding::Nothing,
            _ if listings == 0 => Finding::Unattested,
            _ => Finding::NoAnswer { listings, is_unasked: true },
        }
    }
}
