//! Turns the capture of a crawl into a stored crawl.

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};

use super::{CrawlInfo, CrawlTotals, CrawlWriter, Ending, Provenance, Source};
use crate::crawl::{Observer, Scope};
use crate::replay::{self, Keys, ReplaySummary};

/// Writes the crawl that the captures hold together into `dir`. Returns how they were read, and
/// how many replies lack their request.
pub fn import_capture(paths: &[PathBuf], dir: &Path) -> Result<(ReplaySummary, u64)> {
    let mut observer = Observer::default();
    let (mut span, mut is_loopback) = (None, true);
    let summary = replay::replay(paths, Keys::default(), |seen| {
        observer.see(seen.time, seen.src, seen.dst, &seen.message);
        let (first, last) = span.get_or_insert((seen.time, seen.time));
        (*first, *last) = (seen.time.min(*first), seen.time.max(*last));
        is_loopback &= seen.src.ip().is_loopback() || seen.dst.ip().is_loopback();
        Ok(())
    })?;
    let Observer { requests, retries, replies, replies_without_request, .. } = observer;
    ensure!(
        replies > 0,
        "{} holds no crawl: none of its {} KAD messages answers a request for 31 contacts",
        paths.iter().map(|path| crate::pcap::name_of(path)).collect::<Vec<_>>().join(" with "),
        summary.decoded.total()
    );
    let (events, is_finished) = observer.finish();
    let totals = CrawlTotals {
        requests,
        retries,
        replies,
        seconds: span.map_or(0.0, |(first, last)| (last - first).as_secs_f64()),
        ending: if is_finished { Ending::Finished } else { Ending::Interrupted },
        ..CrawlTotals::at_start()
    };
    // Real clients discard loopback contacts.
    let source = if is_loopback { Source::Generated } else { Source::Capture };
    let info = CrawlInfo {
        provenance: Provenance::now(source, None),
        scope: Scope::Level4,
        zone: None,
        max_nodes: None,
    };
    let mut writer = CrawlWriter::create(dir, &info)?;
    writer.append(&events, &totals)?;
    writer.finish(&totals)?;
    Ok((summary, replies_without_request))
}
