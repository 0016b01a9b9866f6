//! A window on a stream, gzipped or not, that lends out records without copying them.

use std::io::{self, ErrorKind, Read};

use flate2::read::MultiGzDecoder;

/// The longest record or block. Capture tools stop at 256 KiB for a packet.
pub const MAX_BLOCK: usize = 16 << 20;
const WINDOW: usize = 256 << 10;
/// At a damaged place the decoder drops the output of that read, so reads are kept this small.
const GZIP_STEP: usize = 4 << 10;
const GZIP_MAGIC: [u8; 2] = [0x1f, 0x8b];

/// Why a capture cannot be read. In a gzipped file, offsets count unpacked bytes.
#[derive(Debug, thiserror::Error)]
pub enum ReadError {
    #[error(transparent)]
    Open(io::Error),
    #[error("the capture is empty")]
    Empty,
    #[error("not a pcap or pcapng capture: it starts with \"{}\"", .0.escape_ascii())]
    NotACapture(Vec<u8>),
    #[error("at byte {offset}: {cause}")]
    Io { offset: u64, cause: io::Error },
    #[error("at byte {offset}: {cause}")]
    Corrupt { offset: u64, cause: String },
    #[error("at byte {offset}: a block of {length} bytes is over the limit of {} MiB", MAX_BLOCK >> 20)]
    TooLong { offset: u64, length: usize },
    #[error(
        "unsupported link type {0}; Ethernet, Linux cooked, raw IP and BSD loopback can be read"
    )]
    UnsupportedLinkType(String),
    /// No failure: a live pipe has nothing yet, and reading can go on later.
    #[error("no data has arrived yet")]
    Waiting,
}

impl ReadError {
    /// Whether a crash or a full disk can leave a capture like this.
    pub fn is_damage(&self) -> bool {
        match self {
            Self::Empty | Self::Corrupt { .. } | Self::TooLong { .. } => true,
            Self::NotACapture(start) => start.len() < 4 || start.iter().all(|&byte| byte == 0),
            Self::Open(_) | Self::Io { .. } | Self::UnsupportedLinkType(_) | Self::Waiting => false,
        }
    }
}

pub struct Input<'a> {
    source: Box<dyn Read + 'a>,
    window: Vec<u8>,
    start: usize,
    end: usize,
    /// The place of `window[start]` in the stream.
    offset: u64,
    gzipped: bool,
    gzip_is_cut: bool,
}

impl<'a> Input<'a> {
    pub fn new(mut source: impl Read + 'a) -> Result<Self, ReadError> {
        let mut magic = Vec::new();
        while let Err(cause) = source.by_ref().take(2 - magic.len() as u64).read_to_end(&mut magic)
        {
            if cause.kind() != ErrorKind::WouldBlock {
                return Err(ReadError::Io { offset: 0, cause });
            }
        }
        let gzipped = magic == GZIP_MAGIC;
        let stream = io::Cursor::new(magic).chain(source);
        let source: Box<dyn Read> =
            if gzipped { Box::new(MultiGzDecoder::new(stream)) } else { Box::new(stream) };
        let window = vec![0; WINDOW];
        Ok(Self { source, window, start: 0, end: 0, offset: 0, gzipped, gzip_is_cut: false })
    }

    pub fn offset(&self) -> u64 {
        self.offset
    }

    pub fn buffered(&self) -> &[u8] {
        &self.window[self.start..self.end]
    }

    /// The next `length` bytes, or nothing if the stream ends sooner.
    #[inline]
    pub fn peek(&mut self, length: usize) -> Result<Option<&[u8]>, ReadError> {
        if self.end - self.start < length {
            self.refill(length)?;
        }
        Ok(self.buffered().get(..length))
    }

    /// Like `peek`, but moves past the bytes.
    #[inline]
    pub fn take(&mut self, length: usize) -> Result<Option<&[u8]>, ReadError> {
        if self.peek(length)?.is_none() {
            return Ok(None);
        }
        self.start += length;
        self.offset += length as u64;
        Ok(Some(&self.window[self.start - length..self.start]))
    }

    /// Once the stream has ended: where, if that was inside a record or a gzip member.
    pub fn cut_at(&self) -> Option<u64> {
        let left = self.buffered().len() as u64;
        (left > 0 || self.gzip_is_cut).then_some(self.offset + left)
    }

    /// Waits for no more than `length` bytes, so that a live pipe is shown as it arrives.
    #[cold]
    fn refill(&mut self, length: usize) -> Result<(), ReadError> {
        if length > MAX_BLOCK {
            return Err(ReadError::TooLong { offset: self.offset, length });
        }
        self.window.copy_within(self.start..self.end, 0);
        (self.start, self.end) = (0, self.end - self.start);
        if self.window.len() < length {
            // Zeroed lazily, so a length that the file only claims costs nothing.
            let mut wider = vec![0; length];
            wider[..self.end].copy_from_slice(self.buffered());
            self.window = wider;
        }
        while self.end < length && !self.gzip_is_cut {
            let step = if self.gzipped { GZIP_STEP } else { MAX_BLOCK };
            let end = self.window.len().min(self.end + step);
            match self.source.read(&mut self.window[self.end..end]) {
                Ok(0) => break,
                Ok(count) => self.end += count,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) if error.kind() == ErrorKind::UnexpectedEof => self.gzip_is_cut = true,
                Err(error) if error.kind() == ErrorKind::WouldBlock => {
                    return Err(ReadError::Waiting);
                }
                Err(cause) => {
                    let offset = self.offset + self.end as u64;
                    return Err(match cause.kind() {
                        ErrorKind::InvalidInput | ErrorKind::InvalidData if self.gzipped => {
                            ReadError::Corrupt { offset, cause: cause.to_string() }
                        }
                        _ => ReadError::Io { offset, cause },
                    });
                }
            }
        }
        Ok(())
    }
}

/// The byte order of a file or section. Callers check lengths before they read a field.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Order {
    Little,
    Big,
}

impl Order {
    /// The order in which the first four bytes spell `magic`.
    pub fn of(bytes: &[u8], magic: u32) -> Option<Self> {
        [Self::Little, Self::Big].into_iter().find(|order| order.u32(bytes, 0) == magic)
    }

    #[inline]
    pub fn u16(self, bytes: &[u8], at: usize) -> u16 {
        u16::from_le_bytes(self.little_endian(bytes, at))
    }

    #[inline]
    pub fn u32(self, bytes: &[u8], at: usize) -> u32 {
        u32::from_le_bytes(self.little_endian(bytes, at))
    }

    pub fn u64(self, bytes: &[u8], at: usize) -> u64 {
        u64::from_le_bytes(self.little_endian(bytes, at))
    }

    pub fn i64(self, bytes: &[u8], at: usize) -> i64 {
        i64::from_le_bytes(self.little_endian(bytes, at))
    }

    #[inline]
    fn little_endian<const N: usize>(self, bytes: &[u8], at: usize) -> [u8; N] {
        let mut field = [0; N];
        field.copy_from_slice(&bytes[at..at + N]);
        if self == Self::Big {
            field.reverse();
        }
        field
    }
}
