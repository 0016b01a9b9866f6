//! The arguments that say what a generated network is like.

use std::path::PathBuf;
use std::sync::OnceLock;

use anyhow::{Context, Result};
use rand::Rng;

use super::values;
use crate::id::{Distance, Id};
use crate::random;
use crate::sim::Like;
use crate::wire::keyword::Query;

const DEFAULT_PLANTED: u32 = 8;
/// Planted IDs share at least so many bits with their keyword.
const PLANTED_BITS: u32 = 96;

#[derive(Debug, clap::Args)]
pub struct LikeArgs {
    /// The buckets: uniform, grown (as eMule's rules grow them), or as in a profile.json
    /// [default: grown with --demo, otherwise uniform]
    #[arg(long, value_name = "uniform|grown|PROFILE")]
    pub like: Option<PathBuf>,

    /// The share of the listed contacts that never answer [default: the profile's; if uniform, 20%
    /// in the crawler's demos, 32% in the client's, and otherwise 0]
    #[arg(long, value_name = "P", value_parser = values::share)]
    stale: Option<f64>,

    #[arg(skip)]
    read: OnceLock<Like>,
}

impl LikeArgs {
    pub fn is_given(&self) -> bool {
        self.like.is_some() || self.stale.is_some()
    }

    /// The buckets, and the stale share. The first call's `default` holds for later ones, and the
    /// file is read only once, as it may be a pipe.
    pub fn resolve(&self, default: Like, uniform_stale: f64) -> Result<(Like, f64)> {
        if self.read.get().is_none() {
            let _ = self.read.set(self.like.as_deref().map_or(Ok(default), Like::read)?);
        }
        let like = self.read.get().cloned().unwrap_or_default();
        let stale = self.stale.or(like.stale_share()).unwrap_or(uniform_stale);
        Ok((like, stale))
    }
}

/// Nodes that sit around a keyword, as an attacker would place them.
#[derive(Clone, Debug)]
pub struct Planted {
    target: Id,
    count: u32,
}

impl Planted {
    /// `WORD` or `WORD:COUNT`.
    pub fn parse(text: &str) -> Result<Self> {
        let (word, count) = match text.rsplit_once(':') {
            Some((word, count)) => {
                (word, values::count(1..=1000)(count).map_err(anyhow::Error::msg)?)
            }
            None => (text, DEFAULT_PLANTED),
        };
        let query = Query::parse(word).context("a keyword, such as lighthouse or lighthouse:8")?;
        Ok(Self { target: query.target(), count })
    }

    pub fn ids(groups: &[Self], seed: u64) -> Vec<Id> {
        let mut random = random::named(seed, "planted nodes");
        let targets = groups.iter().flat_map(|group| (0..group.count).map(|_| group.target));
        targets
            .map(|target| target ^ Distance::new(random.random::<u128>() >> PLANTED_BITS))
            .collect()
    }
}

/// For `mut_args` in a command that can also use a real network.
pub fn like_only_with_demo(flag: clap::Arg) -> clap::Arg {
    if ["like", "stale"].contains(&flag.get_id().as_str()) { only_with_demo(flag) } else { flag }
}

pub fn only_with_demo(flag: clap::Arg) -> clap::Arg {
    flag.conflicts_with_all(["nodes", "bootstrap"])
}
