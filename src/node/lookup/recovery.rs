//! What a user's search does when eMule's lookup comes to a dead end.
//!
//! eMule asks for two contacts at a time, and once things have gone quiet it tries one candidate
//! a second. Among many stale contacts that runs out of time before it reaches a node that stores
//! the keyword. A recovery asks many candidates at once, each for as many contacts as it will give.

use std::time::Duration;

use tracing::debug;

use super::{
    CANDIDATES_FROM_TABLE, Candidate, ENOUGH_RESULTS, LIFETIME, LINGER, Lookup, MAX_CANDIDATES,
    QUIET,
};
use crate::kad::Trace;
use crate::node::outbox::Outbox;
use crate::node::table::{Handle, Table};
use crate::time::Time;

/// The most contacts that a request can ask for.
pub const WIDE_REPLY: u8 = 31; // KademliaUDPListener.cpp
/// How long eMule's lookup gets to reach a storing node, and how long to ask one for files.
const TIME_TO_REACH: Duration = Duration::from_secs(10);
const TIME_TO_ASK: Duration = Duration::from_secs(20);
/// A recovery stops sending this long after the search began.
const RECOVERY_TIME: Duration = Duration::from_secs(45);
/// Someone waits for this search, and results come within a round trip.
const WAIT_FOR_RESULTS: Duration = Duration::from_secs(5);
const REQUESTS_PER_SECOND: usize = 16;
/// A file is published at about ten nodes near its keyword.
const STORING_NODES: usize = 10; // Defines.h

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Recovery {
    /// The lookup follows eMule's rules to its end, as every measured lookup must.
    Forbidden,
    Allowed,
    Begun,
}

/// How a user's search went.
#[derive(Clone, Debug)]
pub struct SearchOutcome {
    pub trace: Trace,
    /// Nodes that were asked for contacts, and those of them that answered.
    pub asked: usize,
    pub answered: usize,
    /// Nodes in the keyword's zone that were asked for files. With none, nothing is known of them.
    pub storing_nodes_asked: usize,
    /// It recovered from a dead end, so its hop count is not one that eMule would have had.
    pub recovered: bool,
}

impl<H: Handle> Lookup<H> {
    pub fn allow_recovery(&mut self) {
        self.recovery = Recovery::Allowed;
    }

    pub(super) fn lifetime(&self) -> Duration {
        if self.recovery == Recovery::Begun { RECOVERY_TIME + WAIT_FOR_RESULTS } else { LIFETIME }
    }

    pub(super) fn linger(&self) -> Duration {
        if self.recovery == Recovery::Forbidden { LINGER } else { WAIT_FOR_RESULTS }
    }

    pub(super) fn check_for_dead_end(&mut self, now: Time) {
        if self.storing_nodes_asked() > 0 {
            return;
        }
        let (age, target) = (now - self.started, self.target);
        let cause = if self.stopped.is_some() {
            "no candidate is left"
        } else if age >= TIME_TO_REACH && self.count(|candidate| candidate.stores(target)) == 0 {
            "no node in the keyword's zone has answered"
        } else if age >= TIME_TO_ASK {
            "silent candidates or flood limits keep it from asking for files"
        } else {
            return;
        };
        let (asked, answered) =
            (self.count(Candidate::was_asked), self.count(Candidate::has_answered));
        debug!(%target, asked, answered, "lookup stalled: {cause}; asking more widely");
        (self.recovery, self.stopped) = (Recovery::Begun, None);
    }

    /// Adds a candidate, if need be in place of the farthest that has not been asked.
    pub(super) fn add_for_recovery(&mut self, candidate: Candidate<H>) {
        let target = self.target;
        let distance = |candidate: &Candidate<H>| candidate.id().distance(target);
        let Err(position) = self.candidates.binary_search_by_key(&distance(&candidate), distance)
        else {
            return;
        };
        self.candidates.insert(position, candidate);
        if self.candidates.len() > MAX_CANDIDATES
            && let Some(farthest) = self.candidates.iter().rposition(|other| !other.was_asked())
        {
            self.candidates.remove(farthest);
        }
    }

    /// A second's work: nearest first, up to the last storing node that is wanted, asks each
    /// candidate widely once and each storing node for its files. Silent ones get their second try.
    pub(super) fn recover(&mut self, now: Time, table: &Table<H>, out: &mut Outbox) {
        if now - self.started >= RECOVERY_TIME || self.results >= ENOUGH_RESULTS {
            self.stopped = Some(now);
            return;
        }
        // The client may have bootstrapped again since the search began.
        for handle in Self::first_contacts(table, self.target, CANDIDATES_FROM_TABLE) {
            self.add_for_recovery(Candidate::new(handle, true));
        }
        // Those that answered are sure to help, so silent candidates get a separate budget.
        let (mut for_answered, mut for_others) = (REQUESTS_PER_SECOND / 4, REQUESTS_PER_SECOND);
        let (mut storing_nodes, mut is_done) = (0, true);
        for position in 0..self.candidates.len() {
            is_done &= self.search_at(now, position, out);
            let candidate = self.candidates[position];
            let budget = if candidate.has_answered() { &mut for_answered } else { &mut for_others };
            if !candidate.asked_widely {
                is_done = false;
                if *budget > 0 && self.ask(now, position, WIDE_REPLY, out) {
                    *budget -= 1;
                    self.candidates[position].asked_widely = true;
                    // The wait for quiet starts from the last request too.
                    self.last_reply = now;
                }
            }
            storing_nodes += usize::from(candidate.stores(self.target));
            // Beyond the zone, only the way into it is of interest.
            let is_beyond = storing_nodes > 0 && !candidate.is_in_zone(self.target);
            if storing_nodes == STORING_NODES || is_beyond {
                break;
            }
        }
        let is_quiet = now - self.last_reply >= Duration::from_secs(QUIET.into());
        if is_done && is_quiet && storing_nodes > 0 {
            self.stopped = Some(now);
        }
    }
}
