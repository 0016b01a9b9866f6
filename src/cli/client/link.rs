//! How the client's commands reach a network.

use anyhow::{Result, anyhow};
use rand::seq::SliceRandom;

use crate::cli::network::NetworkArgs;
use crate::cli::values;
use crate::experiment::{NobodyAnswered, demo_driver};
use crate::machine::Driver;
use crate::net::Fence;
use crate::node::Door;
use crate::random;
use crate::sim::DemoNetwork;

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Generated network (with --demo)")]
pub struct DemoArgs {
    /// Nodes online at a time
    #[arg(long, value_name = "N", default_value_t = 300_000, conflicts_with_all = ["nodes", "bootstrap"],
          value_parser = values::count(100..=u32::MAX))]
    size: u32,
    /// The share of listed contacts that never answer
    #[arg(long, value_name = "P", default_value_t = DemoNetwork::DEFAULT_STALE,
          conflicts_with_all = ["nodes", "bootstrap"], value_parser = values::share)]
    stale: f64,
    /// Add slow, NATed, spamming, lying and eMule 0.70 nodes, and a lossy link
    #[arg(long, conflicts_with_all = ["nodes", "bootstrap"])]
    rough: bool,
}

impl DemoArgs {
    pub fn network(&self) -> DemoNetwork {
        DemoNetwork { size: self.size, stale: self.stale, rough: self.rough }
    }
}

/// Where to ask for first contacts: the given addresses, then the files' contacts at random.
pub fn doors(network: &NetworkArgs, seed: u64) -> Result<Vec<Door>> {
    let mut contacts = network.seed_contacts()?;
    contacts.shuffle(&mut random::stream(seed, &[10]));
    let addresses = network.bootstrap.iter().copied().map(Door::Address);
    Ok(addresses
        .chain(contacts.into_iter().map(|contact| Door::of(contact, network.pcap.is_some())))
        .collect())
}

/// A driver for a single node, and its doors.
pub fn connect(
    network: &NetworkArgs,
    demo: &DemoArgs,
    fence: &Fence,
    seed: u64,
) -> Result<(Box<dyn Driver>, Vec<Door>)> {
    if network.demo {
        let (driver, doors) =
            demo_driver(&demo.network().generate(seed)?, network.gate(fence)?, seed, 1);
        return Ok((Box::new(driver), doors));
    }
    let doors = doors(network, seed)?;
    Ok((Box::new(network.open_socket(fence)?), doors))
}

/// Adds the likely causes to a failure to join.
pub fn explain(error: anyhow::Error, network: &NetworkArgs) -> anyhow::Error {
    match error.downcast_ref::<NobodyAnswered>() {
        Some(silence) => anyhow!("{silence}.\n{}", network.likely_causes(silence.requests == 0)),
        None => error,
    }
}
