//! The state machines, run against generated networks on the virtual clock.

mod crawl;
mod crawl_faults;
mod crawl_hosts;
mod crawl_liars;
mod crawl_own_side;
mod crawl_paths;
mod crawl_rough;
mod harness;
