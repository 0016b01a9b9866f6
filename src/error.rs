//! The one error type of the library's readers and experiments.

/// Why a crawl could not be read, or an experiment not be run. The message gives all its causes.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Error(String);

impl Error {
    pub(crate) fn new(cause: anyhow::Error) -> Self {
        Self(format!("{cause:#}"))
    }
}
