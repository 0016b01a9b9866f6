//! How long a message takes between two nodes, in the event simulator and in the demo network.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use rand::Rng;
use rand_distr::{Distribution, StandardNormal, UnitSphere};

use super::like::Like;
use crate::files::latency::LatencyMatrix;
use crate::kad::population::NodeIndex;
use crate::random::{self, Random};
use crate::store::profile::Profile;

/// What the three constants below give together. It is an assumption, and so is how they share it.
const MEDIAN_MS: f32 = Profile::DEFAULT_ROUND_TRIP_MS as f32;
/// The round trip over a distance of one radius of the sphere.
const RADIUS_MS: f32 = 80.0;
/// What a node's own line adds to each of its round trips is log-normal.
const MEDIAN_ACCESS_MS: f32 = 87.0;
const ACCESS_SIGMA: f32 = 1.35;
/// Nobody measures over a line so slow that most requests time out.
const MAX_CLIENT_ACCESS_MS: f32 = 500.0;
/// An attacker's distance from anyone.
const ATTACKER_MS: f32 = 10.0;
/// Also between hosts in one rack, a reply takes time.
const MIN_MS: f32 = 1.0;

/// Where the round trips of a generated network come from.
#[derive(Clone, Debug)]
pub enum RoundTrips {
    /// The distance between two points on a sphere, plus an access delay at each end. All of it
    /// is multiplied by `scale`.
    Generated { scale: f32 },
    /// Each node is at one of the hosts.
    Measured(Arc<LatencyMatrix>),
}

/// Where a node is. A simulation keeps one for each node, so that a message draws nothing.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Location {
    position: [f32; 3],
    access_ms: f32,
    host: u32,
}

impl Default for RoundTrips {
    fn default() -> Self {
        Self::Generated { scale: 1.0 }
    }
}

impl RoundTrips {
    /// Generated ones, unless there is a file.
    pub fn read(file: Option<&Path>) -> Result<Self> {
        let matrix = file.map(LatencyMatrix::read).transpose()?;
        Ok(matrix.map_or_else(Self::default, |matrix| Self::Measured(Arc::new(matrix))))
    }

    /// Gives generated ones the profile's median.
    pub fn like(self, like: &Like) -> Self {
        match (&self, like.profile()) {
            (Self::Generated { .. }, Some(profile)) => {
                Self::Generated { scale: profile.median_round_trip_ms.value as f32 / MEDIAN_MS }
            }
            _ => self,
        }
    }

    pub fn locate(&self, seed: u64, node: NodeIndex) -> Location {
        self.draw(random::stream(seed, &[8, node.into()]))
    }

    /// Where the client of one run of a measurement is.
    pub fn locate_client(&self, seed: u64, run: u32) -> Location {
        let location = self.draw(random::stream(seed, &[8, u64::MAX, run.into()]));
        Location { access_ms: location.access_ms.min(MAX_CLIENT_ACCESS_MS), ..location }
    }

    fn draw(&self, mut random: Random) -> Location {
        if let Self::Measured(matrix) = self {
            let host = random.random_range(0..matrix.hosts() as u32);
            return Location { host, ..Location::default() };
        }
        let deviation: f32 = StandardNormal.sample(&mut random);
        let access_ms = MEDIAN_ACCESS_MS * (ACCESS_SIGMA * deviation).exp();
        Location { position: UnitSphere.sample(&mut random), access_ms, host: 0 }
    }

    /// The same in both directions.
    #[inline]
    pub fn between(&self, a: &Location, b: &Location) -> Duration {
        duration(match self {
            Self::Generated { scale } => {
                let [x, y, z] = [0, 1, 2].map(|axis| a.position[axis] - b.position[axis]);
                scale * (RADIUS_MS * (x * x + y * y + z * z).sqrt() + (a.access_ms + b.access_ms))
            }
            Self::Measured(matrix) => matrix.ms(a.host as usize, b.host as usize),
        })
    }

    /// An attacker has no access delay, and is near everyone. In a matrix it shares their host.
    pub fn to_attacker(&self, from: &Location) -> Duration {
        match self {
            Self::Generated { scale } => duration(scale * (from.access_ms + ATTACKER_MS)),
            Self::Measured(_) => self.between(from, from),
        }
    }

    /// For results. It tells any two matrices apart.
    pub fn describe(&self) -> String {
        match self {
            Self::Generated { scale } => {
                format!("positions and access delays, with a median of {:.0} ms", scale * MEDIAN_MS)
            }
            Self::Measured(matrix) => matrix.describe(),
        }
    }
}

#[inline]
fn duration(ms: f32) -> Duration {
    Duration::from_micros((1000.0 * ms.max(MIN_MS)) as u64)
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    const MODEL: &RoundTrips = &RoundTrips::Generated { scale: 1.0 };

    fn ms(model: &RoundTrips, a: NodeIndex, b: NodeIndex) -> u128 {
        model.between(&model.locate(1, a), &model.locate(1, b)).as_millis()
    }

    #[test]
    fn nodes_and_clients_see_a_median_of_350_ms_and_a_wide_spread() {
        let of_client = |n| MODEL.between(&MODEL.locate_client(1, n), &MODEL.locate(1, n));
        let nodes: Vec<_> = (0..20_000).map(|n| ms(MODEL, 2 * n, 2 * n + 1)).collect();
        for mut all in [nodes, (0..20_000).map(|n| of_client(n).as_millis()).collect()] {
            all.sort_unstable();
            assert!((338..362).contains(&all[10_000]), "{}", all[10_000]);
            // A log-normal with σ = 0.8 has 976 ms there.
            assert!((750..1150).contains(&all[18_000]), "{}", all[18_000]);
        }
    }

    #[test]
    fn which_of_two_nodes_is_faster_depends_on_who_asks() {
        let disagree = |&n: &u32| {
            let prefers_first = |asker| ms(MODEL, asker, n) < ms(MODEL, asker, n + 1);
            prefers_first(n + 2) != prefers_first(n + 3)
        };
        assert!((0..4000).step_by(4).filter(disagree).count() > 50);
        assert_eq!(ms(MODEL, 3, 4), ms(MODEL, 4, 3));
        assert_ne!(MODEL.locate_client(1, 1), MODEL.locate_client(1, 2));
    }

    #[test]
    fn with_a_matrix_every_round_trip_is_one_of_its_entries() {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, "0 10 20\n10 0 30\n20 30 0").unwrap();
        let model = RoundTrips::read(Some(file.path())).unwrap();
        let seen: BTreeSet<_> = (0..200).map(|n| ms(&model, n, n + 1)).collect();
        assert_eq!(seen, [10, 20, 30].into());
    }
}
