//! Saves the profile of a network beside its report.

use std::path::Path;

use anyhow::{Context, Result};

use crate::cli::output::note;
use crate::cli::overwrite::Overwrite;
use crate::files::write_atomically;
use crate::store::profile::{PROFILE_FILE, Profile};

pub fn save(profile: &Profile, dir: &Path, overwrite: Overwrite) -> Result<()> {
    let path = dir.join(PROFILE_FILE);
    overwrite.check_unless(&path, Profile::starts)?;
    write_atomically(&path, profile.to_json()?.as_bytes())
        .with_context(|| format!("cannot write {}", path.display()))?;
    note(format!("Profile: {}", path.display()));
    Ok(())
}
