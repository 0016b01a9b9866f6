//! Lists of addresses never to contact, as they are distributed: text or P2B, plain or packed.

mod lines;
mod p2b;

#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::io::Cursor;
use std::ops::RangeInclusive;
use std::path::Path;

use anyhow::{Context, Result, anyhow, ensure};
use zip::ZipArchive;

use self::lines::{Entry, Remark};
use super::disk;
use super::text::{self, TextFile};

/// Room for some seven million lines of ipfilter.dat.
const MAX_SIZE: u64 = 512 << 20;
/// How many characters of a bad line an error quotes.
const QUOTED: usize = 80;

#[derive(Debug, Default)]
pub(crate) struct Blocklist {
    /// In the file's order; they may overlap.
    pub ranges: Vec<RangeInclusive<u32>>,
    /// Name every kind of address that the file holds and that is not blocked as written.
    pub warnings: Vec<String>,
}

/// Reads a list. A line that cannot be read is an error: skipping it would mean contacting
/// someone who asked not to be.
pub(crate) fn read(path: &Path) -> Result<Blocklist> {
    let name = path.display().to_string();
    let bytes = text::read_gunzipped(path, MAX_SIZE).context(name.clone())?;
    let mut list = Blocklist::default();
    if bytes.starts_with(disk::ZIP) {
        list.add_zip(&name, &bytes)
    } else {
        list.add(&name, bytes)
    }?;
    if list.ranges.is_empty() {
        // That is what a failed download or export looks like.
        list.warnings.push(format!("{name} blocks no IPv4 address"));
    }
    Ok(list)
}

impl Blocklist {
    /// Reads every list in the archive.
    fn add_zip(&mut self, name: &str, bytes: &[u8]) -> Result<()> {
        let mut archive = ZipArchive::new(Cursor::new(bytes))
            .with_context(|| format!("{name}: cannot unpack it"))?;
        let mut room = MAX_SIZE;
        for index in 0..archive.len() {
            let file =
                archive.by_index(index).with_context(|| format!("{name}: cannot unpack it"))?;
            let inner = String::from_utf8_lossy(file.name_raw()).into_owned();
            // macOS adds a file of its own beside each one that it packs.
            if file.is_dir() || inner.starts_with("__MACOSX/") {
                continue;
            }
            let name = format!("{name}: {inner}");
            if is_documentation(&inner) {
                self.warnings.push(format!("{name} is not read as a list"));
                continue;
            }
            ensure!(file.size() <= room, "{name}: larger than the limit of {} MiB", MAX_SIZE >> 20);
            let bytes =
                disk::read_all(file, room).with_context(|| format!("{name}: cannot unpack it"))?;
            room -= bytes.len() as u64;
            self.add(&name, bytes)?;
        }
        Ok(())
    }

    fn add(&mut self, name: &str, bytes: Vec<u8>) -> Result<()> {
        // For each remark: how often it applies, and where first.
        let mut remarks: BTreeMap<Remark, (usize, usize)> = BTreeMap::new();
        let mut take = |number: usize, entry: Entry| {
            self.ranges.extend(entry.range);
            if let Some(remark) = entry.remark {
                remarks.entry(remark).or_insert((0, number)).0 += 1;
            }
        };
        let unit = if bytes.starts_with(p2b::MAGIC) {
            for (number, (first, last)) in (1..).zip(p2b::parse(&bytes).context(name.to_owned())?) {
                take(number, Entry::between(first, last));
            }
            "range"
        } else {
            let file = TextFile::from_bytes(bytes).context(name.to_owned())?;
            for (number, line) in file.lines() {
                lines::parse(line, &mut |entry| take(number, entry)).map_err(|fault| {
                    anyhow!("{name}: line {number}: {fault}: {}", quote(line, &file))
                })?;
            }
            "line"
        };
        self.warnings.extend(remarks.into_iter().map(|(remark, (count, first))| match count {
            1 => format!("{name}: {unit} {first}: {remark}"),
            _ => format!("{name}: {unit} {first}, and {} more: {remark}", count - 1),
        }));
        Ok(())
    }
}

fn is_documentation(name: &str) -> bool {
    let name = name.rsplit('/').next().unwrap_or(name).to_lowercase();
    ["readme", "licen", "copying", "changelog"].iter().any(|start| name.starts_with(start))
        || [".nfo", ".url", ".htm", ".html", ".md"].iter().any(|end| name.ends_with(end))
}

/// The start of a line, safe to print. A guessed encoding is named, since it may be the fault.
fn quote(line: &str, file: &TextFile) -> String {
    let start: String = line.chars().take(QUOTED).collect();
    match file.guessed_encoding {
        Some(encoding) => format!("{start:?} (read as {encoding})"),
        None => format!("{start:?}"),
    }
}
