//! How fast to ask, and how long to keep asking.

use std::collections::VecDeque;
use std::time::Duration;

use crate::time::Time;

/// Keeps a burst of requests, and so of replies, within what a socket buffer holds.
///
/// A request takes a place until it is answered or grows old. On loopback the replies pace the
/// crawl. Over a long path, one window of requests leaves every [`Window::YOUNG`]. A queue on
/// the way keeps requests young for longer, so the crawl slows before the queue overflows.
#[derive(Debug)]
pub struct Window {
    /// The young requests, oldest first: when each was sent, and whether it still waits.
    young: VecDeque<(Time, bool)>,
    /// The ticket of the oldest.
    first_ticket: u64,
    waiting: usize,
    size: usize,
    largest: usize,
    last_change: Time,
    queue: QueueDelay,
}

impl Window {
    const YOUNG: Duration = Duration::from_millis(20);
    const MIN_SIZE: usize = 4;
    const RECOVERY_STEP: Duration = Duration::from_secs(1);

    pub fn new(size: usize) -> Self {
        let size = size.max(Self::MIN_SIZE);
        Self {
            young: VecDeque::new(),
            first_ticket: 0,
            waiting: 0,
            size,
            largest: size,
            last_change: Time::ZERO,
            queue: QueueDelay::default(),
        }
    }

    /// When there is room again, if there is none now.
    pub fn blocked_until(&self) -> Option<Time> {
        let &(oldest, _) = self.young.front().filter(|_| self.waiting >= self.size)?;
        Some(oldest + self.youth())
    }

    fn youth(&self) -> Duration {
        Self::YOUNG + 2 * self.queue.delay
    }

    pub fn advance(&mut self, now: Time) {
        let youth = self.youth();
        while let Some((_, waits)) =
            self.young.pop_front_if(|(sent, waits)| !*waits || *sent + youth <= now)
        {
            self.first_ticket += 1;
            self.waiting -= usize::from(waits);
        }
        if self.size < self.largest && now - self.last_change >= Self::RECOVERY_STEP {
            self.size = (self.size + self.size.div_ceil(8)).min(self.largest);
            self.last_change = now;
        }
    }

    /// Returns the request's ticket: a number that no other request has.
    pub fn sent(&mut self, now: Time) -> u64 {
        self.young.push_back((now, true));
        self.waiting += 1;
        self.first_ticket + self.young.len() as u64 - 1
    }

    pub fn answered(&mut self, ticket: u64, round_trip: Option<Duration>) {
        round_trip.into_iter().for_each(|round_trip| self.queue.sample(round_trip));
        let position = ticket.checked_sub(self.first_ticket);
        if let Some((_, waits)) = position.and_then(|at| self.young.get_mut(at as usize)) {
            self.waiting -= usize::from(std::mem::take(waits));
        }
    }

    /// Halves the window, once per burst of drops.
    pub fn shrink(&mut self, now: Time) {
        if now - self.last_change >= Self::YOUNG {
            self.size = (self.size / 2).max(Self::MIN_SIZE);
            self.last_change = now;
        }
    }
}

/// How long datagrams wait on the part of the path that all peers share: by how much the quickest
/// of the latest replies was slower than the quickest ever.
#[derive(Debug)]
struct QueueDelay {
    delay: Duration,
    quickest_ever: Duration,
    quickest_of_round: Duration,
    samples: u32,
}

impl Default for QueueDelay {
    fn default() -> Self {
        let never = Duration::MAX;
        Self { delay: Duration::ZERO, quickest_ever: never, quickest_of_round: never, samples: 0 }
    }
}

impl QueueDelay {
    /// Enough replies for one of them to come from a peer nearby.
    const ROUND: u32 = 512;
    const MAX_DELAY: Duration = Duration::from_millis(250);

    fn sample(&mut self, round_trip: Duration) {
        self.quickest_of_round = self.quickest_of_round.min(round_trip);
        self.samples += 1;
        if self.samples == Self::ROUND {
            let quickest_ever = self.quickest_ever.min(self.quickest_of_round);
            let delay = (self.quickest_of_round - quickest_ever).min(Self::MAX_DELAY);
            *self = Self { delay, quickest_ever, ..Self::default() };
        }
    }
}

/// Estimates the loss rate from the peers that answer, and from that how often to retry.
#[derive(Debug, Default)]
pub struct RetryPolicy {
    answered: u64,
    /// Attempts that failed before one was answered.
    lost: u64,
    /// Those of them that were retries.
    lost_again: u64,
}

impl RetryPolicy {
    const WRONGLY_SILENT: f64 = 0.0005;

    /// Takes in a request that was answered at this attempt.
    pub fn answered_after(&mut self, attempts: u8) {
        self.lost += u64::from(attempts.saturating_sub(1));
        self.lost_again += u64::from(attempts.saturating_sub(2));
    }

    /// We learn of a loss only when its timeout ends. Delay each success by the same time, or the
    /// loss rate would look too low in the first minute.
    pub fn count_answered(&mut self, attempts: u64) {
        self.answered += attempts;
    }

    /// Over how long a time to spread retries, so that they do not all fall into gaps of our link
    /// that come at regular times. A little is enough to reveal such loss.
    pub fn retry_spread(&self, attempts: u8) -> Duration {
        Duration::from_secs(match (self.lost, attempts) {
            (0, _) => 1,
            (_, 1) => 3,
            _ => 6,
        })
    }

    /// How often to send one request before giving the peer up.
    pub fn attempts(&self, has_answered: bool) -> u8 {
        // The prior keeps the first few losses from raising the attempts for every peer.
        let share = |lost: u64, sent: u64| (lost as f64 + 1.0) / (sent as f64 + 20.0);
        // Where loss comes in gaps, a request that follows a reply is safer than a retry.
        let loss =
            share(self.lost, self.answered + self.lost).max(share(self.lost_again, self.lost));
        let needed = (Self::WRONGLY_SILENT.ln() / loss.ln()).ceil().clamp(3.0, 12.0) as u8;
        // A download is some twenty requests, each of which must get through.
        if has_answered { needed + needed / 2 } else { needed }
    }
}
