//! The arguments of every command that uses the network.

use std::net::SocketAddrV4;
use std::num::NonZeroU32;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use ipnet::Ipv4Net;

use super::overwrite::Overwrite;
use super::values;
use crate::experiment::{default_rate, fresh_seed, open_sockets};
use crate::files::blocklist;
use crate::files::nodes_dat::NodesFile;
use crate::net::{AddressFilter, LOOPBACK, PacketFilter, Recorder, UdpDriver};
use crate::store::{Crawl, Provenance, Source, Status, is_database};
use crate::wire::Contact;

const DEMO_SEED: u64 = 1;
/// As many as a nodes.dat holds. Every seed is asked, even outside a zone, and a silent one can
/// pass for a stale node.
const SEEDS_PER_CRAWL: usize = 200;

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Network")]
pub struct NetworkArgs {
    /// Start from the contacts in this nodes.dat, or in an earlier crawl; repeatable
    #[arg(long, value_name = "FILE")]
    pub nodes: Vec<PathBuf>,

    /// Start from the node at this address; repeatable
    #[arg(long, value_name = "IP:PORT")]
    pub bootstrap: Vec<SocketAddrV4>,

    /// Use a generated network; nothing leaves this machine
    #[arg(long, conflicts_with_all = ["nodes", "bootstrap", "only", "bind"])]
    pub demo: bool,

    /// The local address to send from [default: any]
    #[arg(long, value_name = "IP[:PORT]", value_parser = values::local_address)]
    pub bind: Vec<SocketAddrV4>,

    /// Confine all traffic to this range, even a private one; repeatable
    #[arg(long, value_name = "CIDR", value_parser = values::cidr, value_delimiter = ',')]
    pub only: Vec<Ipv4Net>,

    /// Never contact the ranges in this CIDR list or ipfilter.dat; repeatable
    #[arg(long, value_name = "FILE")]
    pub block: Vec<PathBuf>,

    /// The most datagrams to send a second; 0 lifts the cap [default: 300; none on loopback]
    #[arg(long, value_name = "N", value_parser = values::count(0..=u32::MAX))]
    pub rate: Option<u32>,

    /// Write everything sent and received to this new capture file
    #[arg(long, value_name = "FILE")]
    pub pcap: Option<PathBuf>,

    /// Fixes every random choice [default: drawn afresh and recorded; 1 with --demo]
    #[arg(long, value_name = "N")]
    pub seed: Option<u64>,
    #[command(flatten)]
    pub overwrite: Overwrite,
}

impl NetworkArgs {
    /// Call it once: a drawn seed differs each time.
    pub fn choose_seed(&self) -> u64 {
        self.seed.unwrap_or_else(|| if self.demo { DEMO_SEED } else { fresh_seed() })
    }

    pub fn address_filter(&self) -> Result<AddressFilter> {
        let mut blocked = Vec::new();
        for path in &self.block {
            let list = blocklist::read(path)?;
            super::output::warn(&list.warnings);
            blocked.extend(list.ranges);
        }
        Ok(AddressFilter::new(if self.demo { vec![LOOPBACK] } else { self.only.clone() }, blocked))
    }

    /// Call it once: it creates the capture file.
    pub fn packet_filter(&self, address_filter: &AddressFilter) -> Result<PacketFilter> {
        let create = |path: &PathBuf| {
            self.overwrite.check(path)?;
            if path.is_file() {
                std::fs::remove_file(path)
                    .with_context(|| format!("cannot replace {}", path.display()))?;
            }
            Recorder::create(path).with_context(|| format!("cannot create {}", path.display()))
        };
        let packet_filter = PacketFilter::new(
            address_filter.clone(),
            NonZeroU32::new(self.rate.unwrap_or(default_rate(address_filter))),
        );
        Ok(packet_filter.recording_to(self.pcap.as_ref().map(create).transpose()?))
    }

    /// Opens a socket for each `--bind` address, or one on any.
    pub fn open_sockets(&self, address_filter: &AddressFilter) -> Result<Vec<UdpDriver>> {
        let sockets =
            open_sockets(&self.bind, address_filter, &self.packet_filter(address_filter)?);
        if let (Err(_), Some(capture)) = (&sockets, &self.pcap) {
            // It is new and empty, and would bar the next attempt.
            let _ = std::fs::remove_file(capture);
        }
        sockets
    }

    pub fn open_socket(&self, address_filter: &AddressFilter) -> Result<UdpDriver> {
        if self.bind.len() > 1 {
            return Err(super::output::usage("this command takes one --bind address"));
        }
        Ok(self.open_sockets(address_filter)?.remove(0))
    }

    pub fn seed_contacts(&self) -> Result<Vec<Contact>> {
        let mut contacts = Vec::new();
        for path in &self.nodes {
            if path.is_dir() || is_database(path) {
                contacts.extend(seeds_from_crawl(path)?);
                continue;
            }
            let file = NodesFile::read(path)?;
            anyhow::ensure!(file.contacts().len() > 0, "{}: it lists no contacts", path.display());
            contacts.extend(file.contacts());
        }
        Ok(contacts)
    }

    /// Refuses to go on with earlier work under another seed or behind a looser address filter.
    pub fn check_resumable(&self, source: Source, began: &Provenance) -> Result<()> {
        let began_with =
            |flag| began.arguments.iter().any(|argument: &String| argument.starts_with(flag));
        let differences = [
            ("--seed", self.seed.is_some() && self.seed != began.seed),
            ("--only", source != began.source || began_with("--only") && self.only.is_empty()),
            ("--block", began_with("--block") && self.block.is_empty()),
        ];
        refuse_differences(&differences, began)
    }

    /// What to try when nobody answered.
    pub fn likely_causes(&self, all_fenced: bool) -> String {
        if all_fenced {
            return "Every address was fenced off. Private and reserved addresses are contacted \
                    only if --only names their range, and nothing in a --block file is."
                .into();
        }
        let stale = if self.nodes.is_empty() {
            "no KAD node listens at the address given (it needs the UDP port)"
        } else {
            "the nodes.dat is stale: most contacts leave within days, so get a fresh one"
        };
        format!(
            "Likely causes:\n  - {stale}\n  - UDP is blocked by a firewall, a VPN or the network\n  \
             - the nodes that are alive were fenced off by --only or --block"
        )
    }
}

/// Some of the credible nodes that answered an earlier crawl, spread evenly over their IDs.
fn seeds_from_crawl(path: &Path) -> Result<Vec<Contact>> {
    let crawl = Crawl::open(path)?;
    let peers = crawl.peers().iter();
    let credible = peers.filter(|peer| peer.status == Status::Reachable && peer.anomaly.is_none());
    let mut contacts: Vec<_> = credible.map(|peer| peer.contact).collect();
    anyhow::ensure!(!contacts.is_empty(), "{}: that crawl reached no node", path.display());
    contacts.sort_unstable_by_key(|contact| contact.id);
    let wanted = contacts.len().min(SEEDS_PER_CRAWL);
    Ok((0..wanted).map(|rank| contacts[rank * contacts.len() / wanted]).collect())
}

/// Fails at the first flag that is marked as differing from how the work began.
pub fn refuse_differences(flags: &[(&str, bool)], began: &Provenance) -> Result<()> {
    match flags.iter().find(|(_, differs)| *differs) {
        Some((flag, _)) => {
            anyhow::bail!("{flag} differs from how this began: {}", began.arguments.join(" "))
        }
        None => Ok(()),
    }
}

#[cfg(test)]
mod tests {
    use clap::Parser;

    use super::*;
    use crate::crawl::{Event, Outcome, Visit};
    use crate::store::fixture::{contact, info, write};

    #[derive(Parser)]
    struct Command {
        #[command(flatten)]
        network: NetworkArgs,
    }

    /// Peer `n` has an ID that starts with the byte `n / 4`, and only the even ones answered.
    fn seeds_of(peers: u32) -> Result<Vec<Contact>> {
        let events = (0..peers).flat_map(|peer| {
            let outcome = [Outcome::Complete, Outcome::Silent][peer as usize % 2];
            let found = Event::Found(peer, contact(peer, (peer / 4) as u8));
            [found, Event::Visited(Visit::unasked(peer, outcome, 8))]
        });
        let dir = tempfile::tempdir().unwrap();
        write(dir.path(), &info(), &events.collect::<Vec<_>>());
        Command::parse_from(["", "--nodes", dir.path().to_str().unwrap()]).network.seed_contacts()
    }

    #[test]
    fn an_earlier_crawl_gives_nodes_that_answered_from_all_over_its_range() {
        let every_fourth: Vec<_> =
            (0..200).map(|byte| contact(4 * u32::from(byte), byte)).collect();
        assert_eq!(seeds_of(800).unwrap(), every_fourth);
        assert_eq!(seeds_of(3).unwrap(), [contact(0, 0), contact(2, 0)]);
        assert!(seeds_of(0).unwrap_err().to_string().contains("reached no node"));
    }
}
