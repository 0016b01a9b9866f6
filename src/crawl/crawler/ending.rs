//! How an interview, the listing and the crawl end.

use std::time::Duration;

use super::Crawler;
use crate::crawl::frontier::Purpose;
use crate::crawl::peer_crawl::PeerCrawl;
use crate::crawl::schedule::Slot;
use crate::crawl::{Event, Outcome, Stop};
use crate::time::Time;

/// A run that nobody has answered this long after its first request gives up.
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
        let interview = self.remove(slot);
        self.report(interview);
    }

    pub(super) fn remove(&mut self, slot: Slot) -> PeerCrawl {
        let interview = self.schedule.remove(slot);
        self.counts.closed += 1;
        self.counts.requests_of_closed += u64::from(interview.requests);
        interview
    }

    /// Undoes [`Crawler::remove`].
    pub(super) fn reinsert(&mut self, interview: PeerCrawl) -> Slot {
        self.counts.closed -= 1;
        self.counts.requests_of_closed -= u64::from(interview.requests);
        self.schedule.insert(interview)
    }

    pub(super) fn report(&mut self, interview: PeerCrawl) {
        let (purpose, contact) = (interview.purpose, &self.peers[interview.peer]);
        let has_ended_early =
            interview.download.question().is_none() && !interview.download.is_complete();
        let visit = interview.into_visit(contact.version);
        let (id, address) = (contact.id, contact.address());
        if let Some(anomaly) = visit.anomaly {
            tracing::debug!(%id, %address, ?anomaly, "set apart: no eMule answers like that");
        } else if has_ended_early {
            tracing::debug!(%id, %address, "given up: its replies do not prove its table");
        }
        self.counts.complete += u64::from(visit.outcome == Outcome::Complete);
        if purpose == Purpose::List && visit.outcome.answered() && visit.anomaly.is_none() {
            self.frontier.remember(visit.clone());
        }
        self.events.push(Event::Visited(visit));
    }

    pub(super) fn deadline(&self) -> Option<(Time, Stop)> {
        let unanswered_since = self.asking_since.filter(|_| self.has_no_reply());
        let deadlines = [
            self.config.time_limit.map(|limit| (self.started + limit, Stop::TimeLimit)),
            unanswered_since.map(|since| (since + FIRST_REPLY_TIMEOUT, Stop::NobodyAnswered)),
            self.link.give_up_time().map(|time| (time, Stop::LinkDown)),
        ];
        deadlines.into_iter().flatten().min_by_key(|&(time, _)| time)
    }

    fn has_no_reply(&self) -> bool {
        self.counts.responded == 0 || self.counts.replies == 0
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
        let due = self.deadline().filter(|&(time, _)| time <= now).map(|(_, reason)| reason);
        // A time limit that only cuts the wait for late replies short leaves nothing undone.
        let waits = due != Some(Stop::TimeLimit) && self.expects_late_replies(now);
        if self.is_idle() && !waits {
            for peer in self.frontier.review_waiting(&self.peers) {
                self.leave_unasked(peer, Outcome::Crowded);
            }
        }
        if self.is_idle() && !waits && self.frontier.is_listing() {
            self.late.forget_those_that_answered();
            self.frontier.draw_sample(self.config.seed, &self.peers);
        }
        if self.is_idle() && !waits {
            self.stop(Stop::Finished);
        } else if let Some(reason) = due {
            self.stop(reason);
        }
    }

    fn expects_late_replies(&self, now: Time) -> bool {
        let was_anything_asked = self.counts.requests > 0;
        let is_listing_over = self.frontier.is_listing() && !self.listed_all;
        was_anything_asked && self.counts.replies == 0
            || !is_listing_over && self.late.expected_until().is_some_and(|time| now < time)
    }

    fn is_idle(&self) -> bool {
        self.counts().open == self.unjudged.len() as u64 && self.bootstrap.poll_timeout().is_none()
    }
}
