//! The requests that generated nodes send to a client that has made itself known.

use std::time::Duration;

use rand::Rng;
use rand_distr::{Distribution, Exp1};

use super::network::Network;
use super::responder::Responder;
use super::virtual_driver::OWN_ADDRESS;
use crate::id::{Distance, Id};
use crate::kad::population::NodeIndex;
use crate::random::{self, Random};
use crate::time::Time;

/// These three are assumptions. Others hear of a node only once it has been probed and listed.
const FIRST_VISIT: Duration = Duration::from_secs(120);
const MEAN_PAUSE: Duration = Duration::from_secs(15);
const HELLO_SHARE: f64 = 0.7;
/// The network acts only when the client sends, so it plans further ahead than an idle one waits.
const PLANNED_AHEAD: Duration = Duration::from_secs(15 * 60);

pub struct Visitors {
    next: Option<Time>,
    random: Random,
}

impl Visitors {
    pub fn new(seed: u64) -> Self {
        Self { next: None, random: random::named(seed, "visitors") }
    }

    /// The next request that is due soon: when it arrives, its sender and its bytes.
    pub fn plan(
        &mut self,
        now: Time,
        network: &Network,
        responder: &mut Responder,
    ) -> Option<(Time, NodeIndex, Vec<u8>)> {
        let client = responder.greeted_by?;
        loop {
            let time = self.next.get_or_insert(now + FIRST_VISIT);
            if *time > now + PLANNED_AHEAD {
                return None;
            }
            *time = now.max(*time) + MEAN_PAUSE.mul_f64(Exp1.sample(&mut self.random));
            let time = *time;
            let (place, is_hello) =
                (self.place(client, network), self.random.random_bool(HELLO_SHARE));
            let node =
                network.population().nearest_where(place, |it| network.answers_at(it, time))?;
            let target = (!is_hello).then(|| self.place(client, network));
            if let Some(datagram) = responder.request(node, (client, OWN_ADDRESS), target) {
                return Some((time, node, datagram));
            }
        }
    }

    /// A node is in as many tables at each distance as it has buckets there: eleven at level 4,
    /// and five at each deeper level.
    fn place(&mut self, client: Id, network: &Network) -> Id {
        let deeper_levels = network.population().len().max(1).ilog2().saturating_sub(6);
        let (level, index) = match self.random.random_range(0..11 + 5 * deeper_levels) {
            top @ 0..11 => (4, 5 + top),
            deeper => (5 + (deeper - 11) / 5, 5 + (deeper - 11) % 5),
        };
        let prefix = u128::from(index) << (128 - level);
        client ^ Distance::new(prefix | self.random.random::<u128>() >> level)
    }
}
