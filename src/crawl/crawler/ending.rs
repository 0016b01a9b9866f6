//! How an interview, the listing and the crawl end.

use std::time::Duration;

use super::Crawler;
use crate::crawl::frontier::Purpose;
use crate::crawl::schedule::Slot;
use crate::crawl::{Event, Outcome, Stop};
use crate::time::Time;

/// A run that nobody has answered by then gives up.
const FIRST_REPLY_TIMEOUT: Duration = Duration::from_secs(25);

impl Crawler {
    pub fn stopped(&self) -> Option<Stop> {
        self.stop
    }

    /// Ends the crawl. A peer that has not had all its chances is not called silent.
    pub fn stop(&mut self, reason: Stop) {
        let answered = self.schedule.iter().filter(|(_, interview)| interview.seen.is_some());
        for slot in answered.map(|(slot, _)| slot).collect::<Vec<_>>() {
            self.close(slot);
        }
        let reason = if self.counts.responded == 0 { Stop::NobodyAnswered } else { reason };
        self.stop.get_or_insert(reason);
    }

    pub(super) fn close(&mut self, slot: Slot) {
        let interview = self.schedule.remove(slot);
        self.counts.closed += 1;
        self.counts.requests_of_closed += u64::from(interview.requests);
        let (purpose, version) = (interview.purpose, self.peers[interview.peer].version);
        let visit = interview.into_visit(version);
        self.counts.complete += u64::from(visit.outcome == Outcome::Complete);
        if purpose == Purpose::List && visit.outcome.answered() && visit.anomaly.is_none() {
            self.frontier.remember(visit.clone());
        }
        self.events.push(Event::Visited(visit));
    }

    pub(super) fn deadline(&self) -> Option<(Time, Stop)> {
        let has_no_reply = self.counts.responded == 0 || self.counts.replies == 0;
        let deadlines = [
            self.config.time_limit.map(|limit| (self.started + limit, Stop::TimeLimit)),
            has_no_reply.then_some((self.started + FIRST_REPLY_TIMEOUT, Stop::NobodyAnswered)),
            self.link.give_up_time().map(|time| (time, Stop::LinkDown)),
        ];
        deadlines.into_iter().flatten().min_by_key(|&(time, _)| time)
    }

    /// Listing may take half of a time limit, so that the sample gets the other half.
    pub(super) fn listing_deadline(&self) -> Option<Time> {
        let limit =
            self.config.time_limit.filter(|_| self.frontier.is_listing() && self.listed_all);
        limit.map(|limit| self.started + limit / 2)
    }

    pub(super) fn advance_phase(&mut self, now: Time) {
        if self.listing_deadline().is_some_and(|deadline| deadline <= now) {
            self.listed_all = false;
            self.frontier.close();
        }
        if self.is_idle() {
            self.frontier.draw_sample(self.config.seed, &self.peers);
        }
        if self.is_idle() {
            self.stop(Stop::Finished);
        } else if let Some((_, reason)) = self.deadline().filter(|&(time, _)| time <= now) {
            self.stop(reason);
        }
    }

    fn is_idle(&self) -> bool {
        self.counts().open == self.unjudged.len() as u64 && self.bootstrap.poll_timeout().is_none()
    }
}
