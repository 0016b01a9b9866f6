//! What a generated network resembles, and how its buckets follow a profile.

use std::ops::Range;
use std::path::Path;
use std::sync::{Arc, LazyLock};

use anyhow::{Result, ensure};
use rand::Rng;

use crate::id::{Distance, Id};
use crate::kad::population::{NodeIndex, Population};
use crate::kad::{Region, Shape};
use crate::random::Random;
use crate::store::profile::{Level, Profile, TOP_LEVEL, Weibull};

/// docs/reference/simulator.md has the commands that make it.
static GROWN: LazyLock<Arc<Profile>> = LazyLock::new(|| {
    Arc::new(Profile::parse(include_str!("grown.json")).expect("the built-in profile is valid"))
});

#[derive(Clone, Debug, Default, PartialEq)]
pub enum Like {
    /// The paper's assumption: each bucket is a uniform sample, as full as can be.
    #[default]
    Uniform,
    /// The network that the event simulator grows.
    Grown,
    Profile(Arc<Profile>),
}

impl Like {
    /// `uniform`, `grown`, or the path of a profile.
    pub fn read(choice: &Path) -> Result<Self> {
        Ok(match choice.to_string_lossy().to_lowercase().as_str() {
            "uniform" => Self::Uniform,
            "grown" => Self::Grown,
            _ => {
                let name = choice.display();
                ensure!(choice.exists(), "{name} is not uniform, grown or the path of a profile");
                Self::Profile(Arc::new(Profile::read(choice)?))
            }
        })
    }

    pub fn profile(&self) -> Option<&Arc<Profile>> {
        match self {
            Self::Uniform => None,
            Self::Grown => Some(&GROWN),
            Self::Profile(profile) => Some(profile),
        }
    }

    pub fn stale_share(&self) -> Option<f64> {
        self.profile().map(|profile| profile.stale_share.value)
    }

    /// The size of the network that a user's profile was measured in.
    pub fn size(&self) -> Option<u32> {
        let Self::Profile(profile) = self else { return None };
        profile.size.measured.then_some(profile.size.value)
    }

    pub fn sessions(&self) -> Weibull {
        self.profile().map_or(Weibull::KAD, |profile| profile.sessions.value)
    }

    /// For results. It tells any two profiles apart.
    pub fn describe(&self) -> String {
        match self {
            Self::Uniform => "uniform".into(),
            Self::Grown => format!("the profile grown (checksum {})", GROWN.checksum()),
            Self::Profile(profile) => format!(
                "a profile (from: {}; checksum {}{})",
                profile.source.label(),
                profile.checksum(),
                if profile.levels.value.is_empty() {
                    "; it has no buckets, so uniform"
                } else {
                    ""
                }
            ),
        }
    }
}

/// The buckets of a profile, fitted to a network of one size.
#[derive(Debug)]
pub struct Shapes {
    profile: Arc<Profile>,
    /// For each level of the network, the position of the profile's level that stands for it.
    levels: [usize; 128],
}

impl Shapes {
    /// `None` if the buckets are uniform. `size` counts the nodes that answer.
    pub fn new(like: &Like, size: u32) -> Option<Self> {
        let profile = like.profile().filter(|profile| !profile.levels.value.is_empty())?.clone();
        // Level 4 is used far more than any other. Below it, a bucket depends mostly on how many
        // nodes it can choose from.
        let levels = std::array::from_fn(|level| {
            let nodes = f64::from(size) * 0.5_f64.powi(level as i32);
            let gap = |of: &Level| (of.nodes_per_region.unwrap_or(nodes) / nodes).ln().abs();
            let deeper = profile.levels.value.iter().enumerate().skip(1);
            let nearest = deeper.min_by(|a, b| gap(a.1).total_cmp(&gap(b.1)));
            nearest.filter(|_| level > TOP_LEVEL.into()).map_or(0, |(position, _)| position)
        });
        Some(Self { profile, levels })
    }

    pub fn neighbour_share(&self) -> f64 {
        self.profile.neighbour_share.value
    }

    /// Fills an empty bucket with eligible nodes, in the shape of one of the profile's.
    pub fn fill(
        &self,
        population: &Population,
        (owner, leaf): (Id, Region),
        is_eligible: impl Fn(NodeIndex) -> bool,
        random: &mut Random,
        bucket: &mut Vec<NodeIndex>,
    ) {
        let shapes = &self.profile.levels.value[self.levels[usize::from(leaf.level)]].shapes;
        let shape: &Shape = &shapes[random.random_range(0..shapes.len())];
        let level = u32::from(leaf.level);
        for (offset, bits) in shape.place(random) {
            let point = owner ^ Distance::new(leaf.nearest().get() | offset >> level);
            // One draw for each contact, so that the others stay when a node comes or goes.
            let draw: u32 = random.random();
            let pick = |span: Range<NodeIndex>| {
                let first = span.start + ((u64::from(draw) * span.len() as u64) >> 32) as u32;
                let mut nodes = (first..span.end).chain(span.start..first);
                nodes.find(|node| !bucket.contains(node) && is_eligible(*node))
            };
            // A cluster that is tighter than this network has nodes for takes the nearest.
            let mut subtrees = (level..=(level + bits).min(128)).rev();
            let node = subtrees.find_map(|bits| pick(population.sharing(point, bits)));
            bucket.extend(node);
        }
    }
}
