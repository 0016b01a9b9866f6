//! The files that KAD clients and their users keep.

pub(crate) mod blocklist;
mod disk;
pub(crate) mod escape;
pub(crate) mod geoip;
pub(crate) mod keywords;
pub(crate) mod latency;
pub mod nodes_dat;
pub(crate) mod pseudonym_key;
pub(crate) mod state;
pub(crate) mod text;

pub(crate) use disk::{FolderLock, write_atomically};
