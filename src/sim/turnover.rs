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

use super::network::{Network, TooLarge};
use super::presence::{SESSION_SCALE_SECONDS, SESSION_SHAPE};
use super::responder::Responder;
use super::virtual_driver::{DeliveryQueue, OWN_ADDRESS, World};
use crate::kad::population::NodeIndex;
use crate::random::{self, Random};
use crate::time::Time;
use crate::wire::{self, Contact, Message};

/// A node that has left stays listed for so many seconds: half of eMule's two hours between checks.
const LISTED_FOR: f64 = 3600.0;
const ROUND_TRIP: Duration = Duration::from_millis(1);

/// Each node is online for a Weibull time, away for as long, and then draws again.
pub struct Turnover {
    pub responder: Responder,
    network: Arc<Network>,
    cycles: Vec<Cycle>,
    /// While our own link is down.
    outage: Range<Time>,
    reply: Vec<u8>,
}

impl Turnover {
    pub const SHAPE: f64 = SESSION_SHAPE;
    pub const SCALE_SECONDS: f64 = SESSION_SCALE_SECONDS;

    /// About `size` nodes answer at any time from zero on. `unreachable` is the share of further
    /// nodes that come and go and never answer.
    pub fn new(size: u32, unreachable: f64, loss: f64, seed: u64) -> Result<Self, TooLarge> {
        let network = Arc::new(Network::new(size.saturating_mul(2), unreachable, seed)?);
        let first = |node: NodeIndex| Cycle::at_zero(random::stream(seed, &[15, node.into()]));
        Ok(Self {
            responder: Responder::new(network.clone(), loss, seed),
            cycles: network.nodes().map(first).collect(),
            network,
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

    /// For how many seconds the node has been away; negative while it is online.
    fn absence(&mut self, address: SocketAddrV4, now: Time) -> f64 {
        let now = now.since_epoch().as_secs_f64();
        let node = self.network.node_at(address);
        node.map_or(f64::INFINITY, |node| self.cycles[node as usize].absence(now))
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
            contacts.retain(|contact| self.absence(contact.address(), now) < LISTED_FOR);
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
    fn at_zero(mut random: Random) -> Self {
        let gamma = Gamma::new(1.0 + 1.0 / SESSION_SHAPE, 1.0).expect("the shape is positive");
        let length = session_length(gamma.sample(&mut random));
        Self { start: -2.0 * length * random.random::<f64>(), length, random }
    }

    /// Times must not go backwards.
    fn absence(&mut self, now: f64) -> f64 {
        while self.start + 2.0 * self.length <= now {
            self.start += 2.0 * self.length;
            self.length = session_length(Exp1.sample(&mut self.random));
        }
        now - self.start - self.length
    }
}

fn session_length(variate: f64) -> f64 {
    SESSION_SCALE_SECONDS * variate.powf(1.0 / SESSION_SHAPE)
}
