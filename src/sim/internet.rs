//! The generated network that the client's `--demo` runs in: KAD's size, with churn, stale
//! contacts and latency.

use std::net::SocketAddrV4;
use std::sync::Arc;
use std::time::Duration;

use rand_distr::{Distribution, StandardNormal};

use super::network::{Network, TooLarge};
use super::responder::Responder;
use super::virtual_driver::{OWN_ADDRESS, Post, World};
use crate::random;
use crate::time::Time;

/// Of all listed contacts: those that have left, and those that never answer.
pub const STALE_SHARE: f64 = 0.32;
const MEDIAN_ROUND_TRIP: Duration = Duration::from_millis(350);
/// The standard deviation of its logarithm.
const ROUND_TRIP_SPREAD: f64 = 0.8;

pub fn churning_network(size: u32, seed: u64) -> Result<Arc<Network>, TooLarge> {
    Network::churning(size, STALE_SHARE, seed).map(Arc::new)
}

/// The parameters, for a report.
pub fn describe(size: u32) -> String {
    format!(
        "{size} nodes online at a time; Weibull sessions with a mean of 4.1 h; {:.0}% of listed \
         contacts stale; log-normal round trips with a median of {} ms. Their buckets are uniform \
         samples, and they never ask or list the client.",
        100.0 * STALE_SHARE,
        MEDIAN_ROUND_TRIP.as_millis(),
    )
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
        Self { responder: Responder::new(network, 0.0, seed), seed }
    }
}

impl World for Internet {
    fn receive(&mut self, now: Time, to: SocketAddrV4, datagram: &[u8], post: &mut Post) {
        let mut reply = Vec::new();
        if self.responder.respond(now, OWN_ADDRESS, to, datagram, &mut reply) {
            post.send(now + round_trip(self.seed, to.ip().to_bits().into()), to, reply);
        }
    }
}
