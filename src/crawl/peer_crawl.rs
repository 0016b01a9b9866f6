//! One peer while it is being asked.

use std::time::Duration;

use super::download::{Download, Plan};
use super::record::{Anomaly, Outcome, PeerIndex, Purpose, Visit};
use crate::id::Id;
use crate::time::Time;

/// The one request that is unanswered. A retry repeats its target, so a late reply still counts.
#[derive(Clone, Copy, Debug)]
pub struct Outstanding {
    pub target: Id,
    pub first_sent: Time,
    pub last_sent: Time,
    pub ticket: u64,
    pub attempts: u8,
    /// Attempts that may have failed by a fault of our own socket or link.
    pub excused: u8,
    /// Whether the system refused to send the last attempt.
    pub is_unsent: bool,
}

impl Outstanding {
    pub fn new(target: Id, now: Time) -> Self {
        Self {
            target,
            first_sent: now,
            last_sent: now,
            ticket: 0,
            attempts: 0,
            excused: 0,
            is_unsent: false,
        }
    }

    /// The request after one more attempt.
    pub fn sent(self, now: Time, ticket: u64) -> Self {
        let attempts = self.attempts.saturating_add(1);
        Self { last_sent: now, ticket, attempts, is_unsent: false, ..self }
    }

    pub fn counted_attempts(self) -> u8 {
        self.attempts - self.excused
    }

    /// `None` after a retry, when it is unknown which copy was answered.
    pub fn round_trip(self, answered: Time) -> Option<Duration> {
        (self.attempts == 1).then(|| answered - self.last_sent)
    }
}

#[derive(Clone, Debug)]
pub struct PeerCrawl {
    pub peer: PeerIndex,
    pub purpose: Purpose,
    pub download: Download,
    pub outstanding: Option<Outstanding>,
    /// Whether it waits for its turn to send.
    pub queued: bool,
    /// Set while its next turn is put off.
    pub paused_until: Option<Time>,
    pub requests: u32,
    pub seen: Option<Time>,
    /// Whether its target came back from an address that was not asked.
    pub answered_elsewhere: bool,
    /// The shortest time from first sending a request to its reply, retries included.
    pub quickest_reply: Option<Duration>,
    round_trip: Option<Duration>,
    earlier: Option<Box<Visit>>,
}

impl PeerCrawl {
    pub fn new(peer: PeerIndex, purpose: Purpose, plan: Plan, earlier: Option<Visit>) -> Self {
        Self {
            peer,
            purpose,
            download: Download::new(plan),
            outstanding: None,
            queued: true,
            paused_until: None,
            requests: 0,
            seen: None,
            answered_elsewhere: false,
            quickest_reply: None,
            round_trip: None,
            earlier: earlier.map(Box::new),
        }
    }

    pub fn has_ever_answered(&self) -> bool {
        self.seen.is_some() || self.earlier.is_some()
    }

    pub fn note_reply(&mut self, now: Time, request: Outstanding) {
        self.seen = Some(now);
        self.quickest_reply = shorter(self.quickest_reply, Some(now - request.first_sent));
        self.round_trip = shorter(self.round_trip, request.round_trip(now));
    }

    pub fn into_visit(self, version: u8) -> Visit {
        let outcome = if self.has_ever_answered() {
            self.purpose.outcome_if_answered(self.download.is_complete())
        } else {
            Outcome::Silent
        };
        let is_elsewhere = outcome == Outcome::Silent && self.answered_elsewhere;
        let anomaly = self.download.anomaly().or(is_elsewhere.then_some(Anomaly::OtherAddress));
        let (table, whole) = self.download.into_table();
        let mut visit = Visit {
            peer: self.peer,
            outcome,
            version,
            round_trip: self.round_trip,
            seen: self.seen.map(Time::since_epoch),
            requests: self.requests,
            anomaly,
            whole,
            table,
        };
        if let Some(earlier) = self.earlier {
            visit.requests += earlier.requests;
            visit.round_trip = shorter(visit.round_trip, earlier.round_trip);
            visit.seen = visit.seen.or(earlier.seen);
            visit.anomaly = visit.anomaly.or(earlier.anomaly);
            if outcome != Outcome::Complete && earlier.table.len() > visit.table.len() {
                (visit.table, visit.whole) = (earlier.table, earlier.whole);
            }
        }
        visit
    }
}

fn shorter(a: Option<Duration>, b: Option<Duration>) -> Option<Duration> {
    a.into_iter().chain(b).min()
}
