//! A measurement from its settings to its log.

use std::net::{Ipv4Addr, SocketAddrV4};
use std::num::NonZeroU32;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use ipnet::Ipv4Net;
use rand::seq::SliceRandom;

use super::campaign::Campaign;
use super::{Comparison, Error, MAX_DURATION, scheme_names};
use crate::analyze::comparison::Compared;
use crate::analyze::measurement::MeasurementAnalysis;
use crate::files::blocklist;
use crate::files::keywords::KeywordList;
use crate::net::{AddressFilter, Interrupt, LOOPBACK, PacketFilter, UdpDriver};
use crate::node::BootstrapPeer;
use crate::node::measure::{Plan, Record};
use crate::random;
use crate::selection::Scheme;
use crate::sim::{DemoNetwork, Like, RoundTrips};
use crate::store::{self, MeasurementLog, Provenance, Settings, Source};
use crate::wire::Contact;

/// Each new address takes an entry in a home router's NAT table for a minute or more.
const DEFAULT_RATE: u32 = 300;

/// Compares schemes by the keyword lookups of one client each, as `kad-client measure` does and
/// with its defaults.
///
/// ```no_run
/// use kadscope::experiment::Measurement;
/// use kadscope::files::nodes_dat::NodesFile;
/// use kadscope::selection::{Diverse, Standard};
///
/// let saved = NodesFile::read("nodes.dat".as_ref())?;
/// let measurement = Measurement::on_socket(saved.contacts()).runs(10);
/// println!("{}", measurement.scheme(Standard).scheme(Diverse::default()).run("live".as_ref())?);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Measurement {
    generated: Option<DemoNetwork>,
    latency: Option<PathBuf>,
    contacts: Vec<Contact>,
    bind: Vec<SocketAddrV4>,
    only: Vec<(Ipv4Addr, u8)>,
    block: Vec<PathBuf>,
    pub(crate) schemes: Vec<Arc<dyn Scheme>>,
    keywords: Option<PathBuf>,
    runs: u32,
    interval: Duration,
    warmup: Duration,
    seed: u64,
}

impl Measurement {
    /// In the network of `--demo`, with `size` nodes online at a time. Nothing leaves the machine.
    pub fn generated(size: u32) -> Self {
        Self {
            generated: Some(DemoNetwork::new(size, Like::Grown)),
            seed: 1,
            ..Self::on_socket([])
        }
    }

    /// In the network that these contacts belong to, at 300 datagrams a second at most. Private
    /// and reserved addresses are not contacted, unless [`only`](Self::only) names them.
    pub fn on_socket(contacts: impl IntoIterator<Item = Contact>) -> Self {
        let (generated, latency, bind, only, block, schemes, keywords) = Default::default();
        Self {
            generated,
            latency,
            contacts: contacts.into_iter().collect(),
            bind,
            only,
            block,
            schemes,
            keywords,
            runs: 40,
            interval: Duration::from_secs(3),
            warmup: Duration::from_secs(30 * 60),
            seed: fresh_seed(),
        }
    }

    /// Adds a scheme to those that are compared.
    pub fn scheme(mut self, scheme: impl Scheme) -> Self {
        self.schemes.push(Arc::new(scheme));
        self
    }

    /// Adds a local address to send from. With an IP for each scheme they run side by side, and
    /// swap addresses each round. Otherwise they take turns.
    pub fn bind(mut self, address: SocketAddrV4) -> Self {
        self.bind.push(address);
        self
    }

    /// Confines all traffic to this range and any others given so, even private ones.
    pub fn only(mut self, network: Ipv4Addr, prefix_length: u8) -> Self {
        self.only.push((network, prefix_length));
        self
    }

    /// Never contacts the addresses in this blocklist.
    pub fn block(mut self, file: impl Into<PathBuf>) -> Self {
        self.block.push(file.into());
        self
    }

    /// The list of keywords to look up in each run, in place of the built-in 500.
    pub fn keywords(self, file: impl Into<PathBuf>) -> Self {
        Self { keywords: Some(file.into()), ..self }
    }

    /// In a generated network: a file with a square matrix of round trips in milliseconds. Each
    /// node, and each run's client, is placed at one of its hosts.
    pub fn latency(self, file: impl Into<PathBuf>) -> Self {
        Self { latency: Some(file.into()), ..self }
    }

    /// Runs for each scheme, each with a fresh identity: 40.
    pub fn runs(self, runs: u32) -> Self {
        Self { runs, ..self }
    }

    /// The time between two lookups: 3 seconds.
    pub fn interval(self, interval: Duration) -> Self {
        Self { interval, ..self }
    }

    /// How long each run looks up random targets before it measures: 30 minutes.
    pub fn warmup(self, warmup: Duration) -> Self {
        Self { warmup, ..self }
    }

    /// Fixes every choice but the secrets. It is 1 in a generated network, and otherwise drawn.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Does all runs, and logs them to `measurement.jsonl` in a folder that holds no such log yet.
    ///
    /// # Errors
    ///
    /// If a setting is out of range, a file cannot be read or written, or a run cannot join.
    /// What was logged until then is kept.
    pub fn run(&self, dir: &Path) -> Result<Comparison, Error> {
        let analysis = MeasurementAnalysis::of(&self.conduct(dir).map_err(Error::new)?);
        Ok(Comparison(Compared::Measured(Box::new(analysis))))
    }

    pub(crate) fn conduct(&self, dir: &Path) -> Result<store::Measurement> {
        let (names, filter, plan) = (scheme_names(&self.schemes)?, self.filter()?, self.plan()?);
        check_addresses(&self.bind, names.len())?;
        ensure!(
            self.latency.is_none() || self.generated.is_some(),
            "latency is a setting of a generated network"
        );
        let round_trips = RoundTrips::read(self.latency.as_deref())?;
        let provenance = Provenance::now(source_behind(&filter), Some(self.seed));
        let settings = Settings {
            side_by_side: self.generated.is_some() || self.bind.len() > 1,
            network: self.generated.as_ref().map(|network| network.describe(&round_trips)),
            ..Settings::new(provenance, &names, self.runs, &plan).with_revisions_of(&self.schemes)
        };
        let log = Mutex::new(MeasurementLog::create(dir, &settings)?);
        let write = |(scheme, run), records: &[Record]| {
            log.lock().unwrap_or_else(PoisonError::into_inner).append(scheme, run, records)
        };
        let campaign = Campaign {
            schemes: &self.schemes,
            plan,
            seed: self.seed,
            reachable: filter.reachable(),
            interrupt: &Interrupt::default(),
            log: &write,
            show_joining: &|_, _| {},
        };
        let slots = Campaign::slots(&names, self.runs);
        let packets = PacketFilter::new(filter.clone(), NonZeroU32::new(default_rate(&filter)));
        let outcome = match &self.generated {
            Some(network) => {
                let network = network.generate_with(round_trips, self.seed)?;
                campaign.run_generated(&network, &packets, &slots)
            }
            None => open_sockets(&self.bind, &filter, &packets).and_then(|mut sockets| {
                let peers =
                    bootstrap_order(self.contacts.clone(), self.seed).map(BootstrapPeer::Contact);
                let drivers = sockets.iter_mut().map(|socket| socket as _).collect();
                campaign.run_on(drivers, &slots, &peers.collect::<Vec<_>>())
            }),
        };
        let measurement = store::Measurement::read(dir)?;
        if measurement.runs.is_empty() {
            log.into_inner().unwrap_or_else(PoisonError::into_inner).discard();
        }
        outcome.map(|()| measurement)
    }

    fn filter(&self) -> Result<AddressFilter> {
        if self.generated.is_some() {
            return Ok(AddressFilter::new(vec![LOOPBACK], Vec::new()));
        }
        let only = self.only.iter().map(|&(network, length)| Ipv4Net::new(network, length));
        let mut blocked = Vec::new();
        for path in &self.block {
            let list = blocklist::read(path)?;
            list.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
            blocked.extend(list.ranges);
        }
        Ok(AddressFilter::new(only.collect::<Result<_, _>>()?, blocked))
    }

    fn plan(&self) -> Result<Plan> {
        let Self { runs, interval, warmup, .. } = *self;
        ensure!(
            runs > 0 && interval.as_millis() > 0,
            "there must be a run, and time between lookups"
        );
        ensure!(interval.max(warmup) <= MAX_DURATION, "nothing may last over ten years");
        ensure!(
            self.generated.as_ref().is_none_or(|it| it.size >= 100),
            "the size must be at least 100"
        );
        let list = self
            .keywords
            .as_deref()
            .map_or_else(|| Ok(KeywordList::builtin()), KeywordList::read)?;
        list.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
        Ok(Plan { keywords: list.keywords.into(), interval, warmup })
    }
}

/// It fits a JSON number exactly.
pub fn fresh_seed() -> u64 {
    rand::random::<u64>() >> 11
}

/// In datagrams a second; 0 for no cap.
pub fn default_rate(filter: &AddressFilter) -> u32 {
    if filter.is_loopback() { 0 } else { DEFAULT_RATE }
}

/// What kind of network lies inside an address filter. Real clients discard loopback contacts,
/// so a network there is a generated one.
pub fn source_behind(filter: &AddressFilter) -> Source {
    if filter.is_loopback() {
        Source::Generated
    } else if filter.is_private() {
        Source::Private
    } else {
        Source::Live
    }
}

/// A saved table is sorted, so its first contacts would all be neighbours.
pub fn bootstrap_order(mut contacts: Vec<Contact>, seed: u64) -> impl Iterator<Item = Contact> {
    contacts.shuffle(&mut random::named(seed, "order of bootstrap peers"));
    contacts.into_iter()
}

pub fn check_addresses(bind: &[SocketAddrV4], schemes: usize) -> Result<()> {
    let mut ips: Vec<_> =
        bind.iter().map(SocketAddrV4::ip).filter(|ip| !ip.is_unspecified()).collect();
    ips.sort_unstable();
    ips.dedup();
    ensure!(
        bind.len() <= 1 || (bind.len(), ips.len()) == (schemes, schemes),
        "give one --bind, or one with an IP of its own for each scheme: peers count requests and contacts by IP"
    );
    Ok(())
}

/// Opens a socket on each address, or one on any.
pub fn open_sockets(
    bind: &[SocketAddrV4],
    filter: &AddressFilter,
    packets: &PacketFilter,
) -> Result<Vec<UdpDriver>> {
    let any = if filter.is_loopback() { Ipv4Addr::LOCALHOST } else { Ipv4Addr::UNSPECIFIED };
    let addresses = if bind.is_empty() { &[SocketAddrV4::new(any, 0)] } else { bind };
    let open = |&address| {
        UdpDriver::bind(address, packets.clone()).with_context(|| format!("cannot bind {address}"))
    };
    addresses.iter().map(open).collect()
}
