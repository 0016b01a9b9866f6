//! The state machines, run against generated networks on the virtual clock.

mod crawl;
mod crawl_faults;
mod harness;
