//! A pipe, read on a thread of its own so that waiting for it can end.

use std::fs::File;
use std::io::{self, Cursor, ErrorKind, Read};
use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::thread;
use std::time::{Duration, Instant};

use super::{is_pipe, is_stdin};

const TICK: Duration = Duration::from_millis(100);
/// Ctrl-C reaches the capture tool too, which then writes out what it still holds.
const GRACE: Duration = Duration::from_millis(500);
const CHUNK: usize = 64 << 10;
const QUEUED_CHUNKS: usize = 16;

/// Like the signal behind it, this is shared by all threads.
static IS_STOPPED: OnceLock<Box<dyn Fn() -> bool + Send + Sync>> = OnceLock::new();

/// Lets Ctrl-C end the pipes among `inputs`, so that what was read is reported. `listen` is called
/// only if there is one: with files alone, Ctrl-C should end the program.
pub fn stop_pipes_when<F: Fn() -> bool + Send + Sync + 'static>(
    inputs: &[PathBuf],
    listen: impl FnOnce() -> io::Result<F>,
) -> io::Result<()> {
    if inputs.iter().any(|path| is_pipe(path)) {
        let is_stopped = listen()?;
        IS_STOPPED.get_or_init(|| Box::new(is_stopped));
    }
    Ok(())
}

/// Whether someone waits for each datagram of a pipe, so that none may be held for long.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Pace {
    Batch,
    Live,
}

/// If it is live, a read that has to wait fails with `WouldBlock` once in every tick.
pub struct Pipe {
    chunks: Receiver<io::Result<Vec<u8>>>,
    current: Cursor<Vec<u8>>,
    pace: Pace,
    next_tick: Instant,
    end: Option<Instant>,
}

impl Pipe {
    /// `-` is standard input. A failure to open shows at the first read.
    pub fn open(path: &Path, pace: Pace) -> io::Result<Self> {
        let (sender, chunks) = mpsc::sync_channel(QUEUED_CHUNKS);
        let path = path.to_owned();
        thread::Builder::new().spawn(move || {
            if let Err(error) = forward(&path, &sender) {
                drop(sender.send(Err(error)));
            }
        })?;
        let (current, next_tick) = (Cursor::default(), Instant::now() + TICK);
        Ok(Self { chunks, current, pace, next_tick, end: None })
    }
}

fn forward(path: &Path, sender: &SyncSender<io::Result<Vec<u8>>>) -> io::Result<()> {
    let mut source: Box<dyn Read> =
        if is_stdin(path) { Box::new(io::stdin()) } else { Box::new(File::open(path)?) };
    let mut buffer = vec![0; CHUNK];
    loop {
        match source.read(&mut buffer) {
            Ok(count) if count == 0 || sender.send(Ok(buffer[..count].to_vec())).is_err() => {
                return Ok(());
            }
            // Whoever made the pipe may have set it not to block.
            Err(error) if error.kind() == ErrorKind::WouldBlock => thread::sleep(TICK / 10),
            Err(error) if error.kind() != ErrorKind::Interrupted => return Err(error),
            _ => {}
        }
    }
}

impl Read for Pipe {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let count = self.current.read(buffer)?;
            if count > 0 || buffer.is_empty() {
                return Ok(count);
            }
            let now = Instant::now();
            if IS_STOPPED.get().is_some_and(|is_stopped| is_stopped())
                && *self.end.get_or_insert(now + GRACE) <= now
            {
                return Ok(0);
            }
            match self.chunks.recv_timeout(self.next_tick.saturating_duration_since(now)) {
                Ok(chunk) => self.current = Cursor::new(chunk?),
                Err(RecvTimeoutError::Disconnected) => return Ok(0),
                Err(RecvTimeoutError::Timeout) => {
                    self.next_tick = Instant::now() + TICK;
                    if self.pace == Pace::Live {
                        return Err(ErrorKind::WouldBlock.into());
                    }
                }
            }
        }
    }
}
