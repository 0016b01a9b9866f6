//! The generated network that the client's `--demo` runs in: KAD's size, with churn, stale
//! contacts and latency.

use std::net::SocketAddrV4;
use std::sync::Arc;

use super::network::{Network, TooLarge};
use super::responder::Responder;
use super::round_trips::{Location, RoundTrips};
use super::virtual_driver::{DeliveryQueue, OWN_ADDRESS, World};
use crate::time::Time;

/// The settings of that network.
#[derive(Clone, Copy, Debug)]
pub struct DemoNetwork {
    /// Nodes online at a time.
    pub size: u32,
    pub stale: f64,
    pub rough: bool,
}

impl DemoNetwork {
    /// The share of listed contacts that have left or never answer.
    pub const DEFAULT_STALE: f64 = 0.32;

    pub fn of_size(size: u32) -> Self {
        Self { size, stale: Self::DEFAULT_STALE, rough: false }
    }

    #[cfg(test)]
    pub fn generate(self, seed: u64) -> Result<Arc<Network>, TooLarge> {
        self.generate_with(RoundTrips::Generated, seed)
    }

    pub fn generate_with(
        self,
        round_trips: RoundTrips,
        seed: u64,
    ) -> Result<Arc<Network>, TooLarge> {
        let network = Network::churning(self.size, self.stale, seed)?;
        Ok(Arc::new(network.roughened(self.rough).with_round_trips(round_trips)))
    }

    /// The parameters, for a report. A measurement is resumed only if they are the same.
    pub fn describe(self, round_trips: &RoundTrips) -> String {
        let rough = " Some are slow, behind a NAT, spamming or lying, and the link is lossy.";
        format!(
            "{} nodes online at a time; Weibull sessions with a mean of 4.1 h; {}% of listed \
             contacts stale; round trips from {}. Their buckets are \
             uniform samples, and they never ask or list the client.{}",
            self.size,
            (1000.0 * self.stale).round() / 10.0,
            round_trips.describe(),
            if self.rough { rough } else { "" },
        )
    }
}

pub struct Internet {
    pub responder: Responder,
    network: Arc<Network>,
    client: Location,
    seed: u64,
}

impl Internet {
    /// `seed` must be the network's.
    pub fn new(network: Arc<Network>, seed: u64) -> Self {
        let responder = Responder::new(network.clone(), network.default_loss(), seed);
        Self { responder, client: network.round_trips.locate_client(seed, 0), network, seed }
    }

    /// Moves the client to where it is in this run, under every scheme.
    pub fn in_run(self, run: u32) -> Self {
        Self { client: self.network.round_trips.locate_client(self.seed, run), ..self }
    }
}

impl World for Internet {
    fn receive(&mut self, now: Time, to: SocketAddrV4, datagram: &[u8], queue: &mut DeliveryQueue) {
        let round_trips = &self.network.round_trips;
        self.responder.serve(now, OWN_ADDRESS, to, datagram, |delay, reply| {
            let Some(node) = self.network.node_at(to) else { return };
            let round_trip =
                round_trips.between(&self.client, &round_trips.locate(self.seed, node));
            queue.send(now + delay + round_trip, to, reply.to_vec());
        });
    }
}
