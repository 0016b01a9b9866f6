//! The generated network that the client's `--demo` runs in: KAD's size, with churn, stale
//! contacts and latency.

use std::net::SocketAddrV4;
use std::sync::Arc;
use std::time::Duration;

use rand_distr::{Distribution, StandardNormal};

use super::network::{Network, TooLarge};
use super::responder::Responder;
use super::virtual_driver::{DeliveryQueue, OWN_ADDRESS, World};
use crate::random;
use crate::time::Time;

const MEDIAN_ROUND_TRIP: Duration = Duration::from_millis(350);
/// The standard deviation of its logarithm.
const ROUND_TRIP_SPREAD: f64 = 0.8;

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

    pub fn generate(self, seed: u64) -> Result<Arc<Network>, TooLarge> {
        Ok(Arc::new(Network::churning(self.size, self.stale, seed)?.roughened(self.rough)))
    }

    /// The parameters, for a report.
    pub fn describe(self) -> String {
        let rough = " Some are slow, behind a NAT, spamming or lying, and the link is lossy.";
        format!(
            "{} nodes online at a time; Weibull sessions with a mean of 4.1 h; {}% of listed \
             contacts stale; log-normal round trips with a median of {} ms. Their buckets are \
             uniform samples, and they never ask or list the client.{}",
            self.size,
            (1000.0 * self.stale).round() / 10.0,
            MEDIAN_ROUND_TRIP.as_millis(),
            if self.rough { rough } else { "" },
        )
    }
}

/// The round trip that belongs to a key, such as an address.
pub fn round_trip(seed: u64, key: u64) -> Duration {
    let deviation: f64 = StandardNormal.sample(&mut random::stream(seed, &[8, key]));
    MEDIAN_ROUND_TRIP.mul_f64((ROUND_TRIP_SPREAD * deviation).exp())
}

pub struct Internet {
    pub responder: Responder,
    seed: u64,
}

impl Internet {
    /// `seed` must be the network's.
    pub fn new(network: Arc<Network>, seed: u64) -> Self {
        let loss = network.default_loss();
        Self { responder: Responder::new(network, loss, seed), seed }
    }
}

impl World for Internet {
    fn receive(&mut self, now: Time, to: SocketAddrV4, datagram: &[u8], queue: &mut DeliveryQueue) {
        self.responder.serve(now, OWN_ADDRESS, to, datagram, |delay, reply| {
            let round_trip = round_trip(self.seed, to.ip().to_bits().into());
            queue.send(now + delay + round_trip, to, reply.to_vec());
        });
    }
}
