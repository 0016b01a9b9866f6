//! Renders the library's result as the programs would.

use std::path::{Path, PathBuf};
use std::{fmt, io};

use super::Report;
use crate::analyze::comparison::{Compared, Comparison, Gain};

impl Comparison {
    /// Writes `report.html`, and each plot as SVG, PDF and CSV, over any files of those names. Returns
    /// the path of the page.
    ///
    /// # Errors
    ///
    /// If the folder cannot be created or written to.
    pub fn write_report(&self, dir: &Path) -> io::Result<PathBuf> {
        self.report().write(dir).map_err(|error| io::Error::other(format!("{error:#}")))
    }

    fn report(&self) -> Report {
        match &self.0 {
            Compared::Simulated { schemes, provenance } => schemes.report(provenance.clone()),
            Compared::Measured(analysis) => analysis.report(),
        }
    }
}

impl fmt::Display for Comparison {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.report().fmt(f)
    }
}

impl fmt::Display for Gain {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{:.2}%", self.percent)?;
        let Some(ends) = &self.interval else { return Ok(()) };
        write!(f, " ({:.2}% to {:.2}%)", ends.start(), ends.end())
    }
}
