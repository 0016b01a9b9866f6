//! Notices from a client's own traffic that its link is down, or that its machine was suspended.

use std::time::Duration;

use super::record::Exclusion;
use crate::time::Time;

/// A driver returns within a second, so a longer step of the clock was not spent running.
const MAX_STEP: Duration = Duration::from_secs(3);
/// Silence is an outage once stale contacts would explain it with no more than this chance.
const FALSE_ALARM: f64 = 1e-9;
/// However well peers have answered so far, a few may have left since.
const BEST_ANSWER_RATE: f64 = 0.75;
/// Requests leave in bursts, so the last of them get this long for a reply.
const ROUND_TRIP: Duration = Duration::from_millis(1500);

/// Running totals of a client's requests and of the replies to them.
#[derive(Clone, Copy, Debug, Default)]
pub struct Exchanges {
    pub requests: u64,
    pub replies: u64,
}

/// A time without a working link.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Downtime {
    pub cause: Exclusion,
    pub since: Time,
}

pub struct LinkMonitor {
    last_step: Time,
    last_reply: Time,
    at_last_reply: Exchanges,
    /// While the link was up.
    usual: Exchanges,
    /// When the unanswered requests became too many.
    suspected: Option<Time>,
    down: Option<Downtime>,
}

impl LinkMonitor {
    pub fn new(now: Time, totals: Exchanges) -> Self {
        Self {
            last_step: now,
            last_reply: now,
            at_last_reply: totals,
            // A low guess to start from, which is slow to raise an alarm.
            usual: Exchanges { requests: 4, replies: 1 },
            suspected: None,
            down: None,
        }
    }

    pub fn down(&self) -> Option<Downtime> {
        self.down
    }

    /// Call it after each turn of the driver. Returns a downtime that has just ended.
    pub fn observe(&mut self, now: Time, totals: Exchanges) -> Option<Downtime> {
        let before = std::mem::replace(&mut self.last_step, now);
        let requests = totals.requests - self.at_last_reply.requests;
        let replies = totals.replies - self.at_last_reply.replies;
        if now - before > MAX_STEP {
            // Replies that waited in the socket do not show that the link is back.
            self.at_last_reply = totals;
            self.down.get_or_insert(Downtime { cause: Exclusion::Suspend, since: before });
        } else if replies > 0 {
            if self.down.is_none() {
                self.usual.requests += requests;
                self.usual.replies += replies;
            }
            (self.last_reply, self.at_last_reply, self.suspected) = (now, totals, None);
            return self.down.take();
        } else if self.chance_of_silence(requests) < FALSE_ALARM
            && now - *self.suspected.get_or_insert(now) >= ROUND_TRIP
        {
            self.down.get_or_insert(Downtime { cause: Exclusion::Outage, since: self.last_reply });
        }
        None
    }

    fn chance_of_silence(&self, requests: u64) -> f64 {
        let answer_rate = self.usual.replies as f64 / self.usual.requests as f64;
        (1.0 - answer_rate.min(BEST_ANSWER_RATE)).powf(requests as f64)
    }
}

#[cfg(test)]
mod tests {
    use rand::Rng;

    use super::*;

    #[test]
    fn stale_contacts_alone_are_no_outage() {
        for stale in [0.0, 0.32, 0.8, 0.95] {
            let mut random = crate::random::stream(1, &[]);
            let mut totals = Exchanges::default();
            let mut monitor = LinkMonitor::new(Time::ZERO, totals);
            // Eight requests a second, for three hours.
            for step in 1..86_400 {
                totals.requests += 1;
                totals.replies += u64::from(!random.random_bool(stale));
                monitor.observe(Time::ZERO + Duration::from_millis(125) * step, totals);
                assert_eq!(monitor.down(), None, "step {step} at {stale}");
            }
        }
    }
}
