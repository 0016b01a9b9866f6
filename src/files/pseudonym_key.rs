//! The file in which a study keeps one pseudonym key for all its crawls.

use std::io::Write;
use std::path::Path;

use anyhow::{Context, Result, bail};

use super::text::TextFile;
use crate::id::Id;

const MAX_SIZE: u64 = 1 << 20;

pub(crate) fn read(path: &Path) -> Result<[u8; 16]> {
    let file = TextFile::read(path, MAX_SIZE).with_context(|| path.display().to_string())?;
    let mut lines = file.lines().filter(|(_, line)| !line.starts_with('#'));
    // No message quotes the file, since it is a secret.
    let fault = match (lines.next().map(|(at, line)| (at, line.parse::<Id>())), lines.next()) {
        (Some((_, Ok(key))), None) => return Ok(key.get().to_be_bytes()),
        (Some((_, Ok(_))), Some((number, _))) => format!("line {number}: more follows the key"),
        (Some((number, Err(_))), _) => format!("line {number}: this is no key"),
        (None, _) => "it is empty".into(),
    };
    bail!(
        "{}: {fault}. A pseudonym key is 32 hex digits; name a file that does not exist to get one",
        path.display()
    )
}

/// Draws a key into a new file that only its owner can read.
pub(crate) fn create(path: &Path) -> Result<()> {
    let write = || {
        let path = std::path::absolute(path)?;
        let mut draft = tempfile::NamedTempFile::new_in(path.parent().unwrap_or(&path))?;
        writeln!(draft, "{:032x}", rand::random::<u128>())?;
        draft.as_file().sync_all()?;
        match draft.persist_noclobber(&path) {
            // Another export has just made one, and both must use that.
            Err(lost) if lost.error.kind() == std::io::ErrorKind::AlreadyExists => Ok(()),
            result => result.map(drop).map_err(|lost| lost.error),
        }
    };
    write().with_context(|| format!("cannot create {}", path.display()))
}
