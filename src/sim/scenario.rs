//! What is simulated: a kind of node, how many there are, and how many of them use its scheme.

use std::sync::Arc;

use serde::Serialize;

use super::crawled::Crawled;
use super::like::Like;
use super::round_trips::RoundTrips;
use super::tables::is_adopter;
use crate::kad::population::NodeIndex;
use crate::kad::{BadName, Design, SchemeName, System};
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
    #[serde(skip)]
    pub setting: StaticSetting,
}

/// The network without churn. The default is the paper's.
#[derive(Clone, Debug, Default)]
pub struct StaticSetting {
    pub like: Like,
    /// Its tables are used, and none are drawn.
    pub crawled: Option<Arc<Crawled>>,
    /// The share of the entries that never answer.
    pub stale: f64,
    pub hop_rule: HopRule,
    /// Each requester uses the scheme, and nobody whom it asks.
    pub is_one_client: bool,
}

impl StaticSetting {
    /// Whether `standard` has the full, uniform buckets that the paper assumes.
    pub fn is_uniform(&self) -> bool {
        self.like == Like::Uniform && self.crawled.is_none()
    }

    pub fn is_the_papers(&self) -> bool {
        self.is_uniform() && self.stale == 0.0 && self.hop_rule == HopRule::Rounds
    }
}

#[derive(
    Clone,
    Copy,
    Debug,
    Default,
    PartialEq,
    Eq,
    Serialize,
    strum::EnumMessage,
    strum::IntoStaticStr,
    strum::VariantArray,
)]
#[strum(serialize_all = "lowercase")]
#[serde(rename_all = "lowercase")]
pub enum HopRule {
    /// The rounds of requests, also those lost to dead contacts
    #[default]
    Rounds,
    /// The shortest chain of replies to the nearest node, at the moment when that is found
    Wire,
    /// The same once eMule's lookup has run its time, as kad-client measure counts
    Measured,
}

impl Scenario {
    /// As in the paper's tables.
    pub fn new(system: System, scheme: Arc<dyn Scheme>, size: u32) -> Result<Self, BadName> {
        Ok(Self::of(Design::new(system, scheme.name().parse()?), scheme, size))
    }

    pub fn built_in(system: System, name: SchemeName, size: u32) -> Self {
        Self::of(Design::new(system, name), selection::named(name), size)
    }

    fn of(design: Design, scheme: Arc<dyn Scheme>, size: u32) -> Self {
        let (round_trips, setting) = Default::default();
        Self { design, scheme, size, deployed: 1.0, round_trips, attackers: 0, setting }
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

    pub fn of(seed: u64, node: NodeIndex, deployed: f64) -> Self {
        if is_adopter(seed, node, deployed) { Self::Adopters } else { Self::Others }
    }
}

/// A value for each group, at `group as usize`.
pub type ByGroup<T> = [T; 2];
