//! The progress of a crawl, on standard error.

use std::collections::VecDeque;
use std::time::Duration;

use indicatif::HumanDuration;

use crate::cli::progress::Progress;
use crate::crawl::{Counts, Crawler};

const RATE_WINDOW: Duration = Duration::from_secs(10);

pub struct CrawlProgress {
    bar: Progress,
    time_limit: Option<Duration>,
    /// Recent readings of the request count.
    history: VecDeque<(Duration, u64)>,
}

impl CrawlProgress {
    pub fn new(time_limit: Option<Duration>) -> Self {
        Self { bar: Progress::new(), time_limit, history: [(Duration::ZERO, 0)].into() }
    }

    pub fn show(&mut self, crawler: &Crawler, elapsed: Duration) {
        let counts = crawler.counts();
        self.history.push_back((elapsed, counts.requests));
        while self.history.get(1).is_some_and(|&(time, _)| time + RATE_WINDOW < elapsed) {
            self.history.pop_front();
        }
        let (then, requests_then) = self.history[0];
        let rate =
            (counts.requests - requests_then) as f64 / (elapsed - then).as_secs_f64().max(1e-3);
        let until_limit = self.time_limit.map(|limit| limit.saturating_sub(elapsed));
        let left = time_for_known_peers(counts, rate).into_iter().chain(until_limit).min();
        let pace = if crawler.is_link_down() {
            "no replies: waiting for the network".into()
        } else {
            let left = left.map_or("?".into(), |left| format!("{:#}", HumanDuration(left)));
            format!("{rate:.0} requests/s, {left} left")
        };
        let Counts { discovered, responded, complete, .. } = counts;
        let message =
            format!("{discovered} found, {responded} answered, {complete} complete, {pace}");
        self.bar.show(counts.closed, counts.closed + counts.open, message);
    }
}

/// Supposes that the open peers take as many requests each as the closed ones did.
fn time_for_known_peers(counts: Counts, rate: f64) -> Option<Duration> {
    let per_peer = counts.requests_of_closed as f64 / counts.closed as f64;
    let spent_on_open = counts.requests.saturating_sub(counts.requests_of_closed) as f64;
    let requests = (per_peer * counts.open as f64 - spent_on_open).max(counts.open as f64);
    Duration::try_from_secs_f64(requests / rate).ok().filter(|_| counts.closed > 0)
}
