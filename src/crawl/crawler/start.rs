//! How a crawl begins: from seeds, or from what an earlier run stored.

use std::net::SocketAddrV4;
use std::sync::Arc;

use foldhash::HashMap;

use super::Crawler;
use crate::crawl::bootstrap::Bootstrap;
use crate::crawl::directory::Directory;
use crate::crawl::frontier::Frontier;
use crate::crawl::late::LateReplies;
use crate::crawl::link::LinkWatch;
use crate::crawl::pacing::{RetryPolicy, Window};
use crate::crawl::schedule::Schedule;
use crate::crawl::{Config, Counts, Outcome, Visit};
use crate::kad::flood::{Limit, RateLimiter};
use crate::machine::Drops;
use crate::random;
use crate::time::Time;
use crate::wire::Contact;

/// A plain request to this port would reach a name server, and look like an attack on it.
const DNS_PORT: u16 = 53;

impl Crawler {
    pub fn new(mut config: Config, now: Time) -> Self {
        let is_admitted = config.reachable;
        config.reachable = Arc::new(move |to| to.port() != DNS_PORT && is_admitted(to));
        let Config { scope, zone, max_nodes, ref reachable, .. } = config;
        Self {
            started: now,
            last_call: None,
            asking_since: None,
            random: random::stream(config.seed, &[]),
            peers: Directory::with_room_for(config.max_peers),
            announced: 0,
            introduced: HashMap::default(),
            frontier: Frontier::new(scope, zone, max_nodes, reachable.clone()),
            listed_all: true,
            bootstrap: Bootstrap::default(),
            schedule: Schedule::default(),
            late: LateReplies::default(),
            allowances: HashMap::default(),
            last_booking: None,
            initial_allowance: RateLimiter::default(),
            window: Window::new(config.window),
            retry_policy: RetryPolicy::default(),
            last_review: (now, 0),
            link: LinkWatch::default(),
            last_own_fault: None,
            unjudged: Vec::new(),
            events: Vec::new(),
            counts: Counts::default(),
            drops: Drops::default(),
            stop: None,
            config,
        }
    }

    /// Takes over from an earlier run, before any seed is added. `peers` is in index order.
    /// Only unfinished peers are asked again, so the tables of the others need not be given.
    /// That run sent nothing after `ended`, and may have used up any peer's allowance by then.
    pub fn resume(&mut self, peers: &[Contact], visits: Vec<Visit>, ended: Time) {
        self.initial_allowance = RateLimiter::spent(ended.min(self.started), Limit::ROUTING);
        let mut visits: HashMap<_, _> = visits.into_iter().map(|v| (v.peer, v)).collect();
        for contact in peers {
            let Some(peer) = self.peers.enter(contact) else { break };
            self.announced = peer + 1;
            match visits.remove(&peer) {
                Some(visit) => self.take_over(contact, visit),
                None => self.offer(peer, false),
            }
        }
    }

    /// After [`Crawler::resume`]: how many of the stored tables list each peer, in index order.
    pub fn add_listings(&mut self, listings: &[u16]) {
        (0..).zip(listings).for_each(|(peer, &count)| self.peers.add_listings(peer, count));
    }

    fn take_over(&mut self, contact: &Contact, visit: Visit) {
        let Visit { peer, outcome, .. } = visit;
        self.counts.complete += u64::from(outcome == Outcome::Complete);
        self.counts.fenced += u64::from(outcome == Outcome::Fenced);
        if outcome.answered() {
            self.counts.responded += 1;
            self.link.add_witness(peer);
        }
        let is_listing = self.frontier.is_listing();
        if outcome == Outcome::Partial && visit.anomaly.is_none() && !is_listing {
            self.frontier.remember(visit);
            return self.offer(peer, false);
        }
        self.frontier.note_settled(peer, contact, outcome);
        let was_eligible = outcome != Outcome::Unsampled || visit.anomaly.is_none();
        if is_listing && outcome.answered() && outcome != Outcome::Guide && was_eligible {
            self.frontier.remember(visit);
        }
    }

    /// Gives the crawl somewhere to start: known contacts, bare addresses, or both.
    pub fn add_seeds(&mut self, contacts: &[Contact], addresses: &[SocketAddrV4]) {
        for contact in contacts {
            self.peers.enter(contact);
        }
        self.announce_new_peers(true);
        let (reachable, fenced): (Vec<_>, Vec<_>) =
            addresses.iter().partition(|&&address| (self.config.reachable)(address));
        self.counts.fenced += fenced.len() as u64;
        self.bootstrap = Bootstrap::new(self.started, &reachable);
    }
}
