//! A network of full nodes that come and go, as a discrete-event simulation.

mod attackers;
mod census;
mod churn;
mod directory;
mod engine;
mod observed;
mod prefetch;
mod schedule;
mod session;
mod shard;
mod shared;
mod threads;
mod wheel;

#[cfg(test)]
mod tests;

use std::time::Duration;

pub use self::attackers::HELLO_INTERVAL;
pub use self::churn::{Churn, Sessions};
pub use self::engine::EventSimulator;
pub use self::observed::{Observed, Window};

const WARMUP_WINDOWS: u32 = 12;
const MEASURED_WINDOWS: usize = 4;
/// Longer than any lookup. A window's figures are complete so long after its end.
pub const DRAIN: Duration = Duration::from_secs(50);

/// One network, from its first nodes to the end of the measurement.
#[derive(Debug)]
pub struct ChurnRun {
    /// Those of the warm-up, then those of the measurement.
    pub windows: Vec<Window>,
    pub warmup_windows: usize,
    /// Messages that reached a node, while the network grew as well.
    pub delivered: u64,
    pub has_attackers: bool,
}

impl ChurnRun {
    pub fn warmup(&self) -> Duration {
        self.windows[..self.warmup_windows].last().map_or(Duration::ZERO, |window| window.end)
    }

    pub fn duration(&self) -> Duration {
        self.windows.last().map_or(Duration::ZERO, |window| window.end) - self.warmup()
    }

    pub fn measured(&self) -> &[Window] {
        &self.windows[self.warmup_windows..]
    }
}

/// Follows a simulation, and can stop it.
pub struct Watch<'a> {
    /// Is told each piece of work that is done, in the unit of [`EventSimulator::work`].
    pub progress: &'a (dyn Fn(Duration) + Sync),
    pub should_stop: &'a (dyn Fn() -> bool + Sync),
}

/// Grows a network, warms it up and measures it.
#[cfg(test)]
pub fn simulate_churn(
    scenario: &super::Scenario,
    churn: &Churn,
    seed: u64,
    threads: usize,
) -> ChurnRun {
    let mut simulator = EventSimulator::new(scenario, churn, seed, threads);
    let watch = Watch { progress: &|_| {}, should_stop: &|| false };
    simulator.run_until(churn.warmup + churn.duration + DRAIN, &watch);
    simulator.result(simulator.closed_windows())
}
