//! What the simulators and the model are asked about: a kind of node.

use std::fmt;

use serde::ser::{Serialize, SerializeMap, Serializer};

use super::{Layout, SchemeName, System};

/// The paper's α and β.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Parallelism {
    pub alpha: u8,
    pub beta: u8,
}

impl Parallelism {
    pub const EMULE: Self = Self { alpha: 3, beta: 2 };
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Design {
    pub system: System,
    /// The system's, possibly with other bucket sizes.
    pub layout: Layout,
    pub scheme: SchemeName,
    pub parallelism: Parallelism,
}

impl Design {
    /// As in the paper's tables.
    pub fn new(system: System, scheme: SchemeName) -> Self {
        Self { system, layout: system.layout(), scheme, parallelism: Parallelism::EMULE }
    }
}

impl fmt::Display for Design {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let sizes: Vec<_> = self.layout.bucket_sizes().iter().map(u8::to_string).collect();
        let Parallelism { alpha, beta } = self.parallelism;
        let (system, scheme, sizes) = (self.system.label(), self.scheme.name(), sizes.join(", "));
        write!(f, "{system} {scheme}, buckets of {sizes}, α = {alpha}, β = {beta}")
    }
}

impl Serialize for Design {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("system", &self.system)?;
        map.serialize_entry("scheme", &self.scheme)?;
        map.serialize_entry("bucket_sizes", self.layout.bucket_sizes())?;
        map.serialize_entry("alpha", &self.parallelism.alpha)?;
        map.serialize_entry("beta", &self.parallelism.beta)?;
        map.end()
    }
}
