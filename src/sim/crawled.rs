//! The very tables of a full crawl, for lookups to run over.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use foldhash::HashMap;

use super::tables::Tables;
use crate::crawl::{Outcome, Scope};
use crate::id::{Distance, Id};
use crate::kad::population::{NodeIndex, Population};
use crate::store::export::Classifier;
use crate::store::{CrawlReader, Ending, Source, Status};

/// Beyond these, the lookups would mostly measure what the crawl missed.
const MAX_INCOMPLETE_TABLES: f64 = 0.1;
const MAX_UNTESTED_ENTRIES: f64 = 0.1;

#[derive(Debug)]
pub struct Crawled {
    pub tables: Tables,
    pub source: Source,
    /// When the crawl began.
    pub time: String,
    /// Nodes that answered.
    pub size: u32,
    /// Those of them whose table was not seen whole, or is not credible. They list what was seen,
    /// or nobody, and begin no lookup.
    pub incomplete: u32,
    /// Of the entries.
    pub stale_share: f64,
}

impl Crawled {
    pub fn read(path: &Path) -> Result<Self> {
        let crawl = CrawlReader::open(path)?;
        let load = || check_scope(&crawl).and_then(|()| Self::of(&crawl));
        load().with_context(|| format!("cannot run lookups over the crawl {}", path.display()))
    }

    fn of(crawl: &CrawlReader) -> Result<Self> {
        let peers = crawl.peers()?;
        let mut classifier = Classifier::new(crawl, &peers)?;
        let mut tables: HashMap<Id, (Vec<u32>, bool)> = HashMap::default();
        crawl.for_each_judged_visit(&peers, |visit| {
            if classifier.add(visit) && visit.outcome.answered() {
                let table = (visit.table.clone(), visit.outcome == Outcome::Complete);
                tables.insert(peers[visit.peer as usize].id, table);
            }
            Ok(())
        })?;
        let judged = classifier.finish();

        // An entry with a dead address is stale, even if its node answers at another. So it
        // gets an ID of its own, right beside the node's.
        let id_of = |peer: usize| {
            let (status, evidence) = judged[peer];
            let works = matches!(status, Status::Reachable | Status::ReachableAlias)
                && evidence.outcome.is_some_and(Outcome::answered);
            (peers[peer].id ^ Distance::new(u128::from(!works)), works)
        };
        let mut ids: Vec<_> = (0..peers.len()).map(|peer| id_of(peer).0).collect();
        ids.sort_unstable();
        ids.dedup();
        let population = Population::of(ids);
        let nodes: Vec<NodeIndex> =
            (0..peers.len()).map(|peer| population.sharing(id_of(peer).0, 128).start).collect();

        let mut stored = vec![None; population.len() as usize];
        let mut is_complete = vec![false; stored.len()];
        for peer in (0..peers.len()).filter(|&peer| judged[peer].0 == Status::Reachable) {
            let (table, complete) = tables.remove(&peers[peer].id).unwrap_or_default();
            let node = nodes[peer] as usize;
            stored[node] = Some(table.into_iter().map(|contact| nodes[contact as usize]).collect());
            is_complete[node] = complete;
        }

        let size = stored.iter().flatten().count() as u32;
        let incomplete = size - is_complete.iter().filter(|&&complete| complete).count() as u32;
        let entries = |test: &dyn Fn(usize) -> bool| -> f64 {
            let chosen = (0..peers.len()).filter(|&peer| test(peer));
            chosen.map(|peer| f64::from(judged[peer].1.listings)).sum()
        };
        let all = entries(&|_| true);
        ensure!(size >= 2 && all > 0.0, "it has no two nodes that answered with a table");
        ensure!(
            f64::from(incomplete) <= MAX_INCOMPLETE_TABLES * f64::from(size),
            "{incomplete} of its {size} tables were not seen whole, and at most a tenth may be"
        );
        let untested = entries(&|peer| judged[peer].0 == Status::Untested) / all;
        ensure!(
            untested <= MAX_UNTESTED_ENTRIES,
            "{:.0}% of its entries list peers that it was not allowed to ask, and at most a tenth \
             may; they would all count as stale",
            100.0 * untested
        );
        let stale_share = entries(&|peer| !id_of(peer).1) / all;
        let provenance = &crawl.info().provenance;
        Ok(Self {
            tables: Tables::stored(population, stored).starting_from(is_complete, stale_share),
            source: provenance.source,
            time: provenance.time.clone(),
            size,
            incomplete,
            stale_share,
        })
    }
}

fn check_scope(crawl: &CrawlReader) -> Result<()> {
    let (info, totals) = (crawl.info(), crawl.totals());
    let instead = "or give its profile to --like";
    ensure!(
        info.scope == Scope::Full,
        "its scope is {}, and lookups need whole tables; crawl with --scope full, {instead}",
        <&str>::from(info.scope)
    );
    ensure!(info.zone.is_none(), "it covers only a zone; crawl without --zone, {instead}");
    ensure!(totals.ending == Ending::Finished, "it is unfinished; --resume it, {instead}");
    ensure!(!totals.peer_limit_reached, "it met more peers than a crawl holds; use --like");
    let mut is_sample = false;
    if info.max_nodes.is_some() {
        crawl.for_each_visit(|visit| {
            is_sample |= visit.outcome == Outcome::Unsampled;
            Ok(())
        })?;
    }
    ensure!(!is_sample, "it has only a sample of the tables; crawl without --max-nodes, {instead}");
    Ok(())
}
