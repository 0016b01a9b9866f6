//! nodes.dat: the contacts that a client saves on exit and starts from next time.

use std::io;
use std::net::Ipv4Addr;
use std::path::{Path, PathBuf};

use serde::Serialize;

use super::{disk, write_atomically};
use crate::wire::Contact;

/// The largest file that [`NodesFile::read`] takes, in bytes: room for seven million contacts.
pub const MAX_SIZE: u64 = 256 << 20;

/// The contents of a nodes.dat.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct NodesFile {
    /// The version of the format that it was read from: 0 to 3.
    pub version: u32,
    /// Whether it is a list of entry points made for distribution, and so not anyone's table.
    pub bootstrap_edition: bool,
    /// The contacts, in the file's order.
    pub records: Vec<Record>,
}

/// A saved contact. Versions 0 and 1 and the bootstrap edition hold only `contact`; the other
/// fields are then zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Record {
    /// The node.
    #[serde(flatten)]
    pub contact: Contact,
    /// The verify key that the node issued to the file's owner, or 0.
    pub udp_key: u32,
    /// The owner's address at that time; the key is good for no other.
    pub udp_key_ip: Ipv4Addr,
    /// Whether the node had proved its address.
    pub verified: bool,
}

/// Why some bytes are not a nodes.dat.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("at byte {offset}: {cause}")]
pub struct ParseError {
    offset: usize,
    cause: Cause,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
enum Cause {
    #[error("the file is empty")]
    Empty,
    #[error("this is a web page, not a nodes.dat; the download probably failed")]
    WebPage,
    #[error("this is a {0} archive, not a nodes.dat; unpack it first")]
    Archive(&'static str),
    #[error("this is text, not a nodes.dat")]
    Text,
    #[error("the file is cut short inside its header")]
    HeaderCutShort,
    #[error(
        "not a nodes.dat: it starts with no version header, and its size does not fit version 0"
    )]
    Unrecognised,
    #[error("unknown nodes.dat version {0}; versions 0 to 3 can be read")]
    Version(u32),
    #[error("unknown edition {0} of nodes.dat version 3")]
    Edition(u32),
    #[error("the file is cut short inside contact {} of {stated}", whole + 1)]
    CutShort { whole: usize, stated: u32 },
    #[error("the header promises {stated} contacts, but the file ends after {whole}")]
    Overstated { whole: usize, stated: u32 },
    #[error("{extra} more bytes follow the {stated} contacts that the header promises")]
    TrailingBytes { extra: usize, stated: u32 },
}

/// Why a nodes.dat could not be read or written. The message includes the cause.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The system refused, or the file exceeds [`MAX_SIZE`].
    #[error("{}: {cause}", path.display())]
    Io {
        /// The file.
        path: PathBuf,
        /// What went wrong.
        cause: io::Error,
    },
    /// The file is something else, or damaged.
    #[error("{}: {cause}", path.display())]
    Parse {
        /// The file.
        path: PathBuf,
        /// What is wrong with it, and where.
        cause: ParseError,
    },
}

impl NodesFile {
    /// A version 2 file of these contacts, without keys and not marked as verified.
    pub fn from_contacts(contacts: impl IntoIterator<Item = Contact>) -> Self {
        let records = contacts.into_iter().map(Record::from).collect();
        Self { version: 2, bootstrap_edition: false, records }
    }

    /// Reads a file of any version.
    pub fn read(path: &Path) -> Result<Self, Error> {
        let bytes = disk::read_file(path, MAX_SIZE)
            .map_err(|cause| Error::Io { path: path.into(), cause })?;
        Self::parse(&bytes).map_err(|cause| Error::Parse { path: path.into(), cause })
    }

    /// Reads the bytes of a file of any version. Their length must agree with the header.
    pub fn parse(bytes: &[u8]) -> Result<Self, ParseError> {
        let Header { version, bootstrap_edition, count, len } = Header::parse(bytes)?;
        let has_keys = version >= 2 && !bootstrap_edition;
        let record_len = if has_keys { Record::LEN } else { Contact::WIRE_LEN };
        let body = &bytes[len..];
        check_length(body.len(), record_len, count)
            .map_err(|error| ParseError { offset: len + error.offset, ..error })?;

        let mut records: Vec<Record> = if has_keys {
            body.as_chunks().0.iter().map(Record::from_bytes).collect()
        } else {
            body.as_chunks().0.iter().map(|bytes| Contact::from_wire(bytes).into()).collect()
        };
        if version == 0 {
            // There the last byte tells how long the contact has been known, not its version.
            records.iter_mut().for_each(|record| record.contact.version = 0);
        }
        Ok(Self { version, bootstrap_edition, records })
    }

    /// The contacts, in the file's order.
    pub fn contacts(&self) -> impl ExactSizeIterator<Item = Contact> + '_ {
        self.records.iter().map(|record| record.contact)
    }

    /// The records as a file of version 2, which is what clients write.
    pub fn to_bytes(&self) -> Vec<u8> {
        let count = u32::try_from(self.records.len()).unwrap_or(u32::MAX);
        let mut bytes = [0, 2, count].map(u32::to_le_bytes).concat();
        bytes.reserve_exact(self.records.len() * Record::LEN);
        for record in &self.records[..count as usize] {
            bytes.extend(record.contact.to_wire());
            bytes.extend(record.udp_key.to_le_bytes());
            bytes.extend(record.udp_key_ip.octets());
            bytes.push(record.verified.into());
        }
        bytes
    }

    /// Saves [`NodesFile::to_bytes`]. A reader never sees half a file.
    pub fn write(&self, path: &Path) -> Result<(), Error> {
        write_atomically(path, &self.to_bytes())
            .map_err(|cause| Error::Io { path: path.into(), cause })
    }
}

impl Record {
    const LEN: usize = Contact::WIRE_LEN + 9;

    fn from_bytes(bytes: &[u8; Self::LEN]) -> Self {
        let [contact @ .., k0, k1, k2, k3, a, b, c, d, verified] = *bytes;
        Self {
            contact: Contact::from_wire(&contact),
            udp_key: u32::from_le_bytes([k0, k1, k2, k3]),
            udp_key_ip: Ipv4Addr::new(a, b, c, d),
            verified: verified != 0,
        }
    }
}

impl From<Contact> for Record {
    fn from(contact: Contact) -> Self {
        Self { contact, udp_key: 0, udp_key_ip: Ipv4Addr::UNSPECIFIED, verified: false }
    }
}

struct Header {
    version: u32,
    bootstrap_edition: bool,
    count: u32,
    len: usize,
}

impl Header {
    fn parse(bytes: &[u8]) -> Result<Self, ParseError> {
        let error = |offset, cause| Err(ParseError { offset, cause });
        let header = |version, edition, count, len| {
            Ok(Self { version, bootstrap_edition: edition == 1, count, len })
        };
        let words = bytes.as_chunks().0.iter().take(4).map(|&word| u32::from_le_bytes(word));
        match words.collect::<Vec<_>>()[..] {
            [0, version @ (1 | 2), count, ..] => header(version, 0, count, 12),
            [0, 3, edition @ (0 | 1), count] => header(3, edition, count, 16),
            [0, 3, edition, _] => error(8, Cause::Edition(edition)),
            [0, version @ (0 | 4..), ..] => error(4, Cause::Version(version)),
            [0, ..] => error(bytes.len(), Cause::HeaderCutShort),
            // Version 0 starts with its count, so only the length tells it from any other file.
            [count, ..] if check_length(bytes.len() - 4, Contact::WIRE_LEN, count).is_ok() => {
                header(0, 0, count, 4)
            }
            _ => error(0, identify(bytes)),
        }
    }
}

/// Says what was given in place of a nodes.dat.
fn identify(bytes: &[u8]) -> Cause {
    let is_text = |byte: &u8| !byte.is_ascii_control() || byte.is_ascii_whitespace();
    if bytes.is_empty() {
        Cause::Empty
    } else if let Some(kind) = disk::archive_kind(bytes) {
        Cause::Archive(kind)
    } else if disk::is_web_page(bytes) {
        Cause::WebPage
    } else if bytes.iter().take(512).all(is_text) {
        Cause::Text
    } else if bytes.len() < 4 {
        Cause::HeaderCutShort
    } else {
        Cause::Unrecognised
    }
}

/// Checks that `len` bytes are exactly `stated` records. Offsets count from the first record.
fn check_length(len: usize, record_len: usize, stated: u32) -> Result<(), ParseError> {
    let whole = (len / record_len).min(stated as usize);
    let offset = whole * record_len;
    let cause = match (whole == stated as usize, len - offset) {
        (true, 0) => return Ok(()),
        (true, extra) => Cause::TrailingBytes { extra, stated },
        (false, 0) => Cause::Overstated { whole, stated },
        (false, _) => Cause::CutShort { whole, stated },
    };
    Err(ParseError { offset, cause })
}
