//! The arguments that say which kind of node to simulate or model.

use anyhow::Result;
use clap::value_parser;

use crate::cli::output::usage;
use crate::cli::values;
use crate::kad::{Design, Layout, Parallelism, SchemeName, System};

#[derive(Debug, clap::Args)]
pub struct DesignArgs {
    /// The layout of the routing tables
    #[arg(long, ignore_case = true, default_value = "kad", value_parser = values::choice::<System>())]
    system: System,

    /// Other bucket sizes, from the top level down; the last repeats [default: the system's]
    #[arg(long, value_name = "K,K", value_delimiter = ',', value_parser = value_parser!(u8).range(1..))]
    bucket_size: Vec<u8>,

    /// Nodes asked at once
    #[arg(long, value_name = "A", default_value_t = 3, value_parser = value_parser!(u8).range(1..))]
    alpha: u8,

    /// Contacts in a reply; KAD2 has room to ask for 31
    #[arg(long, value_name = "B", default_value_t = 2, value_parser = value_parser!(u8).range(1..=31))]
    beta: u8,
}

impl DesignArgs {
    pub fn design(&self, scheme: SchemeName) -> Result<Design> {
        let Self { system, ref bucket_size, alpha, beta } = *self;
        let layout = match bucket_size.len() {
            0 => system.layout(),
            1..=Layout::SIZED_LEVELS => system.layout().with_bucket_sizes(bucket_size),
            _ => {
                return Err(usage(format!(
                    "--bucket-size takes at most {} sizes",
                    Layout::SIZED_LEVELS
                )));
            }
        };
        Ok(Design { system, layout, scheme, parallelism: Parallelism { alpha, beta } })
    }
}
