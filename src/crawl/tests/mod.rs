//! The state machines, run against generated networks on the virtual clock.

mod clean;
mod faults;
mod harness;
mod hosts;
mod liars;
mod monitor;
mod own_side;
mod paths;
mod rough;
