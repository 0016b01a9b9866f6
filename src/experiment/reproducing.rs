//! The crawl and the measurement that stand in for the paper's live ones.

use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use anyhow::Result;

use super::{Campaign, record_crawl};
use crate::crawl::{Config, Crawler, Scope};
use crate::files::keywords::KeywordList;
use crate::kad::SchemeName;
use crate::net::{AddressFilter, Interrupt, LOOPBACK, PacketFilter};
use crate::node::measure::{Plan, Record};
use crate::sim::{self, IN_MEMORY_WINDOW, Network, Responder, VirtualDriver};
use crate::store::{
    CrawlInfo, CrawlTotals, CrawlWriter, Measurement, MeasurementLog, Provenance, Settings,
};
use crate::time::Time;

/// Crawls a generated network's level-4 buckets into `dir`, on the virtual clock.
pub fn crawl_in_memory(network: Network, provenance: &Provenance, dir: &Path) -> Result<()> {
    let (fence, seed) =
        (AddressFilter::new(vec![LOOPBACK], vec![]), provenance.seed.unwrap_or_default());
    let scope = Scope::Level4;
    let mut crawler =
        Crawler::new(Config::new(scope, seed, IN_MEMORY_WINDOW, fence.reachable()), Time::ZERO);
    crawler.add_seeds(&network.seeds(), &[]);
    let responder = Responder::new(Arc::new(network), 0.0, seed);
    let mut driver = VirtualDriver::new(responder, PacketFilter::new(fence, None), Time::ZERO);
    let info = CrawlInfo { provenance: provenance.clone(), scope, zone: None, max_nodes: None };
    let mut writer = CrawlWriter::create(dir, &info)?;
    let (earlier, interrupt) = (CrawlTotals::at_start(), Interrupt::default());
    let totals =
        record_crawl(&mut crawler, &mut driver, &mut writer, &earlier, &interrupt, |_, _| {})?;
    writer.finish(&totals)
}

/// What `kad-client measure --demo` does by default, for these schemes. Its log goes to `dir`.
pub fn measure_in_memory(
    schemes: &[SchemeName],
    size: u32,
    runs: u32,
    provenance: &Provenance,
    dir: &Path,
) -> Result<Measurement> {
    let (fence, seed) =
        (AddressFilter::new(vec![LOOPBACK], vec![]), provenance.seed.unwrap_or_default());
    let plan = Plan {
        keywords: KeywordList::builtin().keywords.into(),
        interval: Duration::from_secs(3),
        warmup: Duration::from_secs(30 * 60),
    };
    let settings = Settings {
        side_by_side: true,
        network: Some(sim::DemoNetwork::of_size(size).describe()),
        ..Settings::new(provenance.clone(), schemes, runs, &plan)
    };
    let log = Mutex::new(MeasurementLog::create(dir, &settings)?);
    let write = |(scheme, run), records: &[Record]| {
        log.lock().unwrap_or_else(PoisonError::into_inner).append(scheme, run, records)
    };
    let interrupt = &Interrupt::default();
    let campaign = Campaign {
        schemes: &schemes.iter().map(|&name| crate::selection::named(name)).collect::<Vec<_>>(),
        plan,
        seed,
        reachable: fence.reachable(),
        interrupt,
        log: &write,
        show_joining: &|_, _| {},
    };
    let (network, slots) =
        (sim::DemoNetwork::of_size(size).generate(seed)?, Campaign::slots(schemes, runs));
    campaign.run_generated(&network, &PacketFilter::new(fence, None), &slots)?;
    Measurement::read(dir)
}
