//! What to make of a missing reply: whose fault it may be, and when to give a peer up.

use std::time::Duration;

use super::Crawler;
use crate::crawl::interview::Outstanding;
use crate::crawl::schedule::Slot;
use crate::time::Time;

/// Past this many faults of our own, a request is dropped without a verdict on its peer.
const MOST_EXCUSES: u8 = 8;

impl Crawler {
    pub(super) fn expire_requests(&mut self, now: Time) {
        loop {
            self.patience.count_answered(self.schedule.dismiss_answered(now));
            let Some((slot, request)) = self.schedule.overdue(now) else { break };
            if self.link.has_witnesses() && !self.link.vouches_for(now, request.last_sent) {
                break;
            }
            self.schedule.dismiss_overdue();
            self.handle_silence(slot, request);
        }
    }

    fn handle_silence(&mut self, slot: Slot, mut request: Outstanding) {
        let is_own_fault = request.is_unsent || self.last_own_fault >= Some(request.last_sent);
        request.excused += u8::from(is_own_fault);
        let interview = &mut self.schedule[slot];
        interview.outstanding = Some(request);
        let has_answered = interview.has_ever_answered();
        if request.excused > MOST_EXCUSES {
            if has_answered { self.close(slot) } else { drop(self.schedule.remove(slot)) }
        } else if request.counted_attempts() < self.patience.attempts(has_answered) {
            self.schedule.enqueue(slot);
        } else if self.link.has_witnesses() {
            self.close(slot);
        } else {
            self.unjudged.push(slot);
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
