//! The result that the library hands to a program which compares schemes.

use std::ops::RangeInclusive;

use serde::{Serialize, Serializer};

use super::measurement::MeasurementAnalysis;
use super::simulation::SimulatedSchemes;
use crate::store::Provenance;

/// The figures of some schemes, and their gains over each other.
///
/// `Display` gives the tables that the programs print, and `Serialize` their JSON.
#[derive(Debug)]
pub struct Comparison(pub(crate) Compared);

#[derive(Debug, Serialize)]
#[serde(untagged)]
pub(crate) enum Compared {
    Simulated {
        #[serde(flatten)]
        schemes: SimulatedSchemes,
        provenance: Provenance,
    },
    Measured(Box<MeasurementAnalysis>),
}

/// The share of the hops that one scheme saves against another.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Gain {
    /// From the means of the paired runs. Negative if the scheme takes more hops.
    pub percent: f64,
    /// Its 95% interval, which takes at least two runs.
    pub interval: Option<RangeInclusive<f64>>,
}

impl Comparison {
    /// The mean hop count of the scheme with this name, if any of its lookups was answered.
    pub fn mean_hops(&self, scheme: &str) -> Option<f64> {
        match &self.0 {
            Compared::Simulated { schemes, .. } => schemes.mean_hops(scheme.parse().ok()?),
            Compared::Measured(analysis) => analysis.mean_hops(scheme.parse().ok()?),
        }
    }

    /// The gain of one scheme `over` another, by their names. `None` unless both have a mean.
    pub fn gain(&self, scheme: &str, over: &str) -> Option<Gain> {
        let gains: Vec<_> = match &self.0 {
            Compared::Simulated { schemes, .. } => schemes.gains().collect(),
            Compared::Measured(analysis) => analysis.gains().collect(),
        };
        gains.into_iter().find_map(|(a, b, gain)| {
            let (percent, ends) = (gain.percent, gain.interval.map(|it| (it.low, it.high)));
            // The same difference in hops, with the other sign and as a share of the other mean.
            let reversed = |value: f64| -value / (1.0 - percent / 100.0);
            if (a.name(), b.name()) == (scheme, over) {
                Some(Gain { percent, interval: ends.map(|(low, high)| low..=high) })
            } else if (b.name(), a.name()) == (scheme, over) {
                let interval = ends.map(|(low, high)| reversed(high)..=reversed(low));
                Some(Gain { percent: reversed(percent), interval })
            } else {
                None
            }
        })
    }
}

impl Serialize for Comparison {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.0.serialize(serializer)
    }
}
