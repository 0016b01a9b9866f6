//! Where the rows of an export go, and in which format.

use std::fs::File;
use std::io::{self, IsTerminal, Write};
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use parquet::file::reader::{FileReader, SerializedFileReader};
use strum::VariantArray;

use super::overwrite::Overwrite;
use super::{output, values};
use crate::store::export::{self, Format};

#[derive(clap::Args)]
pub struct ExportArgs {
    /// The file format [default: by the extension of --out; csv if there is none]
    #[arg(long, ignore_case = true, value_parser = values::choice::<Format>())]
    format: Option<Format>,

    /// Write to this file instead of standard output
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,

    #[command(flatten)]
    overwrite: Overwrite,
}

impl ExportArgs {
    pub fn format(&self) -> Result<Format> {
        self.format.map_or_else(|| format_named_by(self.out.as_deref()), Ok)
    }

    pub fn deliver(&self, write: impl FnOnce(&mut (dyn Write + Send)) -> Result<()>) -> Result<()> {
        if let Some(path) = &self.out {
            self.overwrite.check_unless(path, |head| is_export(path, head))?;
            return export::save(path, |mut file| write(&mut file));
        }
        ensure!(
            self.format()? != Format::Parquet || !io::stdout().is_terminal(),
            "Parquet is binary; name a file with --out"
        );
        output::to_stdout(|out| write(out))
    }
}

fn format_named_by(path: Option<&Path>) -> Result<Format> {
    let Some(extension) = path.and_then(Path::extension) else { return Ok(Format::Csv) };
    let is_named = |&format: &Format| extension.eq_ignore_ascii_case(<&str>::from(format));
    Format::VARIANTS.iter().copied().find(is_named).ok_or_else(|| {
        output::usage(format!(
            "the extension .{} names no format; use .csv, .jsonl or .parquet, or give --format",
            extension.display()
        ))
    })
}

/// Whether a file that starts like this is an earlier export, which can be made again.
fn is_export(path: &Path, head: &[u8]) -> bool {
    const STARTS: [&str; 6] = [
        "scheme,revision,run,lane,",
        "id,start,end,seconds,",
        "round,start,end,follows_gap,",
        "id,ip,udp_port,",
        "owner,contact,owner_peer,",
        "owner,index,size,",
    ];
    let first_line = String::from_utf8_lossy(head).lines().next().unwrap_or_default().to_owned();
    let columns = match serde_json::from_str::<serde_json::Map<_, _>>(&first_line) {
        Ok(row) => row.keys().cloned().collect::<Vec<_>>().join(","),
        Err(_) => first_line,
    };
    let is_our_parquet = || {
        let file = SerializedFileReader::new(File::open(path).ok()?).ok()?;
        Some(file.metadata().file_metadata().schema().name() == "kadscope")
    };
    STARTS.iter().any(|start| columns.starts_with(start)) || is_our_parquet() == Some(true)
}
