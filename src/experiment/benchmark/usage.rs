//! CPU time and memory, as the system accounts them.

use std::io;
use std::time::Duration;

pub struct Usage {
    /// User and system time.
    pub cpu: Duration,
    pub peak_memory_bytes: u64,
}

pub fn of_process() -> io::Result<Usage> {
    read(false)
}

pub fn of_thread() -> io::Result<Usage> {
    read(true)
}

#[cfg(target_os = "linux")]
fn read(this_thread_only: bool) -> io::Result<Usage> {
    use nix::sys::resource::{UsageWho, getrusage};
    use nix::sys::time::TimeValLike;

    let who = if this_thread_only { UsageWho::RUSAGE_THREAD } else { UsageWho::RUSAGE_SELF };
    let usage = getrusage(who)?;
    let micros = (usage.user_time() + usage.system_time()).num_microseconds();
    Ok(Usage {
        cpu: Duration::from_micros(micros as u64),
        peak_memory_bytes: 1024 * usage.max_rss() as u64,
    })
}

#[cfg(not(target_os = "linux"))]
fn read(_: bool) -> io::Result<Usage> {
    Err(io::ErrorKind::Unsupported.into())
}
