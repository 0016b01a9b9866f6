//! Runs a crawl to its end, storing it as it goes.

use std::path::Path;
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result, anyhow};

use crate::crawl::{Config, Crawler, Event, Outcome, Scope, Stop};
use crate::machine::Driver;
use crate::net::{AddressFilter, Interrupt, LOOPBACK, PacketFilter};
use crate::sim::{IN_MEMORY_WINDOW, Network, Responder, VirtualDriver};
use crate::store::{CrawlInfo, CrawlReader, CrawlTotals, CrawlWriter, Ending, Provenance};
use crate::time::Time;

/// The most work that `kill -9` can lose, and how often progress is shown.
const BATCH_TIME: Duration = Duration::from_millis(250);
/// A disk that falls this many batches behind holds the crawl up.
const BACKLOG: usize = 16;

/// Tells a new crawler what an earlier run stored.
pub fn restore_crawl(crawler: &mut Crawler, reader: &CrawlReader) -> Result<()> {
    let mut visits = Vec::new();
    let peers = reader.peers()?;
    let mut listings = vec![0_u16; peers.len()];
    reader.for_each_visit(|visit| {
        for &peer in &visit.table {
            listings[peer as usize] = listings[peer as usize].saturating_add(1);
        }
        let mut visit = visit.clone();
        if visit.outcome != Outcome::Partial {
            visit.table = Vec::new();
        }
        visits.push(visit);
        Ok(())
    })?;
    // A killed run went on sending after its last write, until its backlog was full at the most.
    let ended = reader.last_written() + BATCH_TIME * (BACKLOG as u32 + 2);
    crawler.resume(&peers, visits, ended);
    crawler.add_listings(&listings);
    Ok(())
}

/// Drives the crawler until it stops, with the disk on a thread of its own. `earlier` holds the
/// totals of the runs that this one resumes. The caller closes the writer.
pub fn record_crawl(
    crawler: &mut Crawler,
    driver: &mut dyn Driver,
    writer: &mut CrawlWriter,
    earlier: &CrawlTotals,
    interrupt: &Interrupt,
    mut show_progress: impl FnMut(&Crawler, Duration),
) -> Result<CrawlTotals> {
    let started = driver.now();
    thread::scope(|scope| {
        let (batches, to_write) = mpsc::sync_channel::<(Vec<Event>, CrawlTotals)>(BACKLOG);
        let disk = scope.spawn(move || {
            to_write.iter().try_for_each(|(events, totals)| writer.append(&events, &totals))
        });
        // The seeds go first: with them, even a crawl that is killed at once can be resumed.
        let _ = batches.send((crawler.take_events(), earlier.clone()));
        let mut last_batch = started;
        let outcome = loop {
            let turn = driver.turn(crawler).context("cannot go on");
            if turn.is_err() || interrupt.is_raised() {
                crawler.stop(Stop::Interrupted);
            }
            let (now, is_over) = (driver.now(), crawler.stopped().is_some());
            if is_over || now - last_batch >= BATCH_TIME {
                last_batch = now;
                show_progress(crawler, now - started);
                let totals = totals(crawler, driver, earlier, now - started);
                let disk_failed = batches.send((crawler.take_events(), totals.clone())).is_err();
                if is_over || disk_failed {
                    break turn.map(|()| totals);
                }
            }
        };
        drop(batches);
        let written = disk.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
        written
            .map_err(|error| anyhow!("{error:#}\nWhat was stored is kept: go on by --resume."))?;
        outcome
    })
}

/// Crawls a generated network's level-4 buckets into `dir`, on the virtual clock.
pub fn crawl_in_memory(network: Network, provenance: &Provenance, dir: &Path) -> Result<()> {
    let (filter, seed) =
        (AddressFilter::new(vec![LOOPBACK], vec![]), provenance.seed.unwrap_or_default());
    let scope = Scope::Level4;
    let mut crawler =
        Crawler::new(Config::new(scope, seed, IN_MEMORY_WINDOW, filter.reachable()), Time::ZERO);
    crawler.add_seeds(&network.seeds(), &[]);
    let responder = Responder::new(Arc::new(network), 0.0, seed);
    let mut driver = VirtualDriver::new(responder, PacketFilter::new(filter, None), Time::ZERO);
    let info = CrawlInfo { provenance: provenance.clone(), scope, zone: None, max_nodes: None };
    let mut writer = CrawlWriter::create(dir, &info)?;
    let (earlier, interrupt) = (CrawlTotals::at_start(), Interrupt::default());
    let totals =
        record_crawl(&mut crawler, &mut driver, &mut writer, &earlier, &interrupt, |_, _| {})?;
    writer.finish(&totals)
}

fn totals(
    crawler: &Crawler,
    driver: &dyn Driver,
    earlier: &CrawlTotals,
    elapsed: Duration,
) -> CrawlTotals {
    let counts = crawler.counts();
    let mut dropped = earlier.dropped.clone();
    for (reason, count) in crawler.drops().iter().chain(driver.drops().iter()) {
        *dropped.entry(reason.to_owned()).or_default() += count;
    }
    CrawlTotals {
        requests: earlier.requests + counts.requests,
        retries: earlier.retries + counts.retries,
        replies: earlier.replies + counts.replies,
        seconds: earlier.seconds + elapsed.as_secs_f64(),
        ending: match crawler.stopped() {
            Some(Stop::Finished) => Ending::Finished,
            Some(Stop::TimeLimit) => Ending::TimeLimit,
            Some(Stop::Interrupted | Stop::NobodyAnswered | Stop::LinkDown) | None => {
                Ending::Interrupted
            }
        },
        listed_all: earlier.listed_all && crawler.listed_all(),
        dropped,
        outages: earlier.outages + crawler.outages().count,
        outage_seconds: earlier.outage_seconds + crawler.outages().length.as_secs_f64(),
        peer_limit_reached: crawler.is_full(),
    }
}
