//! The two-byte header, and the zlib compression that it may announce.

use std::borrow::Cow;

use flate2::{Compress, Compression, Decompress, FlushCompress, FlushDecompress, Status};

use super::obfuscation::may_be_obfuscated;
use super::{DecodeError, PACKED, PLAIN};

/// The most bytes that a packed payload may inflate to, which is about where eMule gives up.
/// See its `ClientUDPSocket.cpp`.
pub const MAX_UNPACKED: usize = 256 * 1024;

/// Clients leave a payload of up to this many bytes unpacked (eMule's `KademliaUDPListener.cpp`).
const PACK_ABOVE: usize = 200;

pub(super) struct Header {
    pub packed: bool,
    pub opcode: u8,
}

impl Header {
    /// Separates the header from the payload.
    #[inline]
    pub fn split(datagram: &[u8]) -> Result<(Self, &[u8]), DecodeError> {
        match *datagram {
            [protocol @ (PLAIN | PACKED), opcode, ref payload @ ..] => {
                Ok((Self { packed: protocol == PACKED, opcode }, payload))
            }
            [] | [PLAIN | PACKED] => Err(DecodeError::Truncated),
            _ if may_be_obfuscated(datagram) => Err(DecodeError::Obfuscated),
            _ => Err(DecodeError::NotKad),
        }
    }
}

/// Compresses one plain datagram in place where a client would: if its payload exceeds 200 bytes
/// and gets shorter. It stays plain if it would shrink so far that aMule could not inflate it.
pub fn pack(datagram: &mut Vec<u8>) {
    let [PLAIN, opcode, ref payload @ ..] = datagram[..] else { return };
    if !(PACK_ABOVE + 1..=MAX_UNPACKED).contains(&payload.len()) {
        return;
    }
    // The stream is only of use if it ends within this capacity.
    let mut packed = Vec::with_capacity(datagram.len());
    packed.extend([PACKED, opcode]);
    let mut deflater = Compress::new(Compression::best(), true);
    let status = deflater.compress_vec(payload, &mut packed, FlushCompress::Finish);
    if matches!(status, Ok(Status::StreamEnd))
        && packed.len() < datagram.len()
        && payload.len() <= amule_capacity(packed.len())
    {
        datagram.clone_from(&packed);
    }
}

/// The plain form of a datagram, which is the datagram itself unless it is packed.
pub fn unpack(datagram: &[u8]) -> Result<Cow<'_, [u8]>, DecodeError> {
    let (header, payload) = Header::split(datagram)?;
    if !header.packed {
        return Ok(Cow::Borrowed(datagram));
    }
    let mut plain = vec![PLAIN, header.opcode];
    inflate(payload, &mut plain)?;
    Ok(Cow::Owned(plain))
}

/// The room that aMule sets aside to inflate a datagram of this length.
fn amule_capacity(packed_len: usize) -> usize {
    10 * packed_len + 300
}

/// Appends what `stream` holds to `out`.
pub(super) fn inflate(stream: &[u8], out: &mut Vec<u8>) -> Result<(), DecodeError> {
    let mut inflater = Decompress::new(true);
    let mut room = amule_capacity(stream.len());
    loop {
        // One byte past the limit shows whether the stream exceeds it.
        out.reserve_exact(room.min(MAX_UNPACKED + 1 - inflater.total_out() as usize));
        let unread = &stream[inflater.total_in() as usize..];
        let status = inflater.decompress_vec(unread, out, FlushDecompress::None);
        match status {
            _ if inflater.total_out() as usize > MAX_UNPACKED => return Err(DecodeError::TooLarge),
            Ok(Status::StreamEnd) => return Ok(()),
            Ok(_) if out.len() == out.capacity() => room *= 2,
            _ => return Err(DecodeError::BadPacking),
        }
    }
}
