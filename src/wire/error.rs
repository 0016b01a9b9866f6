//! Why a datagram could not be read.

/// Why a datagram is not a KAD2 message.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, thiserror::Error)]
#[non_exhaustive]
pub enum DecodeError {
    /// It belongs to ed2k, which shares the port, or to no protocol that we know.
    #[error("not a KAD datagram")]
    NotKad,
    /// It starts with no protocol's byte: obfuscated traffic, or noise, which looks the same.
    #[error("obfuscated, or not a KAD datagram")]
    Obfuscated,
    /// The key tried does not open it.
    #[error("not obfuscated with this key")]
    WrongKey,
    /// It belongs to the protocol's retired first version.
    #[error("a KAD1 message")]
    Kad1,
    /// Neither version of the protocol has this opcode.
    #[error("unknown opcode")]
    UnknownOpcode,
    /// It ends inside a field, or before the end of a list.
    #[error("the message is cut short")]
    Truncated,
    /// Bytes follow a message whose length clients check exactly.
    #[error("bytes follow the end of the message")]
    TrailingBytes,
    /// The packed payload is not a whole zlib stream.
    #[error("the packed payload is damaged")]
    BadPacking,
    /// The packed payload holds more than [`MAX_UNPACKED`](super::MAX_UNPACKED) bytes.
    #[error("the packed payload is too large")]
    TooLarge,
    /// A `KADEMLIA2_REQ` asks for no contacts.
    #[error("the request asks for no contacts")]
    ZeroCount,
    /// A tag has a type whose length is unknown, so that nothing after it can be read.
    #[error("unknown tag type")]
    UnknownTagType,
    /// A search expression has an unknown term, operator or relation.
    #[error("malformed search expression")]
    BadExpression,
    /// A search expression exceeds [`Expression::MAX_DEPTH`](super::Expression::MAX_DEPTH).
    #[error("the search expression is nested too deeply")]
    TooDeep,
}

impl DecodeError {
    /// A name to count dropped datagrams by. It never changes between releases.
    pub const fn reason(self) -> &'static str {
        match self {
            Self::NotKad => "not_kad",
            Self::Obfuscated => "obfuscated",
            Self::WrongKey => "wrong_key",
            Self::Kad1 => "kad1",
            Self::UnknownOpcode => "unknown_opcode",
            Self::Truncated => "truncated",
            Self::TrailingBytes => "trailing_bytes",
            Self::BadPacking => "bad_packing",
            Self::TooLarge => "too_large",
            Self::ZeroCount => "zero_count",
            Self::UnknownTagType => "unknown_tag_type",
            Self::BadExpression => "bad_expression",
            Self::TooDeep => "too_deep",
        }
    }
}
