//! How a crawl reaches its network, which with `--demo` is a generated one.

use std::sync::Arc;

use anyhow::Result;

use crate::cli::network::NetworkArgs;
use crate::cli::output::note;
use crate::cli::values;
use crate::machine::Driver;
use crate::net::{AddressFilter, UdpDriver};
use crate::sim::{
    IN_MEMORY_WINDOW, LoopbackServer, Network, Responder, VirtualDriver, serve_while,
};
use crate::time::Time;
use crate::wire::Contact;

/// The way to a network, and where to start in it.
pub struct Link {
    pub driver: Box<dyn Driver>,
    pub window: usize,
    pub seeds: Vec<Contact>,
}

impl Link {
    pub fn udp(driver: UdpDriver, seeds: Vec<Contact>) -> Self {
        Self { window: driver.window(), driver: Box::new(driver), seeds }
    }
}

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Generated network (with --demo)")]
pub struct DemoArgs {
    /// Nodes that answer
    #[arg(long, value_name = "N", default_value_t = 5000, conflicts_with_all = ["nodes", "bootstrap"],
          value_parser = values::count(1..=u32::MAX))]
    size: u32,

    /// The share of datagrams lost, each way [default: 0; 5% with --rough]
    #[arg(long, value_name = "P", conflicts_with_all = ["nodes", "bootstrap"], value_parser = values::share)]
    loss: Option<f64>,

    /// The share of contacts that never answer
    #[arg(long, value_name = "P", default_value_t = 0.2, conflicts_with_all = ["nodes", "bootstrap"], value_parser = values::share)]
    stale: f64,
    /// Add slow, NATed, spamming, lying and eMule 0.70 nodes, and a lossy link
    #[arg(long, conflicts_with_all = ["nodes", "bootstrap"])]
    rough: bool,
}

/// Starts the network, runs the crawl against it and stops it.
pub fn with_demo_network<T>(
    args: &DemoArgs,
    network_args: &NetworkArgs,
    address_filter: &AddressFilter,
    seed: u64,
    crawl: impl FnOnce(Link) -> Result<T>,
) -> Result<T> {
    let network = Network::new(args.size, args.stale, seed)?.roughened(args.rough);
    let loss = args.loss.unwrap_or(network.default_loss());
    let mut server = match LoopbackServer::bind(0) {
        Ok(server) => server,
        Err(error) => {
            note(format!("Crawling {} generated nodes in memory ({error}).", args.size));
            let seeds = network.seeds();
            let responder = Responder::new(Arc::new(network), loss, seed);
            let driver = VirtualDriver::new(
                responder,
                network_args.packet_filter(address_filter)?,
                Time::wall_clock(),
            );
            return crawl(Link { driver: Box::new(driver), window: IN_MEMORY_WINDOW, seeds });
        }
    };
    note(format!("Crawling {} generated nodes over loopback UDP.", args.size));
    let network = server.host(network)?;
    let link = Link::udp(network_args.open_socket(address_filter)?, network.seeds());
    let mut responder = Responder::new(Arc::new(network), loss, seed);
    let (result, served) =
        serve_while(|is_over| server.serve(&mut responder, is_over), || crawl(link));
    served?;
    result
}
