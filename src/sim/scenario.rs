//! What is simulated: a kind of node, how many there are, and how many of them use its scheme.

use serde::Serialize;

use super::population::Member;
use crate::node::Design;
use crate::random;
use crate::routing::Scheme;

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Scenario {
    #[serde(flatten)]
    pub design: Design,
    /// Nodes online at a time.
    pub size: u32,
    /// The chance that a node uses the design's scheme, and not `standard`.
    pub deployed: f64,
}

impl Scenario {
    pub fn new(design: Design, size: u32) -> Self {
        Self { design, size, deployed: 1.0 }
    }

    pub fn group_of(&self, seed: u64, member: Member) -> Group {
        let draw = || random::derive(seed, &[11, member.into()]) as f64 / u64::MAX as f64;
        if self.deployed >= 1.0 || draw() < self.deployed { Group::Adopters } else { Group::Others }
    }

    pub fn scheme_of(&self, group: Group) -> Scheme {
        match group {
            Group::Adopters => self.design.scheme,
            Group::Others => Scheme::Standard,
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
