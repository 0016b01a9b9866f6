//! The IDs and secrets that the user supplies.

use std::fs::File;
use std::io::Read;
use std::net::{Ipv4Addr, SocketAddrV4};
use std::path::Path;

use anyhow::{Context, Result, ensure};
use hashbrown::HashMap;
use serde::Deserialize;

use super::recent::{RecentList, values};
use crate::files::nodes_dat::{MAX_SIZE, NodesFile, Record};
use crate::files::state::StateDir;
use crate::id::Id;

/// Each host without an address is tried on every datagram that nothing else opens.
const MAX_UNPLACED: usize = 64;

/// What is known before a capture is read. Unlike what is learnt from it, it is never forgotten.
#[derive(Clone, Debug, Default)]
pub struct Keys {
    by_address: HashMap<SocketAddrV4, RecentList<Id>>,
    by_ip: HashMap<Ipv4Addr, RecentList<Id>>,
    unplaced: Vec<Id>,
    secrets: HashMap<Id, u32>,
    /// The verify keys that a node issued to the owners of the files.
    issued: HashMap<Ipv4Addr, RecentList<u32>>,
}

#[derive(Deserialize)]
struct HostsFile {
    hosts: Vec<Host>,
}

#[derive(Deserialize)]
struct Host {
    id: Id,
    ip: Option<Ipv4Addr>,
    udp_port: Option<u16>,
    udp_secret: Option<u32>,
}

impl Keys {
    /// Adds the keys in a nodes.dat, a hosts.json or a client's state folder.
    pub fn read(&mut self, path: &Path) -> Result<()> {
        let added = if path.is_dir() { self.add_folder(path) } else { self.add_file(path) };
        added.with_context(|| format!("cannot take keys from {}", path.display()))
    }

    fn add_folder(&mut self, dir: &Path) -> Result<()> {
        let state = StateDir::peek(dir)?
            .context("the folder holds no preferencesKad.dat, secret.json or nodes.dat")?;
        self.add_records(&state.contacts)?;
        self.add(Host { id: state.id, ip: None, udp_port: None, udp_secret: Some(state.secret) })
    }

    fn add_file(&mut self, path: &Path) -> Result<()> {
        let mut bytes = Vec::new();
        let size = File::open(path)?.take(MAX_SIZE + 1).read_to_end(&mut bytes)?;
        ensure!(size as u64 <= MAX_SIZE, "larger than the limit of {} MiB", MAX_SIZE >> 20);
        let not_nodes = match NodesFile::parse(&bytes) {
            Ok(file) => return self.add_records(&file.records),
            Err(error) => error,
        };
        let (text, ..) = encoding_rs::UTF_8.decode(&bytes);
        ensure!(text.trim_start().starts_with('{'), "not a hosts.json, and {not_nodes}");
        let file: HostsFile = serde_json::from_str(&text)?;
        file.hosts.into_iter().try_for_each(|host| self.add(host))
    }

    fn add_records(&mut self, records: &[Record]) -> Result<()> {
        for &Record { contact, udp_key, .. } in records {
            let (ip, udp_port) = (Some(contact.ip), Some(contact.udp_port));
            self.add(Host { id: contact.id, ip, udp_port, udp_secret: None })?;
            if udp_key != 0 {
                self.issued.entry(contact.ip).or_default().note(udp_key);
            }
        }
        Ok(())
    }

    fn add(&mut self, Host { id, ip, udp_port, udp_secret }: Host) -> Result<()> {
        self.secrets.extend(udp_secret.map(|secret| (id, secret)));
        let Some(ip) = ip else {
            ensure!(self.unplaced.len() < MAX_UNPLACED, "over {MAX_UNPLACED} hosts have no `ip`");
            self.unplaced.push(id);
            return Ok(());
        };
        self.by_ip.entry(ip).or_default().note(id);
        if let Some(port) = udp_port {
            self.by_address.entry(SocketAddrV4::new(ip, port)).or_default().note(id);
        }
        Ok(())
    }

    pub(super) fn lists(&self, address: SocketAddrV4) -> bool {
        self.by_address.contains_key(&address)
    }

    /// The IDs that the node at this address may have, the likeliest first.
    pub(super) fn ids(&self, address: SocketAddrV4) -> impl Iterator<Item = Id> {
        values(self.by_address.get(&address))
            .chain(values(self.by_ip.get(address.ip())))
            .chain(self.unplaced.iter().copied())
    }

    /// The IDs that came with a secret: the user's own nodes, as a rule.
    pub(super) fn own_ids(&self) -> impl Iterator<Item = Id> {
        self.secrets.keys().copied()
    }

    pub(super) fn secret(&self, id: Id) -> Option<u32> {
        self.secrets.get(&id).copied()
    }

    pub(super) fn issued_by(&self, ip: Ipv4Addr) -> impl Iterator<Item = u32> {
        values(self.issued.get(&ip))
    }
}
