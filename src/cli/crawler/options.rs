//! The arguments that add to a crawl's report or exports, or choose how they show addresses.

use std::path::PathBuf;

use anyhow::Result;

use crate::analyze::diversity::Options;
use crate::cli::output;
use crate::files::geoip::GeoIp;
use crate::files::keywords::KeywordList;
use crate::files::pseudonym_key;
use crate::store::export::Addresses;

#[derive(Debug, clap::Args)]
pub struct GeoipArgs {
    /// Look up countries and autonomous systems in this mmdb file or Tor geoip list; repeatable
    #[arg(long, value_name = "FILE", help_heading = None::<&str>)]
    geoip: Vec<PathBuf>,
}

impl GeoipArgs {
    /// Call it before any long work, so that a bad database stops the command at once.
    pub fn load(&self) -> Result<Option<GeoIp>> {
        (!self.geoip.is_empty()).then(|| GeoIp::read(&self.geoip)).transpose()
    }
}

#[derive(Debug, clap::Args)]
pub struct AnalysisArgs {
    #[command(flatten)]
    geoip: GeoipArgs,

    /// Look for IDs placed around these keywords, and name the word
    #[arg(long, value_name = "FILE")]
    keywords: Option<PathBuf>,
}

impl AnalysisArgs {
    pub fn load(&self) -> Result<Options> {
        let mut options = Options { geoip: self.geoip.load()?, ..Options::default() };
        if let Some(path) = &self.keywords {
            let list = KeywordList::read(path)?;
            output::warn(&list.warnings);
            options.keywords = list.keywords;
        }
        Ok(options)
    }
}

#[derive(Debug, clap::Args)]
pub struct AddressArgs {
    /// Give real IP addresses instead of pseudonyms
    #[arg(long)]
    raw_addresses: bool,

    /// Make pseudonyms with the key in this file, so that they match across crawls. A new key is
    /// drawn if the file does not exist [default: the crawl's own key]
    #[arg(long, value_name = "FILE", conflicts_with = "raw_addresses")]
    pseudonym_key: Option<PathBuf>,
}

impl AddressArgs {
    pub fn load(&self) -> Result<Addresses> {
        let Some(path) = &self.pseudonym_key else {
            return Ok(if self.raw_addresses { Addresses::Raw } else { Addresses::Pseudonyms });
        };
        if !path.exists() {
            pseudonym_key::create(path)?;
            output::note(format!(
                "Drew a new pseudonym key into {}. Keep it secret: it undoes the pseudonyms.",
                path.display()
            ));
        }
        pseudonym_key::read(path).map(Addresses::StudyPseudonyms)
    }
}
