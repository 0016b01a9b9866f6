//! Tells a dead peer from a dead link of our own.
//!
//! A missing reply counts against a peer only if some request sent no earlier was answered. A busy
//! crawl has that proof for free. Without it the crawl waits, and probes peers that have answered.

use std::collections::VecDeque;
use std::net::SocketAddrV4;
use std::time::Duration;

use rand::Rng;
use rand::seq::IndexedRandom;

use super::record::PeerIndex;
use crate::id::Id;
use crate::time::Time;

const PROBE_INTERVAL: Duration = Duration::from_millis(500);
/// Loss and departures may swallow a few probes in a row, but hardly this many.
const PROBES_OF_AN_OUTAGE: u32 = 12;
/// A link that stays down for this long ends the crawl.
const MAX_OUTAGE: Duration = Duration::from_secs(600);
/// An answer to an older probe is too late to say that the link works now.
const PROBES_AWAITED: usize = 16;

/// The times that the link was down and came back.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Outages {
    pub count: u64,
    pub length: Duration,
}

#[derive(Debug)]
struct Doubt {
    /// When the unanswered request was sent, or the suspend began.
    since: Time,
    /// Only an answer to a request sent at this time or later ends the doubt.
    proof_from: Time,
    was_suspended: bool,
    give_up: Time,
    next_probe: Time,
    probes: u32,
}

impl Doubt {
    fn new(now: Time, since: Time) -> Self {
        let give_up = now + MAX_OUTAGE;
        Self { since, proof_from: since, was_suspended: false, give_up, next_probe: now, probes: 0 }
    }
}

#[derive(Debug, Default)]
pub struct LinkMonitor {
    /// When the latest request that got an answer was sent.
    worked_at: Option<Time>,
    doubt: Option<Doubt>,
    /// Every peer that has answered, so that no group of them can stall the crawl by leaving.
    witnesses: Vec<PeerIndex>,
    probes: VecDeque<(SocketAddrV4, Id, Time)>,
    pub outages: Outages,
}

impl LinkMonitor {
    pub fn add_witness(&mut self, peer: PeerIndex) {
        self.witnesses.push(peer);
    }

    pub fn has_witnesses(&self) -> bool {
        !self.witnesses.is_empty()
    }

    pub fn pick_witness(&self, random: &mut impl Rng) -> Option<PeerIndex> {
        self.witnesses.choose(random).copied()
    }

    /// Whether the link is known to have worked at or after `sent`. If not, doubt begins.
    pub fn vouches_for(&mut self, now: Time, sent: Time) -> bool {
        let has_worked = self.worked_at >= Some(sent);
        if !has_worked && self.doubt.is_none() {
            self.doubt = Some(Doubt::new(now, sent));
        }
        has_worked
    }

    /// A suspend is an outage, and the link may need a while to come back after it.
    pub fn note_suspend(&mut self, began: Time, now: Time) {
        if self.has_witnesses() {
            let since = self.doubt.as_ref().map_or(began, |doubt| doubt.since);
            self.doubt =
                Some(Doubt { proof_from: now, was_suspended: true, ..Doubt::new(now, since) });
        }
    }

    pub fn is_in_doubt(&self) -> bool {
        self.doubt.is_some()
    }

    pub fn is_down(&self) -> bool {
        self.doubt
            .as_ref()
            .is_some_and(|doubt| doubt.was_suspended || doubt.probes > PROBES_OF_AN_OUTAGE)
    }

    /// Notes that a request sent at `sent` was answered. Returns whether that ends an outage.
    pub fn answered(&mut self, now: Time, sent: Time) -> bool {
        self.worked_at = self.worked_at.max(Some(sent));
        let was_down = self.is_down();
        let Some(doubt) = self.doubt.take_if(|doubt| doubt.proof_from <= sent) else {
            return false;
        };
        if was_down {
            tracing::debug!(outage = ?(now - doubt.since), "our link works again");
            self.outages.count += 1;
            self.outages.length += now - doubt.since;
        }
        was_down
    }

    /// Whether it is time for a probe. Says so once in each interval.
    pub fn poll_probe(&mut self, now: Time) -> bool {
        let due = self.doubt.as_mut().filter(|doubt| doubt.next_probe <= now);
        due.map(|doubt| doubt.next_probe = now + PROBE_INTERVAL).is_some()
    }

    pub fn probe_sent(&mut self, now: Time, to: SocketAddrV4, target: Id) {
        if self.probes.len() == PROBES_AWAITED {
            self.probes.pop_front();
        }
        self.probes.push_back((to, target, now));
        self.doubt.iter_mut().for_each(|doubt| doubt.probes += 1);
    }

    /// When the probe that this reply answers was sent, if it answers one.
    pub fn take_probe(&mut self, from: SocketAddrV4, target: Id) -> Option<Time> {
        let position = self.probes.iter().position(|probe| (probe.0, probe.1) == (from, target))?;
        self.probes.remove(position).map(|(.., sent)| sent)
    }

    pub fn next_probe(&self) -> Option<Time> {
        self.doubt.as_ref().map(|doubt| doubt.next_probe)
    }

    pub fn give_up_time(&self) -> Option<Time> {
        self.doubt.as_ref().map(|doubt| doubt.give_up)
    }
}
