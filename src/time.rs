//! The time that state machines are handed, whether by a real clock, a virtual one or a capture.

use std::ops::{Add, Sub};
use std::time::{Duration, SystemTime};

/// Microseconds since the Unix epoch, or since the start of a simulation.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Time(u64);

impl Time {
    pub const ZERO: Self = Self(0);

    /// Reads the system clock. For drivers only: protocol logic is told the time.
    pub fn wall_clock() -> Self {
        Self::ZERO + SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
    }

    pub fn second(self) -> Second {
        (self.0 / 1_000_000) as Second
    }

    pub fn micros(self) -> u64 {
        self.0
    }

    pub fn since_epoch(self) -> Duration {
        Duration::from_micros(self.0)
    }
}

#[inline]
fn micros(duration: Duration) -> u64 {
    duration.as_secs().saturating_mul(1_000_000).saturating_add(duration.subsec_micros().into())
}

impl Add<Duration> for Time {
    type Output = Time;

    #[inline]
    fn add(self, duration: Duration) -> Time {
        Time(self.0.saturating_add(micros(duration)))
    }
}

/// Stops at the epoch.
impl Sub<Duration> for Time {
    type Output = Time;

    #[inline]
    fn sub(self, duration: Duration) -> Time {
        Time(self.0.saturating_sub(micros(duration)))
    }
}

/// Zero if the other time is later.
impl Sub for Time {
    type Output = Duration;

    #[inline]
    fn sub(self, earlier: Time) -> Duration {
        Duration::from_micros(self.0.saturating_sub(earlier.0))
    }
}

/// A time to the second, in half the room. Lasts until 2106.
pub type Second = u32;
