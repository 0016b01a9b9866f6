//! A client on a driver.

use std::time::Duration;

use anyhow::{Context, Result};

use crate::machine::Driver;
use crate::net::Interrupt;
use crate::node::results::Results;
use crate::node::{Client, Door, Event, Goal, Trace};
use crate::time::Time;
use crate::wire::keyword::Query;

/// A search sends for 25 s, and results come within a round trip.
const SEARCH_TIME: Duration = Duration::from_secs(29);
const SHORTEST_JOIN: Duration = Duration::from_secs(15);
const LONGEST_JOIN: Duration = Duration::from_secs(300);

#[derive(Debug, thiserror::Error)]
#[error(
    "nobody answered in {seconds} s: {requests} requests, {unsent} of which the system refused to send"
)]
pub struct NobodyAnswered {
    seconds: u64,
    pub requests: u64,
    unsent: u64,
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

    /// Knocks at the doors until the node has contacts, allowing `grace` more than a round of
    /// them takes. Returns false if interrupted.
    pub fn join(&mut self, doors: Vec<Door>, grace: Duration) -> Result<bool> {
        let started = self.driver.now();
        let patience = match self.client.node.set_doors(doors) {
            Duration::ZERO => Duration::ZERO,
            round => (round + SHORTEST_JOIN).min(LONGEST_JOIN) + grace,
        };
        while !self.client.node.has_joined() {
            let Some(now) = self.turn()? else { return Ok(false) };
            if now - started >= patience && !self.client.node.has_joined() {
                let (seconds, requests) =
                    ((now - started).as_secs(), self.client.sent.values().sum());
                return Err(NobodyAnswered {
                    seconds,
                    requests,
                    unsent: self.driver.drops().get("send_failed"),
                }
                .into());
            }
        }
        Ok(true)
    }

    /// One keyword search. An interrupt ends it early, with what has been found.
    pub fn search(
        &mut self,
        query: &Query,
        mut show_progress: impl FnMut(f64),
    ) -> Result<(Trace, Results)> {
        let (started, target) = (self.driver.now(), query.target());
        let mut results = Results::new(query.clone());
        self.client.node.look_up(started, target, Goal::Keyword(query.expression().map(Box::new)));
        loop {
            match self.turn()?.map(|now| now - started).filter(|&age| age < SEARCH_TIME) {
                Some(age) => show_progress(age.div_duration_f64(SEARCH_TIME)),
                None => self.client.node.end_lookup(self.driver.now(), target),
            }
            for event in self.client.node.take_events() {
                match event {
                    Event::Results { from, entries } => results.add(*from.ip(), entries),
                    Event::Ended { trace, .. } => return Ok((trace, results)),
                }
            }
        }
    }
}
