//! Writes a driver's traffic to a capture file.

use std::fs::File;
use std::io::{self, BufWriter};
use std::net::SocketAddrV4;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::pcap::Writer;
use crate::time::Time;

/// Clones write to the same file, so that clients side by side share one capture.
#[derive(Clone)]
pub struct Recorder(Arc<Mutex<Recording>>);

struct Recording {
    path: PathBuf,
    writer: Writer<BufWriter<File>>,
    failure: Option<io::Error>,
}

impl Recorder {
    /// Refuses a file that exists.
    pub fn create(path: &Path) -> io::Result<Self> {
        let writer = Writer::new(BufWriter::new(File::create_new(path)?))?;
        Ok(Self(Arc::new(Mutex::new(Recording { path: path.into(), writer, failure: None }))))
    }

    fn lock(&self) -> MutexGuard<'_, Recording> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// A failure is reported by the next [`Recorder::flush`].
    pub fn record(&self, now: Time, from: SocketAddrV4, to: SocketAddrV4, datagram: &[u8]) {
        let mut recording = self.lock();
        if let Err(error) = recording.writer.write(now, from, to, datagram) {
            recording.failure = Some(error);
        }
    }

    pub fn flush(&self) -> io::Result<()> {
        let Recording { path, writer, failure } = &mut *self.lock();
        let flushed = failure.take().map_or_else(|| writer.flush(), Err);
        flushed.map_err(|error| {
            io::Error::new(error.kind(), format!("cannot write {}: {error}", path.display()))
        })
    }
}
