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
    /// α is from Defines.h, and β from Opcodes.h.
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kad::DIVERSE;

    #[test]
    fn the_papers_kad_has_buckets_of_ten_alpha_three_and_beta_two() {
        let design = Design::new(System::Kad, DIVERSE);
        assert_eq!(design.to_string(), "KAD diverse, buckets of 10, α = 3, β = 2");
        let json = r#"{"system":"kad","scheme":"diverse","bucket_sizes":[10],"alpha":3,"beta":2}"#;
        assert_eq!(serde_json::to_string(&design).unwrap(), json);
    }
}
