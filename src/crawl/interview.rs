//! One peer while it is being asked.

use std::time::Duration;

use super::download::{Download, Plan};
use super::frontier::Purpose;
use super::record::{Outcome, PeerIndex, Visit};
use crate::id::Id;
use crate::time::Time;

/// The one request that is unanswered. A retry repeats its target, so a late reply still counts.
#[derive(Clone, Copy, Debug)]
pub struct Outstanding {
    pub target: Id,
    pub last_sent: Time,
    pub ticket: u64,
    pub attempts: u8,
    /// Attempts whose reply may have died in our own socket.
    pub excused: u8,
}

#[derive(Debug)]
pub struct Interview {
    pub peer: PeerIndex,
    pub purpose: Purpose,
    pub download: Download,
    pub outstanding: Option<Outstanding>,
    /// Whether it waits for its turn to send.
    pub queued: bool,
    pub requests: u32,
    pub seen: Option<Time>,
    round_trip: Option<Duration>,
    earlier: Option<Box<Visit>>,
}

impl Interview {
    pub fn new(peer: PeerIndex, purpose: Purpose, plan: Plan, earlier: Option<Visit>) -> Self {
        Self {
            peer,
            purpose,
            download: Download::new(plan),
            outstanding: None,
            queued: true,
            requests: 0,
            seen: None,
            round_trip: None,
            earlier: earlier.map(Box::new),
        }
    }

    pub fn has_ever_answered(&self) -> bool {
        self.seen.is_some() || self.earlier.is_some()
    }

    pub fn note_reply(&mut self, now: Time, request: Outstanding) {
        self.seen = Some(now);
        // After a retry it is unknown which copy was answered.
        if request.attempts == 1 {
            self.round_trip = shorter(self.round_trip, Some(now - request.last_sent));
        }
    }

    pub fn into_visit(self, version: u8) -> Visit {
        let outcome = if self.has_ever_answered() {
            self.purpose.outcome_if_answered(self.download.is_complete())
        } else {
            Outcome::Silent
        };
        let anomaly = self.download.anomaly();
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
