//! PeerGuardian's binary format, P2B. All numbers are big-endian.

pub const MAGIC: &[u8] = b"\xff\xff\xff\xffP2B";

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    #[error("at byte 7: P2B version {0} is unknown")]
    Version(u8),
    #[error("at byte {0}: the P2B list is cut short")]
    CutShort(usize),
    #[error("at byte {0}: data follows the last range of the P2B list")]
    TrailingData(usize),
}

/// The first and the last address of each range, as the file gives them.
pub fn parse(bytes: &[u8]) -> Result<Vec<(u32, u32)>, Error> {
    let mut reader = Reader { bytes, at: MAGIC.len() };
    let mut ranges = Vec::new();
    match reader.take()? {
        // Each range follows its name. The versions differ only in the names' encoding.
        [1 | 2] => {
            while reader.at < bytes.len() {
                reader.skip_name()?;
                ranges.push((reader.number()?, reader.number()?));
            }
        }
        // All names come first, and each range starts with the number of its name.
        [3] => {
            (0..reader.number()?).try_for_each(|_| reader.skip_name())?;
            for _ in 0..reader.number()? {
                reader.number()?;
                ranges.push((reader.number()?, reader.number()?));
            }
        }
        [version] => return Err(Error::Version(version)),
    }
    if reader.at < bytes.len() { Err(Error::TrailingData(reader.at)) } else { Ok(ranges) }
}

struct Reader<'a> {
    bytes: &'a [u8],
    at: usize,
}

impl Reader<'_> {
    fn take<const N: usize>(&mut self) -> Result<[u8; N], Error> {
        let taken = *self.bytes[self.at..].first_chunk().ok_or(Error::CutShort(self.at))?;
        self.at += N;
        Ok(taken)
    }

    fn number(&mut self) -> Result<u32, Error> {
        self.take().map(u32::from_be_bytes)
    }

    fn skip_name(&mut self) -> Result<(), Error> {
        let length = self.bytes[self.at..].iter().position(|&byte| byte == 0);
        self.at += 1 + length.ok_or(Error::CutShort(self.at))?;
        Ok(())
    }
}
