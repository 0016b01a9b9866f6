//! How the client's commands reach a network.

use std::path::PathBuf;
use std::sync::OnceLock;
use std::time::Duration;

use anyhow::{Result, anyhow};

use crate::cli::generated::{LikeArgs, like_only_with_demo};
use crate::cli::network::NetworkArgs;
use crate::cli::progress::Progress;
use crate::cli::{output, values};
use crate::experiment::{NobodyAnswered, Session, bootstrap_order, demo_driver};
use crate::machine::Driver;
use crate::net::AddressFilter;
use crate::node::{BootstrapPeer, Client, JoinProgress, JoinState, Reachability};
use crate::sim::{DemoNetwork, Like, RoundTrips};
use crate::store::profile::Profile;
use crate::time::Time;

const MIN_SIZE: u32 = 100;

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Generated network (with --demo)")]
#[command(mut_args(like_only_with_demo))]
pub struct DemoArgs {
    /// Nodes online at a time [default: 300000, or the size in a --like profile]
    #[arg(long, value_name = "N", conflicts_with_all = ["nodes", "bootstrap"], value_parser = values::count(MIN_SIZE..=u32::MAX))]
    size: Option<u32>,
    #[command(flatten)]
    like: LikeArgs,
    /// Add slow, NATed, spamming, lying and eMule 0.70 nodes, and a lossy link
    #[arg(long, conflicts_with_all = ["nodes", "bootstrap"])]
    rough: bool,
    /// Place the nodes at the hosts of this square matrix of round trips, in milliseconds
    #[arg(long, value_name = "FILE", conflicts_with_all = ["nodes", "bootstrap"])]
    latency: Option<PathBuf>,
    #[arg(skip)]
    round_trips: OnceLock<RoundTrips>,
}

impl DemoArgs {
    pub fn network(&self) -> Result<DemoNetwork> {
        self.network_or(Like::Grown)
    }

    /// The first call's `default` holds for later ones.
    pub fn network_or(&self, default: Like) -> Result<DemoNetwork> {
        let (like, stale) = self.like.resolve(default, Profile::DEFAULT_STALE_SHARE)?;
        let size = self.size.or(like.size()).unwrap_or(Profile::DEFAULT_SIZE).max(MIN_SIZE);
        Ok(DemoNetwork { size, stale, rough: self.rough, like })
    }

    /// Reads the file only once, as it may be a pipe.
    pub fn round_trips(&self) -> Result<RoundTrips> {
        if let Some(known) = self.round_trips.get() {
            return Ok(known.clone());
        }
        let read = RoundTrips::read(self.latency.as_deref())?;
        Ok(self.round_trips.get_or_init(|| read).clone())
    }

    pub fn describe(&self) -> Result<String> {
        Ok(self.network()?.describe(&self.round_trips()?))
    }
}

/// Where to ask for first contacts: the given addresses, then the files' contacts at random.
pub fn bootstrap_peers(network: &NetworkArgs, seed: u64) -> Result<Vec<BootstrapPeer>> {
    let contacts = bootstrap_order(network.seed_contacts()?, seed);
    let addresses = network.bootstrap.iter().copied().map(BootstrapPeer::Address);
    Ok(addresses
        .chain(contacts.map(|contact| BootstrapPeer::of(contact, network.pcap.is_some())))
        .collect())
}

/// A driver for a single node, and its bootstrap peers.
pub fn connect(
    network: &NetworkArgs,
    demo: &DemoArgs,
    address_filter: &AddressFilter,
    seed: u64,
) -> Result<(Box<dyn Driver>, Vec<BootstrapPeer>)> {
    if network.demo {
        let (driver, bootstrap_peers) = demo_driver(
            &demo.network()?.generate_with(demo.round_trips()?, seed)?,
            network.packet_filter(address_filter)?,
            seed,
            1,
        );
        return Ok((Box::new(driver), bootstrap_peers));
    }
    let bootstrap_peers = bootstrap_peers(network, seed)?;
    Ok((Box::new(network.open_socket(address_filter)?), bootstrap_peers))
}

/// Joins, with progress and, if it fails, the likely causes. Returns false if interrupted.
pub fn join(
    session: &mut Session,
    bootstrap_peers: Vec<BootstrapPeer>,
    deadline: Option<Time>,
    network: &NetworkArgs,
) -> Result<bool> {
    let bar = Progress::new();
    let show = move |progress: &JoinProgress| {
        bar.show(
            progress.peers_asked as u64,
            progress.peers as u64,
            format!("joining: {progress}"),
        );
    };
    let joined = session.bootstrap(bootstrap_peers, Duration::ZERO, deadline, show);
    let is_late = deadline.is_some_and(|end| session.driver.now() >= end);
    let may_go_on = joined.map_err(|error| match explain(error, network) {
        error if is_late => error.context("--time-limit ran out"),
        error => error,
    })?;
    if may_go_on && session.client.join_state() == JoinState::Isolated {
        let counts = session.client.join_progress();
        output::note(format!("warning: not joined, as no peer lists a contact ({counts})"));
    }
    Ok(may_go_on)
}

/// Adds the likely causes to a failure to join.
pub fn explain(error: anyhow::Error, network: &NetworkArgs) -> anyhow::Error {
    let Some(failure) = error.downcast_ref::<NobodyAnswered>() else { return error };
    if failure.progress.peers_answered == 0 {
        return anyhow!("{failure}.\n{}", network.likely_causes(failure.requests == 0));
    }
    anyhow!(
        "{failure}.\nLikely causes:\n  - the peers that answered list only dead contacts, so give \
         others with --nodes or --bootstrap\n  - a firewall lets only some addresses through"
    )
}

/// What is known of the client's UDP port, as a sentence.
pub fn describe_reachability(client: &Client, network: &NetworkArgs) -> String {
    let verdict = match client.reachability() {
        Reachability::Unknown => "It is not known whether strangers can reach the UDP port",
        Reachability::Open => "Strangers can reach the UDP port",
        Reachability::Firewalled if network.demo => {
            "No stranger came, as the nodes of a uniform network never ask"
        }
        Reachability::Firewalled => "Strangers cannot reach the UDP port, so forward it",
    };
    match client.external_port() {
        Some(port) => format!("{verdict}. Peers see port {port}."),
        None => format!("{verdict}."),
    }
}
