//! The generated network that the client's `--demo` runs in: KAD's size, with churn, stale
//! contacts and latency.

use std::net::SocketAddrV4;
use std::sync::Arc;

use super::like::Like;
use super::network::{Network, TooLarge};
use super::responder::Responder;
use super::round_trips::{Location, RoundTrips};
use super::virtual_driver::{DeliveryQueue, OWN_ADDRESS, World};
use super::visitors::Visitors;
use crate::random;
use crate::store::profile::Profile;
use crate::time::Time;

/// The settings of that network.
#[derive(Clone, Debug)]
pub struct DemoNetwork {
    /// Nodes online at a time.
    pub size: u32,
    /// The share of listed contacts that have left or never answer.
    pub stale: f64,
    pub rough: bool,
    pub like: Like,
}

impl DemoNetwork {
    /// The end of the description of a uniform network. Stored measurements hold it.
    pub const UNIFORM: &str =
        "Their buckets are uniform samples, and they never ask or list the client.";

    /// With the profile's own stale share.
    pub fn new(size: u32, like: Like) -> Self {
        let stale = like.stale_share().unwrap_or(Profile::DEFAULT_STALE_SHARE);
        Self { size, stale, rough: false, like }
    }

    #[cfg(test)]
    pub fn of_size(size: u32) -> Self {
        Self::new(size, Like::Uniform)
    }

    #[cfg(test)]
    pub fn generate(&self, seed: u64) -> Result<Arc<Network>, TooLarge> {
        self.generate_with(RoundTrips::default(), seed)
    }

    pub fn generate_with(
        &self,
        round_trips: RoundTrips,
        seed: u64,
    ) -> Result<Arc<Network>, TooLarge> {
        let mut network = Network::churning(&self.like, self.size, self.stale, seed)?;
        network.sends_requests = self.like != Like::Uniform;
        Ok(Arc::new(network.roughened(self.rough).with_round_trips(round_trips.like(&self.like))))
    }

    /// The parameters, for a report. A measurement is resumed only if they are the same.
    pub fn describe(&self, round_trips: &RoundTrips) -> String {
        let rough = " Some are slow, behind a NAT, spamming or lying, and the link is lossy.";
        let buckets = match &self.like {
            Like::Uniform => Self::UNIFORM.into(),
            like => {
                format!("Their buckets follow {}, and they contact the client.", like.describe())
            }
        };
        format!(
            "{} nodes online at a time; Weibull sessions with a mean of {:.1} h; {}% of listed \
             contacts stale; round trips from {}. {buckets}{}",
            self.size,
            self.like.sessions().mean_seconds() / 3600.0,
            (1000.0 * self.stale).round() / 10.0,
            round_trips.clone().like(&self.like).describe(),
            if self.rough { rough } else { "" },
        )
    }
}

pub struct Internet {
    pub responder: Responder,
    network: Arc<Network>,
    client: Location,
    visitors: Visitors,
    seed: u64,
}

impl Internet {
    /// `seed` must be the network's.
    pub fn new(network: Arc<Network>, seed: u64) -> Self {
        let responder = Responder::new(network.clone(), network.default_loss(), seed);
        let client = network.round_trips.locate_client(seed, 0);
        Self { responder, client, visitors: Visitors::new(seed), network, seed }
    }

    /// Moves the client to where it is in this run, under every scheme.
    pub fn in_run(self, run: u32) -> Self {
        let visitors = Visitors::new(random::derive(self.seed, &[run.into()]));
        Self { client: self.network.round_trips.locate_client(self.seed, run), visitors, ..self }
    }
}

impl World for Internet {
    fn receive(&mut self, now: Time, to: SocketAddrV4, datagram: &[u8], queue: &mut DeliveryQueue) {
        let Self { responder, network, client, visitors, seed } = self;
        let round_trips = &network.round_trips;
        let round_trip = |node| round_trips.between(client, &round_trips.locate(*seed, node));
        responder.serve(now, OWN_ADDRESS, to, datagram, |delay, reply| {
            let Some(node) = network.node_at(to) else { return };
            queue.send(now + delay + round_trip(node), to, reply.to_vec());
        });
        while network.sends_requests
            && let Some((time, node, request)) = visitors.plan(now, network, responder)
        {
            queue.send(time, network.address(node), request);
        }
    }
}
