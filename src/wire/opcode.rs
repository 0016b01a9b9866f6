//! The byte that says which message a datagram holds.
//! The values are from eMule's `opcodes.h`.

use std::fmt;

use super::{DecodeError, Message};

/// The opcodes of the protocol's first version, which no current client sends.
const KAD1: [u8; 14] =
    [0x00, 0x08, 0x10, 0x18, 0x20, 0x28, 0x30, 0x32, 0x38, 0x3A, 0x40, 0x42, 0x48, 0x4A];

macro_rules! opcodes {
    ($($variant:ident = $byte:literal, $name:literal;)*) => {
        /// The kind of a [`Message`]. Displays as the name that eMule and Wireshark use.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[repr(u8)]
        #[non_exhaustive]
        pub enum Opcode {
            $(#[doc = concat!("`", $name, "`")] $variant = $byte,)*
        }

        impl Opcode {
            /// The customary name, such as `KADEMLIA2_REQ`.
            pub const fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }
        }

        impl TryFrom<u8> for Opcode {
            type Error = DecodeError;

            #[inline]
            fn try_from(byte: u8) -> Result<Self, DecodeError> {
                match byte {
                    $($byte => Ok(Self::$variant),)*
                    _ if KAD1.contains(&byte) => Err(DecodeError::Kad1),
                    _ => Err(DecodeError::UnknownOpcode),
                }
            }
        }

        impl Message {
            /// Which kind of message this is.
            pub const fn opcode(&self) -> Opcode {
                match self {
                    $(Self::$variant { .. } => Opcode::$variant,)*
                }
            }
        }
    };
}

opcodes! {
    BootstrapReq = 0x01, "KADEMLIA2_BOOTSTRAP_REQ";
    BootstrapRes = 0x09, "KADEMLIA2_BOOTSTRAP_RES";
    HelloReq = 0x11, "KADEMLIA2_HELLO_REQ";
    HelloRes = 0x19, "KADEMLIA2_HELLO_RES";
    Req = 0x21, "KADEMLIA2_REQ";
    HelloResAck = 0x22, "KADEMLIA2_HELLO_RES_ACK";
    Res = 0x29, "KADEMLIA2_RES";
    SearchKeyReq = 0x33, "KADEMLIA2_SEARCH_KEY_REQ";
    SearchSourceReq = 0x34, "KADEMLIA2_SEARCH_SOURCE_REQ";
    SearchNotesReq = 0x35, "KADEMLIA2_SEARCH_NOTES_REQ";
    SearchRes = 0x3B, "KADEMLIA2_SEARCH_RES";
    PublishKeyReq = 0x43, "KADEMLIA2_PUBLISH_KEY_REQ";
    PublishSourceReq = 0x44, "KADEMLIA2_PUBLISH_SOURCE_REQ";
    PublishNotesReq = 0x45, "KADEMLIA2_PUBLISH_NOTES_REQ";
    PublishRes = 0x4B, "KADEMLIA2_PUBLISH_RES";
    PublishResAck = 0x4C, "KADEMLIA2_PUBLISH_RES_ACK";
    FirewalledReq = 0x50, "KADEMLIA_FIREWALLED_REQ";
    FindBuddyReq = 0x51, "KADEMLIA_FINDBUDDY_REQ";
    CallbackReq = 0x52, "KADEMLIA_CALLBACK_REQ";
    Firewalled2Req = 0x53, "KADEMLIA_FIREWALLED2_REQ";
    FirewalledRes = 0x58, "KADEMLIA_FIREWALLED_RES";
    FirewalledAckRes = 0x59, "KADEMLIA_FIREWALLED_ACK_RES";
    FindBuddyRes = 0x5A, "KADEMLIA_FINDBUDDY_RES";
    Ping = 0x60, "KADEMLIA2_PING";
    Pong = 0x61, "KADEMLIA2_PONG";
    FirewallUdp = 0x62, "KADEMLIA2_FIREWALLUDP";
}

impl From<Opcode> for u8 {
    fn from(opcode: Opcode) -> Self {
        opcode as u8
    }
}

impl fmt::Display for Opcode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}
