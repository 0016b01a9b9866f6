//! The KAD2 wire format.
//!
//! A datagram has up to three layers. Sending applies [`encode`], then optionally [`pack`] and
//! [`obfuscation::seal`]. Receiving calls [`obfuscation::open`] where needed, then [`decode`],
//! which unpacks by itself.
//!
//! ```
//! use kadscope::wire::{self, Message};
//!
//! let mut datagram = Vec::new();
//! wire::encode(&Message::Pong { udp_port: 4672 }, &mut datagram);
//! assert_eq!(datagram, [0xE4, 0x61, 0x40, 0x12]);
//! assert_eq!(wire::decode(&datagram), Ok(Message::Pong { udp_port: 4672 }));
//! ```

mod contact;
mod decode;
mod encode;
mod error;
mod expression;
pub mod keyword;
mod message;
pub mod obfuscation;
mod opcode;
mod packing;
mod rc4;
mod reader;
mod tag;
mod text;

pub use contact::Contact;
pub use decode::decode;
pub use encode::encode;
pub use error::DecodeError;
pub use expression::{Expression, Relation};
pub use message::{Entry, Hello, Message};
pub use opcode::Opcode;
pub use packing::{MAX_UNPACKED, pack, unpack};
pub use tag::{Tag, TagName, TagValue, Tags};
pub use text::Text;

/// The first byte of a KAD datagram whose payload is not packed (eMule's `opcodes.h`).
const PLAIN: u8 = 0xE4;
/// The first byte of a KAD datagram whose payload is a zlib stream (eMule's `opcodes.h`).
const PACKED: u8 = 0xE5;
