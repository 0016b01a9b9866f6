//! A generated network whose nodes draw a new length for every session.
//!
//! In `presence` a node repeats one length for ever. That serves lookups, but a few nodes then
//! have nearly all the short sessions, and no time of watching evens out which few they are.

use std::net::SocketAddrV4;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use rand::Rng;
use rand_distr::{Distribution, Exp1, Gamma};

use super::like::Like;
use super::network::{Network, TooLarge};
use super::presence::Presence;
use super::responder::Responder;
use super::virtual_driver::{DeliveryQueue, OWN_ADDRESS, World};
use crate::kad::population::NodeIndex;
use crate::random::{self, Random};
use crate::store::profile::Weibull;
use crate::time::Time;
use crate::wire::{self, Contact, Message};

const ROUND_TRIP: Duration = Duration::from_millis(1);

/// Each node is online for a Weibull time, away for as long, and then draws again.
pub struct Turnover {
    responder: Responder,
    network: Arc<Network>,
    sessions: Weibull,
    cycles: Vec<Cycle>,
    /// For how many seconds at most a node that has left stays listed.
    lag: f64,
    /// While our own link is down.
    outage: Range<Time>,
    reply: Vec<u8>,
}

impl Turnover {
    /// About `size` nodes answer at any time from zero on. Contacts that have left are part of the
    /// `stale_share`; nodes that never answer make up the rest.
    pub fn new(
        like: &Like,
        (size, stale_share): (u32, f64),
        loss: f64,
        seed: u64,
    ) -> Result<Self, TooLarge> {
        let sessions = like.sessions();
        let (lag, departed) = Presence::lag_for(stale_share, sessions);
        let unreachable = (1.0 - (1.0 - stale_share) / (1.0 - departed)).max(0.0);
        let network = Network::like(like, (size.saturating_mul(2), unreachable), &[], seed)?;
        let network = Arc::new(network);
        let first =
            |node: NodeIndex| Cycle::at_zero(sessions, random::stream(seed, &[15, node.into()]));
        Ok(Self {
            responder: Responder::new(network.clone(), loss, seed),
            cycles: network.nodes().map(first).collect(),
            network,
            sessions,
            lag: lag.into(),
            outage: Time::ZERO..Time::ZERO,
            reply: Vec::new(),
        })
    }

    pub fn with_outage(self, outage: Range<Time>) -> Self {
        Self { outage, ..self }
    }

    pub fn seeds(&self) -> Vec<Contact> {
        self.network.seeds()
    }

    /// Each owner takes its own time to notice that a contact has left.
    fn is_listed(&mut self, owner: SocketAddrV4, contact: SocketAddrV4, now: Time) -> bool {
        let pair = [owner, contact].map(|address| address.ip().to_bits().into());
        let delay = || random::derive(0, &pair) as f64 / u64::MAX as f64;
        let absence = self.absence(contact, now);
        absence < 0.0 || absence < self.lag * delay()
    }

    /// For how many seconds the node has been away; negative while it is online.
    fn absence(&mut self, address: SocketAddrV4, now: Time) -> f64 {
        let now = now.since_epoch().as_secs_f64();
        let node = self.network.node_at(address);
        node.map_or(f64::INFINITY, |node| self.cycles[node as usize].absence(self.sessions, now))
    }
}

impl World for Turnover {
    fn receive(&mut self, now: Time, to: SocketAddrV4, datagram: &[u8], queue: &mut DeliveryQueue) {
        let is_there = !self.outage.contains(&now) && self.absence(to, now) < 0.0;
        if !is_there || !self.responder.respond(now, OWN_ADDRESS, to, datagram, &mut self.reply) {
            return;
        }
        let Ok(mut message) = wire::decode(&self.reply) else { return };
        if let Message::Res { contacts, .. } | Message::BootstrapRes { contacts, .. } = &mut message
        {
            contacts.retain(|contact| self.is_listed(to, contact.address(), now));
        }
        let mut reply = Vec::with_capacity(self.reply.len());
        wire::encode(&message, &mut reply);
        queue.send(now + ROUND_TRIP, to, reply);
    }
}

/// A session and the absence after it, in seconds.
struct Cycle {
    start: f64,
    length: f64,
    random: Random,
}

impl Cycle {
    /// A moment falls into a cycle in proportion to its length, and a Weibull variate that is
    /// weighted so is a power of a gamma variate.
    fn at_zero(sessions: Weibull, mut random: Random) -> Self {
        let gamma = Gamma::new(1.0 + 1.0 / sessions.shape, 1.0).expect("the shape is positive");
        let length = session_length(sessions, gamma.sample(&mut random));
        Self { start: -2.0 * length * random.random::<f64>(), length, random }
    }

    /// Times must not go backwards.
    fn absence(&mut self, sessions: Weibull, now: f64) -> f64 {
        while self.start + 2.0 * self.length <= now {
            self.start += 2.0 * self.length;
            self.length = session_length(sessions, Exp1.sample(&mut self.random));
        }
        now - self.start - self.length
    }
}

fn session_length(sessions: Weibull, variate: f64) -> f64 {
    sessions.scale_seconds * variate.powf(1.0 / sessions.shape)
}
