//! The messages of KAD2.

use std::net::Ipv4Addr;

use serde::Serialize;

use super::{Contact, Expression, Tags};
use crate::id::Id;

/// One KAD2 message. Serialises as its fields, with the variant's name under `type`.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(tag = "type", rename_all = "snake_case")]
#[non_exhaustive]
pub enum Message {
    /// Asks a node for its ID and for any contacts.
    BootstrapReq,
    /// Answers [`Message::BootstrapReq`].
    BootstrapRes {
        /// The sender's ID.
        id: Id,
        /// The sender's TCP port.
        tcp_port: u16,
        /// The sender's KAD version.
        version: u8,
        /// Some of its contacts; clients list up to 20.
        contacts: Vec<Contact>,
    },
    /// Introduces the sender, which may enter the receiver's table as a result.
    HelloReq(Hello),
    /// Answers [`Message::HelloReq`].
    HelloRes(Hello),
    /// Proves the sender's address to a node whose [`Message::HelloRes`] asked for that.
    HelloResAck {
        /// The sender's ID.
        id: Id,
        /// Clients send none.
        tags: Tags,
    },
    /// Asks a node for its contacts nearest to a target.
    Req {
        /// How many contacts: 1 to [`Message::MAX_COUNT`].
        count: u8,
        /// The ID that they should be near to.
        target: Id,
        /// The ID of the node asked; a node with another ID stays silent.
        receiver: Id,
    },
    /// Answers [`Message::Req`].
    Res {
        /// The request's target.
        target: Id,
        /// The nearest first.
        contacts: Vec<Contact>,
    },
    /// Asks for the files published under a keyword.
    SearchKeyReq {
        /// The keyword's hash.
        target: Id,
        /// How many results to skip; 15 bits.
        start: u16,
        /// What else a file must satisfy.
        expression: Option<Box<Expression>>,
    },
    /// Asks who shares a file.
    SearchSourceReq {
        /// The file's hash.
        target: Id,
        /// How many results to skip.
        start: u16,
        /// The file's size in bytes, or 0 for any.
        size: u64,
    },
    /// Asks for the comments on a file.
    SearchNotesReq {
        /// The file's hash.
        target: Id,
        /// The file's size in bytes, or 0 for any.
        size: u64,
    },
    /// Answers any of the searches. More may follow; without a match none is sent.
    SearchRes {
        /// The sender's ID.
        id: Id,
        /// The search's target.
        target: Id,
        /// The files, sources or comments found.
        entries: Vec<Entry>,
    },
    /// Stores files under a keyword.
    PublishKeyReq {
        /// The keyword's hash.
        target: Id,
        /// The files.
        entries: Vec<Entry>,
    },
    /// Stores the sender as a source of a file.
    PublishSourceReq {
        /// The file's hash.
        target: Id,
        /// The sender's user hash.
        source: Id,
        /// How to reach the sender.
        tags: Tags,
    },
    /// Stores a comment on a file.
    PublishNotesReq {
        /// The file's hash.
        target: Id,
        /// The author's KAD ID.
        source: Id,
        /// The file's name and size, the rating and the comment.
        tags: Tags,
    },
    /// Answers any of the publishing requests.
    PublishRes {
        /// The request's target.
        target: Id,
        /// How full the sender's index is for that target, in percent.
        load: u8,
        /// Bit 0 asks for a [`Message::PublishResAck`].
        #[serde(skip_serializing_if = "Option::is_none")]
        options: Option<u8>,
    },
    /// Acknowledges a [`Message::PublishRes`].
    PublishResAck,
    /// Asks a node of version 6 or older to try the sender's TCP port.
    FirewalledReq {
        /// The port to try.
        tcp_port: u16,
    },
    /// Asks a node of version 7 or newer to try the sender's TCP port.
    Firewalled2Req {
        /// The port to try.
        tcp_port: u16,
        /// The sender's user hash.
        user_hash: Id,
        /// How the sender takes TCP connections.
        options: u8,
    },
    /// Answers either firewall request.
    FirewalledRes {
        /// The address that the request came from.
        ip: Ipv4Addr,
    },
    /// Says that the TCP port tried was open.
    FirewalledAckRes,
    /// Asks a node to relay for the sender, which is behind a firewall.
    FindBuddyReq {
        /// The sender's ID with every bit inverted.
        target: Id,
        /// The sender's user hash.
        user_hash: Id,
        /// The sender's TCP port.
        tcp_port: u16,
    },
    /// Offers to relay.
    FindBuddyRes {
        /// The request's target.
        target: Id,
        /// The sender's user hash.
        user_hash: Id,
        /// The sender's TCP port.
        tcp_port: u16,
        /// How the sender takes TCP connections; present if the request was obfuscated.
        #[serde(skip_serializing_if = "Option::is_none")]
        options: Option<u8>,
    },
    /// Asks a relay to have the node behind it connect to the sender.
    CallbackReq {
        /// That node's ID with every bit inverted.
        target: Id,
        /// The hash of the file wanted.
        file: Id,
        /// The sender's TCP port.
        tcp_port: u16,
    },
    /// Asks a node which port the sender's datagrams come from.
    Ping,
    /// Answers [`Message::Ping`].
    Pong {
        /// The port that the ping came from.
        udp_port: u16,
    },
    /// Tests whether the receiver gets datagrams that it did not ask for.
    FirewallUdp {
        /// 0 if the test is valid; 1 if the two nodes were already in touch.
        error: u8,
        /// The port that this datagram was sent to.
        udp_port: u16,
    },
}

impl Message {
    /// The most contacts that a [`Message::Req`] can ask for: the field has five bits.
    /// From eMule's `KademliaUDPListener.cpp`.
    pub const MAX_COUNT: u8 = 0x1F;
}

/// Set in the `start` field of a keyword search when an expression follows.
/// From eMule's `KademliaUDPListener.cpp`.
pub(super) const HAS_EXPRESSION: u16 = 0x8000;

// Simulations move millions of messages a second.
const _: () = assert!(size_of::<Message>() <= 64);

/// What a node says about itself in a greeting.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Hello {
    /// The sender's ID.
    pub id: Id,
    /// The sender's TCP port.
    pub tcp_port: u16,
    /// The sender's KAD version.
    pub version: u8,
    /// At most [`UDP_PORT`](super::TagName::UDP_PORT) and
    /// [`HELLO_OPTIONS`](super::TagName::HELLO_OPTIONS), from today's clients.
    pub tags: Tags,
}

/// A file, source or comment, as published or found.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Entry {
    /// A file's hash, a source's user hash or an author's KAD ID.
    pub id: Id,
    /// Its properties.
    pub tags: Tags,
}
