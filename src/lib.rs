//! Crawl, measure, replay and simulate eMule's KAD network.
//!
//! Most users want the programs: `kad-crawler`, `kad-client` and `kad-lab`. The library offers the
//! parts that other tools can build on:
//!
//! - [`selection`]: write a neighbour-selection [`Scheme`](selection::Scheme) of your own.
//! - [`experiment`]: compare it with others, by simulation or by measurement.
//! - [`store`]: read a crawl's peers, tables and buckets.
//! - [`kad`]: the diversity degree, and the table layouts.
//! - [`id`]: IDs and their XOR distances.
//! - [`wire`]: every KAD2 [`Message`](wire::Message), with packing, obfuscation and keyword hashes.
//! - [`files::nodes_dat`]: the contacts that clients save.
//!
//! # Example
//!
//! The first step of a keyword lookup: ask the nearest saved contact for nearer ones.
//!
//! ```
//! use kadscope::files::nodes_dat::NodesFile;
//! use kadscope::wire::keyword::Query;
//! use kadscope::wire::obfuscation::{self, Key, VerifyKeys};
//! use kadscope::wire::{self, Message};
//!
//! let saved = NodesFile::read("captures/nodes-capped-200.dat".as_ref())?;
//! let target = Query::parse("debian netinst").ok_or("no keyword")?.target();
//! let nearest = saved.contacts().min_by_key(|contact| contact.id.distance(target));
//! let nearest = nearest.ok_or("no contacts")?;
//!
//! let request = Message::Req { count: 2, target, receiver: nearest.id };
//! let key = Key::NodeId(nearest.id);
//! let mut datagram = Vec::new();
//! wire::encode(&request, &mut datagram);
//! obfuscation::seal(&mut datagram, key, VerifyKeys::default(), rand::random());
//! println!("send {} bytes to {}", datagram.len(), nearest.address());
//!
//! // The receiver undoes the layers.
//! let opened = obfuscation::open(&datagram, key)?;
//! assert_eq!(wire::decode(&opened.datagram)?, request);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

// In the order of the rows in docs/reference/architecture.md: each imports only from earlier rows.
mod error;
pub mod id;
mod machine;
mod prefetch;
mod random;
mod time;

pub mod files;
mod pcap;
pub mod wire;

pub mod kad;

pub mod selection;

mod crawl;
mod model;
mod node;
mod replay;

mod net;
pub mod store;

mod sim;

mod analyze;

pub mod experiment;
mod report;

pub mod cli;

#[cfg(any(test, fuzzing))]
pub mod fuzzing;
