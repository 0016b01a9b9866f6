//! Measures the crawler against a generated network on loopback.

mod bare;
mod usage;

use std::net::{Ipv4Addr, SocketAddrV4};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use serde::Serialize;

pub use self::bare::{BareExchange, bare_exchange};
use super::record_crawl;
use crate::crawl::{Config, Crawler, Outcome, Scope, Stop, Visit};
use crate::id::Id;
use crate::kad::diversity::LEVEL4_INDICES;
use crate::machine::{Driver, Drops};
use crate::net::{AddressFilter, Interrupt, LOOPBACK, PacketFilter, UdpDriver};
use crate::sim::{LoopbackServer, Network, Responder};
use crate::store::{CrawlInfo, CrawlReader, CrawlTotals, CrawlWriter, Provenance, Source};
use crate::time::Time;
use crate::wire::Contact;

/// A crawl of a network without loss or stale contacts, and what it cost.
#[derive(Debug, Serialize)]
pub struct TimedCrawl {
    pub scope: Scope,
    pub nodes: u32,
    pub seconds: f64,
    pub requests: u64,
    pub retries: u64,
    pub requests_per_second: f64,
    /// User and system time of the crawler, storage included, and apart from it of the network.
    pub cpu_us_per_request: f64,
    pub network_cpu_us_per_request: f64,
    /// Of the whole process so far, and so an upper bound for the crawler.
    pub peak_memory_bytes: u64,
    /// Stored tables that equal the network's, as far as the scope goes.
    pub exact_tables: u64,
    pub contacts: u64,
    pub disk_bytes_per_contact: f64,
    /// Requests that the network ignored, such as for `flood`.
    pub ignored: Drops,
}

/// Crawls `nodes` generated nodes into `dir`, with no rate cap and their flood limits on.
pub fn timed_crawl(
    scope: Scope,
    nodes: u32,
    seed: u64,
    dir: &Path,
    interrupt: &Interrupt,
    show_progress: impl FnMut(&Crawler, Duration),
) -> Result<TimedCrawl> {
    let server = LoopbackServer::bind(0).context("cannot listen on loopback")?;
    let network = Arc::new(Network::new(nodes, 0.0, seed)?.on_port(server.port()));
    let mut responder = Responder::new(network.clone(), 0.0, seed);
    let address_filter = AddressFilter::new(vec![LOOPBACK], Vec::new());
    let local = SocketAddrV4::new(Ipv4Addr::LOCALHOST, 0);
    let mut driver = UdpDriver::bind(local, PacketFilter::new(address_filter.clone(), None))?;
    let provenance = Provenance::now(Source::Generated, Some(seed));
    let info = CrawlInfo { provenance, scope, zone: None, max_nodes: None };

    let cpu_before = usage::of_process()?.cpu;
    let serve = |is_over: &dyn Fn() -> bool| {
        server.serve(&mut responder, is_over).and_then(|()| usage::of_thread())
    };
    let (crawled, served) = crate::sim::serve_while(serve, || {
        let config = Config::new(scope, seed, driver.window(), address_filter.reachable());
        let mut crawler = Crawler::new(config, driver.now());
        crawler.add_seeds(&network.seeds(), &[]);
        let (mut writer, start) = (CrawlWriter::create(dir, &info)?, CrawlTotals::at_start());
        let started = driver.now();
        let totals =
            record_crawl(&mut crawler, &mut driver, &mut writer, &start, interrupt, show_progress)?;
        ensure!(crawler.stopped() == Some(Stop::Finished), "the crawl did not finish");
        writer.finish(&totals)?;
        Ok((totals, (driver.now() - started).as_secs_f64()))
    });
    let ((totals, seconds), network_cpu, used) = (crawled?, served?.cpu, usage::of_process()?);

    let (exact_tables, contacts) = check_tables(&CrawlReader::open(dir)?, &network, scope)?;
    let per_request = |cpu: Duration| cpu.as_micros() as f64 / totals.requests as f64;
    Ok(TimedCrawl {
        scope,
        nodes,
        seconds,
        requests: totals.requests,
        retries: totals.retries,
        requests_per_second: totals.requests as f64 / seconds,
        cpu_us_per_request: per_request(used.cpu.saturating_sub(cpu_before + network_cpu)),
        network_cpu_us_per_request: per_request(network_cpu),
        peak_memory_bytes: used.peak_memory_bytes,
        exact_tables,
        contacts,
        disk_bytes_per_contact: folder_bytes(dir)? as f64 / contacts as f64,
        ignored: responder.drops,
    })
}

/// How many stored tables are exact, and how many contacts all of them hold.
fn check_tables(crawl: &CrawlReader, network: &Network, scope: Scope) -> Result<(u64, u64)> {
    let peers = crawl.peers()?;
    let (mut exact, mut contacts) = (0, 0);
    crawl.for_each_judged_visit(&peers, |visit| {
        exact += u64::from(is_exact(visit, &peers, network, scope));
        contacts += visit.table.len() as u64;
        Ok(())
    })?;
    Ok((exact, contacts))
}

fn is_exact(visit: &Visit, peers: &[Contact], network: &Network, scope: Scope) -> bool {
    let owner = peers[visit.peer as usize];
    let Some(node) = network.node_at(owner.address()) else { return false };
    let is_in_scope = |contact: &Contact| {
        let index = owner.id.distance(contact.id).bits(0, 4) as u8;
        scope == Scope::Full || LEVEL4_INDICES.contains(&index)
    };
    // From the far end, a table begins with its level-4 buckets.
    let far_end = Id::new(!owner.id.get());
    let count = if scope == Scope::Full { usize::MAX } else { 10 * LEVEL4_INDICES.len() };
    let mut truth = network.nearest(Time::ZERO, node, far_end, count);
    truth.retain(is_in_scope);
    let mut seen: Vec<_> =
        visit.table.iter().map(|&peer| peers[peer as usize]).filter(is_in_scope).collect();
    seen.sort_unstable_by_key(|contact| contact.id.distance(far_end));
    visit.outcome == Outcome::Complete && visit.anomaly.is_none() && seen == truth
}

fn folder_bytes(dir: &Path) -> std::io::Result<u64> {
    dir.read_dir()?.map(|entry| Ok(entry?.metadata()?.len())).sum()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::fixture::visit;

    #[test]
    fn a_table_is_exact_only_with_every_contact_in_scope() {
        let network = Network::new(2000, 0.0, 1).unwrap();
        let peers = [vec![network.contact(7)], network.table(7)].concat();
        let last = peers.len() as u32 - 1;
        let without = |missing, scope| {
            let table = (1..=last).filter(|&peer| peer != missing).collect();
            is_exact(&visit(0, Outcome::Complete, table), &peers, &network, scope)
        };
        assert!(without(0, Scope::Full) && without(1, Scope::Level4));
        assert!(!without(1, Scope::Full) && !without(last, Scope::Level4));
    }
}
