//! What to make of a missing reply: whose fault it may be, and when to give a peer up.

use std::time::Duration;

use rand::Rng;

use super::Crawler;
use crate::crawl::hosts::Status;
use crate::crawl::late::MAX_WAIT;
use crate::crawl::peer_crawl::Outstanding;
use crate::crawl::schedule::{REPLY_TIMEOUT, Slot};
use crate::time::Time;

/// Past this many faults of our own, a request is dropped without a verdict on its peer.
const MAX_EXCUSES: u8 = 8;
/// A driver calls at least once a second. After a gap this long, the computer was suspended or
/// the process stopped. A shorter one costs a peer one attempt at most.
const SHORTEST_SUSPEND: Duration = Duration::from_secs(5);
const REVIEW_INTERVAL: Duration = Duration::from_secs(1);

impl Crawler {
    pub(super) fn expire_requests(&mut self, now: Time) {
        loop {
            self.retry_policy.count_answered(self.schedule.dismiss_answered(now));
            let Some((slot, request)) = self.schedule.overdue(now) else { break };
            if self.link.has_witnesses() && !self.link.vouches_for(now, request.last_sent) {
                break;
            }
            self.schedule.dismiss_overdue();
            self.handle_silence(now, slot, request);
        }
    }

    fn handle_silence(&mut self, now: Time, slot: Slot, mut request: Outstanding) {
        let is_own_fault = request.is_unsent || self.last_own_fault >= Some(request.last_sent);
        request.excused += u8::from(is_own_fault);
        let interview = &mut self.schedule[slot];
        interview.outstanding = Some(request);
        let (peer, has_answered) = (interview.peer, interview.has_ever_answered());
        let is_unknown = request.excused > MAX_EXCUSES;
        if !is_unknown && request.counted_attempts() < self.retry_policy.attempts(has_answered) {
            return self.retry(now, slot, request);
        }
        if !has_answered {
            let status = if is_unknown { Status::Unknown } else { Status::Silent };
            self.frontier.note_tried(peer, status, &self.peers);
        }
        if !is_unknown && !self.link.has_witnesses() {
            return self.unjudged.push(slot);
        }
        let contact = self.peers[peer];
        tracing::debug!(
            id = %contact.id,
            address = %contact.address(),
            attempts = request.attempts,
            excused = request.excused,
            "given up: {}",
            match (is_unknown, has_answered) {
                (true, _) => "our own socket or link kept failing",
                (false, true) => "it stopped answering",
                (false, false) => "it never answered",
            }
        );
        let interview = self.remove(slot);
        if has_answered || !is_unknown {
            self.report(interview.clone());
        }
        self.late.keep(now, contact.address(), interview, request);
    }

    /// Repeats a request after a random pause, and no sooner than this peer has ever answered.
    fn retry(&mut self, now: Time, slot: Slot, request: Outstanding) {
        let interview = &self.schedule[slot];
        let address = self.peers[interview.peer].address();
        tracing::trace!(%address, attempts = request.attempts, "no reply yet");
        let usual = interview.quickest_reply.unwrap_or_default();
        let wait = (usual + usual / 4).clamp(REPLY_TIMEOUT, MAX_WAIT);
        let pause = self.retry_policy.retry_spread(request.attempts).mul_f64(self.random.random());
        self.schedule.pause(slot, now.max(request.last_sent + wait) + pause);
    }

    /// Loss takes a while to show. Once it calls for more attempts, the peers that were given up
    /// after fewer get them too.
    pub(super) fn review_verdicts(&mut self, now: Time) {
        let (reviewed_at, attempts_then) = self.last_review;
        if now < reviewed_at + REVIEW_INTERVAL {
            return;
        }
        self.last_review = (now, self.retry_policy.attempts(false));
        if self.last_review.1 <= attempts_then {
            return;
        }
        let needed = [false, true].map(|has_answered| self.retry_policy.attempts(has_answered));
        let deserve_more = self.late.take_all(|interview, request| {
            request.excused <= MAX_EXCUSES
                && request.counted_attempts() < needed[usize::from(interview.has_ever_answered())]
        });
        for (interview, request) in deserve_more {
            let slot = self.reinsert(interview);
            self.schedule.await_reply(slot, request);
            self.retry(now, slot, request);
        }
    }

    /// Excuses whatever was under way if the time has jumped.
    pub(super) fn notice_suspend(&mut self, now: Time) {
        let last_call = self.last_call.replace(now);
        let Some(began) = last_call.filter(|&time| time + SHORTEST_SUSPEND <= now) else { return };
        tracing::debug!(length = ?(now - began), "suspended: no request under way counts");
        self.last_own_fault = Some(now);
        self.link.note_suspend(began, now);
        self.bootstrap.excuse_all(now);
        if self.counts.replies == 0 {
            self.asking_since = Some(now);
            self.excuse_all_before(now);
        }
    }

    /// The first answer of all shows that the link works since `sent`, not that it did before.
    pub(super) fn excuse_all_before(&mut self, sent: Time) {
        self.last_own_fault = self.last_own_fault.max(Some(sent - Duration::from_millis(1)));
        for slot in std::mem::take(&mut self.unjudged) {
            if let Some(request) = &mut self.schedule[slot].outstanding {
                request.excused = request.attempts;
                self.schedule.enqueue(slot);
            }
        }
    }
}
