//! Nodes by country and by autonomous system.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use serde::Serialize;

use crate::files::geoip::{Country, DatabaseInfo, GeoIp};

/// Flatten it into a result: its keys are those that `--geoip` adds.
#[derive(Debug, Serialize)]
pub struct Geography {
    pub countries: BTreeMap<Country, u64>,
    pub autonomous_systems: BTreeMap<u32, u64>,
    pub geoip: Lookups,
}

#[derive(Debug, Serialize)]
pub struct Lookups {
    pub nodes: u64,
    pub without_country: u64,
    pub without_autonomous_system: u64,
    pub as_names: BTreeMap<u32, String>,
    pub databases: Vec<DatabaseInfo>,
}

impl Geography {
    /// Takes one address for each node.
    pub fn of(geoip: &GeoIp, addresses: impl IntoIterator<Item = Ipv4Addr>) -> Self {
        let (mut countries, mut autonomous_systems) = (BTreeMap::new(), BTreeMap::new());
        let (mut nodes, mut as_names) = (0, BTreeMap::new());
        for ip in addresses {
            nodes += 1;
            if let Some(country) = geoip.country(ip) {
                *countries.entry(country).or_default() += 1;
            }
            if let Some(system) = geoip.autonomous_system(ip) {
                *autonomous_systems.entry(system.number).or_default() += 1;
                if let Some(name) = &system.name {
                    as_names.entry(system.number).or_insert_with(|| name.to_string());
                }
            }
        }
        let geoip = Lookups {
            nodes,
            without_country: nodes - countries.values().sum::<u64>(),
            without_autonomous_system: nodes - autonomous_systems.values().sum::<u64>(),
            as_names,
            databases: geoip.databases().cloned().collect(),
        };
        Self { countries, autonomous_systems, geoip }
    }
}
