//! How a bucket chooses its contacts.

use serde::{Deserialize, Serialize};

#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Hash,
    Serialize,
    Deserialize,
    clap::ValueEnum,
)]
#[serde(rename_all = "lowercase")]
pub enum Scheme {
    /// eMule's: whoever comes first
    Standard,
    /// The paper's: a contact for each sub-prefix
    Diverse,
    /// All contacts spread evenly, at every depth
    Balanced,
}

impl Scheme {
    pub fn name(self) -> &'static str {
        match self {
            Self::Standard => "standard",
            Self::Diverse => "diverse",
            Self::Balanced => "balanced",
        }
    }
}
