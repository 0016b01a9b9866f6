//! How a crawl reaches its network, which with `--demo` is a generated one.

use std::sync::Arc;

use anyhow::Result;

use crate::cli::generated::{LikeArgs, Planted, like_only_with_demo};
use crate::cli::network::NetworkArgs;
use crate::cli::output::note;
use crate::cli::values;
use crate::machine::Driver;
use crate::net::{AddressFilter, UdpDriver};
use crate::sim::{
    IN_MEMORY_WINDOW, Like, LoopbackServer, Network, Responder, VirtualDriver, serve_while,
};
use crate::time::Time;
use crate::wire::Contact;

const DEFAULT_SIZE: u32 = 5000;
const UNIFORM_STALE_SHARE: f64 = 0.2;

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
#[command(mut_args(like_only_with_demo))]
pub struct DemoArgs {
    /// Nodes that answer [default: 5000, or the size in a --like profile]
    #[arg(long, value_name = "N", conflicts_with_all = ["nodes", "bootstrap"], value_parser = values::count(1..=u32::MAX))]
    size: Option<u32>,

    #[command(flatten)]
    like: LikeArgs,

    /// Add nodes whose IDs lie right beside this keyword, 8 unless a count is given; repeatable
    #[arg(long, value_name = "WORD[:COUNT]", conflicts_with_all = ["nodes", "bootstrap"], value_parser = Planted::parse)]
    plant: Vec<Planted>,

    /// The share of datagrams lost, each way [default: 0; 5% with --rough]
    #[arg(long, value_name = "P", conflicts_with_all = ["nodes", "bootstrap"], value_parser = values::share)]
    loss: Option<f64>,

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
    let (like, stale) = args.like.resolve(Like::Grown, UNIFORM_STALE_SHARE)?;
    let (size, planted) =
        (args.size.or(like.size()).unwrap_or(DEFAULT_SIZE), Planted::ids(&args.plant, seed));
    let network = Network::like(&like, (size, stale), &planted, seed)?.roughened(args.rough);
    let loss = args.loss.unwrap_or(network.default_loss());
    let mut server = match LoopbackServer::bind(0) {
        Ok(server) => server,
        Err(error) => {
            note(format!("Crawling {size} generated nodes in memory ({error})."));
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
    note(format!("Crawling {size} generated nodes over loopback UDP."));
    let network = server.host(network)?;
    let link = Link::udp(network_args.open_socket(address_filter)?, network.seeds());
    let mut responder = Responder::new(Arc::new(network), loss, seed);
    let (result, served) =
        serve_while(|is_over| server.serve(&mut responder, is_over), || crawl(link));
    served?;
    result
}
