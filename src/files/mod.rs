//! The files that KAD clients and their users keep.

pub(crate) mod blocklist;
mod disk;
pub mod nodes_dat;
pub(crate) mod text;

pub(crate) use disk::write_atomically;
