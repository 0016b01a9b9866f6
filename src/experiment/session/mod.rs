//! A client on a driver.

#[cfg(test)]
mod tests;

use std::fmt;
use std::time::Duration;

use anyhow::{Context, Result};

use crate::machine::{Driver, DropReason};
use crate::net::Interrupt;
use crate::node::results::Results;
use crate::node::{BootstrapPeer, Client, Event, JoinProgress, JoinState, SearchOutcome};
use crate::time::Time;
use crate::wire::keyword::Query;

/// Enough to try every contact of a file, and then those that the last one lists.
pub const LONGEST_JOIN: Duration = Duration::from_secs(45);
/// Enough to try each address twice, after which its flood limit calls for a long pause.
const SHORTEST_JOIN: Duration = Duration::from_secs(20);

/// No contact that a bootstrap peer listed has answered, and perhaps no such peer either.
#[derive(Debug, thiserror::Error)]
pub struct NobodyAnswered {
    seconds: u64,
    pub requests: u64,
    unsent: u64,
    pub progress: JoinProgress,
}

impl fmt::Display for NobodyAnswered {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { seconds, requests, unsent, progress } = self;
        let what = if progress.peers_answered == 0 { "nobody answered" } else { "could not join" };
        write!(f, "{what} in {seconds} s: {progress}; {requests} requests")?;
        if *unsent > 0 {
            write!(f, ", {unsent} of which the system refused to send")?;
        }
        Ok(())
    }
}

pub struct Session<'a> {
    pub client: Client,
    pub driver: &'a mut dyn Driver,
    pub interrupt: &'a Interrupt,
}

impl Session<'_> {
    /// Returns the time after the turn; `None` once interrupted.
    pub fn turn(&mut self) -> Result<Option<Time>> {
        self.driver.turn(&mut self.client).context("cannot go on")?;
        Ok((!self.interrupt.is_raised()).then(|| self.driver.now()))
    }

    /// [`Session::bootstrap`] with no deadline of the caller's and no progress.
    #[cfg(test)]
    fn join(&mut self, bootstrap_peers: Vec<BootstrapPeer>, grace: Duration) -> Result<bool> {
        self.bootstrap(bootstrap_peers, grace, None, |_| {})
    }

    /// Bootstraps until the client has someone to start a lookup from; `client.join_state()` then
    /// tells how well it has joined. Fails at the deadline, or after [`LONGEST_JOIN`] and `grace`
    /// at the latest. Returns false if interrupted.
    pub fn bootstrap(
        &mut self,
        bootstrap_peers: Vec<BootstrapPeer>,
        grace: Duration,
        deadline: Option<Time>,
        mut show_progress: impl FnMut(&JoinProgress),
    ) -> Result<bool> {
        let started = self.driver.now();
        self.client.bootstrap(started, bootstrap_peers);
        loop {
            let (now, progress) = (self.driver.now(), self.client.join_progress());
            if self.client.join_state() != JoinState::Joining {
                return Ok(true);
            }
            let is_hopeless = progress.rounds >= 2 && progress.peers_answered == 0;
            let allowed = if is_hopeless { SHORTEST_JOIN } else { LONGEST_JOIN } + grace;
            let is_late = now - started >= allowed || deadline.is_some_and(|end| now >= end);
            if is_late && progress.contacts_answered > 0 && self.client.node.has_joined() {
                return Ok(true);
            }
            if is_late || progress.peers == 0 {
                return Err(NobodyAnswered {
                    seconds: (now - started).as_secs(),
                    requests: self.client.sent.values().sum(),
                    unsent: self.driver.drops().get(DropReason::SendFailed),
                    progress,
                }
                .into());
            }
            show_progress(&progress);
            if self.turn()?.is_none() {
                return Ok(false);
            }
        }
    }

    /// One keyword search. An interrupt or the deadline ends it early, with what has been found.
    /// `show_progress` is told how long it has run.
    pub fn search(
        &mut self,
        query: &Query,
        deadline: Option<Time>,
        mut show_progress: impl FnMut(Duration),
    ) -> Result<(SearchOutcome, Results)> {
        let (started, target) = (self.driver.now(), query.target());
        let mut results = Results::new(query.clone());
        self.client.node.search(started, target, query.expression());
        loop {
            match self.turn()?.filter(|&now| deadline.is_none_or(|end| now < end)) {
                Some(now) => show_progress(now - started),
                None => self.client.node.end_lookup(self.driver.now(), target),
            }
            for event in self.client.node.take_events() {
                match event {
                    Event::Results { from, entries } => results.add(*from.ip(), entries),
                    Event::Searched(outcome) => return Ok((*outcome, results)),
                    Event::Ended { .. } => {}
                }
            }
        }
    }
}
