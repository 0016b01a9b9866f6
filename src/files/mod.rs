//! The files that KAD clients and their users keep.

mod disk;
pub mod nodes_dat;

pub(crate) use disk::write_atomically;
