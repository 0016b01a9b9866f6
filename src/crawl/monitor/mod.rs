//! Crawls a zone again and again, and tells who came and went between the rounds.
//!
//! Each round is a [`Crawler`] that starts from the peers that answered the round before. Nothing
//! older is kept, so memory does not grow with time.

mod census;
mod sessions;

use std::net::SocketAddrV4;
use std::time::Duration;

use self::census::Census;
pub use self::sessions::Change;
use self::sessions::OpenSessions;
use super::budgets::FloodBudgets;
use super::config::{Config, Counts, Stop};
use super::crawler::Crawler;
use crate::machine::Machine;
use crate::random::derive;
use crate::time::Time;
use crate::wire::Contact;

/// A crawl that ran to its end.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Round {
    /// From 0, with none left out.
    pub number: u32,
    pub start: Time,
    pub end: Time,
    /// Whether so long passed since the round before that no session is followed across.
    pub follows_gap: bool,
    /// IDs in the zone that answered.
    pub online: u32,
    /// IDs in the zone that could not be asked, or whose replies cannot be believed.
    pub unjudged: u32,
    /// Since the round before; `None` where that is unknown.
    pub arrivals: Option<u32>,
    pub departures: Option<u32>,
    pub requests: u32,
}

/// How a crawl of the monitor's ended.
#[derive(Debug)]
pub enum RoundResult {
    Finished(Round, Vec<Change>),
    /// Nobody answered, or our link was down for much of it. It says nothing about any peer.
    Void(Counts),
}

pub struct Monitor {
    config: Config,
    every: Duration,
    /// The user's starting points. They are asked until a round succeeds, and after one fails.
    seeds: (Vec<Contact>, Vec<SocketAddrV4>),
    needs_seeds: bool,
    /// Peers outside the zone that answered. They lead back to it, should all its nodes leave.
    guides: Vec<Contact>,
    sessions: OpenSessions,
    last_round: Option<Round>,
    next_start: Time,
    /// Lent to the crawler while a round runs.
    budgets: FloodBudgets,
    running: Option<(Time, Crawler)>,
    result: Option<RoundResult>,
}

impl Monitor {
    /// `config` is that of each round. One starts every `every`, or when the last has ended.
    pub fn new(config: Config, every: Duration, now: Time) -> Self {
        Self {
            config,
            every,
            seeds: Default::default(),
            needs_seeds: true,
            guides: Vec::new(),
            sessions: OpenSessions::default(),
            last_round: None,
            next_start: now,
            budgets: FloodBudgets::default(),
            running: None,
            result: None,
        }
    }

    /// Takes over from an earlier run, given its last round and who was online then. That run may
    /// have been sending until now.
    pub fn resume(&mut self, last_round: Option<Round>, online: &[Contact]) {
        self.budgets = FloodBudgets::spent(self.next_start);
        self.sessions = OpenSessions::restored(online);
        self.last_round = last_round;
        if let Some(last) = last_round {
            self.next_start = self.next_start.max(last.end).max(last.start + self.every);
        }
    }

    pub fn set_seeds(&mut self, contacts: Vec<Contact>, addresses: Vec<SocketAddrV4>) {
        self.seeds = (contacts, addresses);
    }

    /// The next round waits until this is taken, so that storing it delays no reply.
    pub fn take_result(&mut self) -> Option<RoundResult> {
        self.result.take()
    }

    pub fn last_round(&self) -> Option<Round> {
        self.last_round
    }

    /// How the round stands that is under way, if one is.
    pub fn counts(&self) -> Option<Counts> {
        self.running.as_ref().map(|(_, crawler)| crawler.counts())
    }

    fn start_round(&mut self, now: Time) {
        // New targets, so that a late reply to one round cannot count in the next.
        let seed = derive(self.config.seed, &[now.micros()]);
        let mut crawler = Crawler::new(Config { seed, ..self.config.clone() }, now);
        self.budgets.forget_idle(now);
        crawler.follow(std::mem::take(&mut self.budgets), &self.sessions.contacts());
        if self.needs_seeds {
            crawler.add_seeds(&[&self.guides[..], &self.seeds.0].concat(), &self.seeds.1);
        } else {
            crawler.add_seeds(&self.guides, &[]);
        }
        // A timer's small delays must not add up, and rounds that were missed are not made up.
        let is_on_time = now - self.next_start < self.every / 10;
        self.next_start = if is_on_time { self.next_start } else { now } + self.every;
        self.running = Some((now, crawler));
    }

    fn end_round(&mut self, start: Time, end: Time, mut crawler: Crawler) {
        // A long outage spreads the round over more time than its start can stand for.
        let outage = crawler.outages().length;
        let period = self.every.max((end - start).saturating_sub(outage));
        let is_valid = crawler.stopped() == Some(Stop::Finished) && outage <= period / 2;
        self.needs_seeds = !is_valid;
        self.result = Some(if is_valid {
            self.judge(start, end, &mut crawler)
        } else {
            tracing::debug!(ending = ?crawler.stopped(), ?outage, "this round does not count");
            RoundResult::Void(crawler.counts())
        });
        self.budgets = crawler.into_budgets();
    }

    fn judge(&mut self, start: Time, end: Time, crawler: &mut Crawler) -> RoundResult {
        let mut census = Census::of(crawler.take_events(), self.config.zone, crawler.is_full());
        self.guides = std::mem::take(&mut census.guides);
        // One lost round only blurs the times. After more, a node may well have left and returned.
        let follows_gap = self
            .last_round
            .is_some_and(|last| start - last.end > 2 * self.every.max(last.end - last.start));
        let is_continuous = self.last_round.is_some() && !follows_gap;
        let knows_arrivals = is_continuous && self.sessions.knows_who_was_away();
        let (online, unjudged) = (census.online.len() as u32, census.unjudged.len() as u32);
        let changes = self.sessions.update(census, is_continuous);
        let count = |is_counted: fn(&&Change) -> bool| changes.iter().filter(is_counted).count();
        let arrivals = count(|change| matches!(change, Change::Opened { arrived: true, .. }));
        let departures = count(|change| matches!(change, Change::Closed { departed: true, .. }));
        let round = Round {
            number: self.last_round.map_or(0, |last| last.number + 1),
            start,
            end,
            follows_gap,
            online,
            unjudged,
            arrivals: knows_arrivals.then_some(arrivals as u32),
            departures: is_continuous.then_some(departures as u32),
            requests: crawler.counts().requests.try_into().unwrap_or(u32::MAX),
        };
        self.last_round = Some(round);
        RoundResult::Finished(round, changes)
    }

    fn crawler(&mut self) -> Option<&mut Crawler> {
        self.running.as_mut().map(|(_, crawler)| crawler)
    }
}

impl Machine for Monitor {
    fn handle_datagram(&mut self, now: Time, from: SocketAddrV4, datagram: &[u8]) {
        if let Some(crawler) = self.crawler() {
            crawler.handle_datagram(now, from, datagram);
        }
    }

    fn handle_timeout(&mut self, now: Time) {
        if self.running.is_none() && self.result.is_none() && self.next_start <= now {
            self.start_round(now);
        }
        if let Some(crawler) = self.crawler() {
            crawler.handle_timeout(now);
        }
        if let Some((start, crawler)) = self.running.take_if(|(_, it)| it.stopped().is_some()) {
            self.end_round(start, now, crawler);
        }
    }

    fn handle_overflow(&mut self, now: Time) {
        if let Some(crawler) = self.crawler() {
            crawler.handle_overflow(now);
        }
    }

    fn handle_unsent(&mut self, to: SocketAddrV4, datagram: &[u8]) {
        if let Some(crawler) = self.crawler() {
            crawler.handle_unsent(to, datagram);
        }
    }

    fn poll_transmit(&mut self, now: Time, datagram: &mut Vec<u8>) -> Option<SocketAddrV4> {
        self.crawler()?.poll_transmit(now, datagram)
    }

    fn poll_timeout(&self) -> Option<Time> {
        self.running.as_ref().map_or(Some(self.next_start), |(_, crawler)| crawler.poll_timeout())
    }
}
