//! The driver's clock. It runs on while the computer is suspended, so a machine sees a suspend as
//! a jump of its time.

use std::io;

use crate::time::Time;

pub struct Clock {
    origin: Time,
    stopwatch: platform::Stopwatch,
}

impl Clock {
    pub fn start() -> io::Result<Self> {
        Ok(Self { origin: Time::wall_clock(), stopwatch: platform::Stopwatch::start()? })
    }

    pub fn now(&self) -> Time {
        self.origin + self.stopwatch.elapsed()
    }
}

/// `Instant` stands still in a suspend. The boot clock does not, and nobody can set it.
#[cfg(target_os = "linux")]
mod platform {
    use std::time::Duration;

    use nix::time::ClockId;

    pub struct Stopwatch(Duration);

    fn since_boot() -> nix::Result<Duration> {
        ClockId::CLOCK_BOOTTIME.now().map(Duration::from)
    }

    impl Stopwatch {
        pub fn start() -> std::io::Result<Self> {
            Ok(Self(since_boot()?))
        }

        pub fn elapsed(&self) -> Duration {
            // Only a system without this clock fails to read it, and `start` has ruled that out.
            since_boot().unwrap_or_default().saturating_sub(self.0)
        }
    }

    /// The kernel's uptime includes suspends. On a computer that never slept, run this under
    /// `unshare --time --fork --boottime 1000` to tell the two clocks apart.
    #[test]
    fn the_clock_is_the_one_that_includes_suspends() {
        let uptime = || -> f64 {
            let text = std::fs::read_to_string("/proc/uptime").unwrap();
            text.split(' ').next().unwrap().parse().unwrap()
        };
        let (before, read, after) = (uptime(), since_boot().unwrap().as_secs_f64(), uptime());
        // The file is cut to hundredths of a second.
        assert!((before..after + 0.02).contains(&read), "{before} {read} {after}");
    }
}

/// Elsewhere, whatever the wall clock has gained on `Instant` is taken for time spent suspended.
#[cfg(not(target_os = "linux"))]
mod platform {
    use std::cell::Cell;
    use std::time::{Duration, Instant, SystemTime};

    pub struct Stopwatch {
        started: (Instant, SystemTime),
        suspended: Cell<Duration>,
    }

    impl Stopwatch {
        pub fn start() -> std::io::Result<Self> {
            Ok(Self { started: (Instant::now(), SystemTime::now()), suspended: Cell::default() })
        }

        pub fn elapsed(&self) -> Duration {
            let on_the_wall = self.started.1.elapsed().unwrap_or_default();
            let awake = self.started.0.elapsed();
            self.suspended.set(self.suspended.get().max(on_the_wall.saturating_sub(awake)));
            awake + self.suspended.get()
        }
    }
}
