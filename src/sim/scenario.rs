//! What is simulated: a kind of node, how many there are, and how many of them use its scheme.

use std::sync::Arc;

use serde::Serialize;

use super::round_trips::RoundTrips;
use crate::kad::population::NodeIndex;
use crate::kad::{BadName, Design, SchemeName, System};
use crate::random;
use crate::selection::{self, Scheme, Standard};

#[derive(Clone, Debug, Serialize)]
pub struct Scenario {
    #[serde(flatten)]
    pub design: Design,
    /// The one that the design names.
    #[serde(skip)]
    pub scheme: Arc<dyn Scheme>,
    /// Nodes online at a time.
    pub size: u32,
    /// The chance that a node uses the design's scheme, and not `standard`.
    pub deployed: f64,
    /// Only a network with churn has a clock.
    #[serde(skip)]
    pub round_trips: RoundTrips,
    /// With churn, how many of the `size` nodes are attackers.
    #[serde(skip)]
    pub attackers: u32,
}

impl Scenario {
    /// As in the paper's tables.
    pub fn new(system: System, scheme: Arc<dyn Scheme>, size: u32) -> Result<Self, BadName> {
        Ok(Self {
            design: Design::new(system, scheme.name().parse()?),
            scheme,
            size,
            deployed: 1.0,
            round_trips: RoundTrips::Generated,
            attackers: 0,
        })
    }

    pub fn built_in(system: System, name: SchemeName, size: u32) -> Self {
        Self {
            design: Design::new(system, name),
            scheme: selection::named(name),
            size,
            deployed: 1.0,
            round_trips: RoundTrips::Generated,
            attackers: 0,
        }
    }

    pub fn group_of(&self, seed: u64, node: NodeIndex) -> Group {
        let draw = || random::derive(seed, &[11, node.into()]) as f64 / u64::MAX as f64;
        if self.deployed >= 1.0 || draw() < self.deployed { Group::Adopters } else { Group::Others }
    }

    pub fn scheme_of(&self, group: Group) -> Arc<dyn Scheme> {
        match group {
            Group::Adopters => self.scheme.clone(),
            Group::Others => Arc::new(Standard),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Group {
    Adopters,
    Others,
}

impl Group {
    pub const BOTH: [Self; 2] = [Self::Adopters, Self::Others];
}

/// A value for each group, at `group as usize`.
pub type ByGroup<T> = [T; 2];
