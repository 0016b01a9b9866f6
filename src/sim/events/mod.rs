//! A network of full nodes that come and go, as a discrete-event simulation.

mod attackers;
mod census;
mod churn;
mod engine;
mod observed;
mod wheel;

#[cfg(test)]
mod tests;

use std::time::Duration;

pub use self::attackers::HELLO_INTERVAL;
pub use self::churn::{Churn, Sessions};
use self::engine::EventSimulator;
pub use self::observed::{Observed, Window};
use super::network::{Network, TooLarge};
use super::scenario::Scenario;
use crate::time::Time;

pub const WARMUP_WINDOWS: usize = 12;
pub const MEASURED_WINDOWS: usize = 4;
/// Longer than any lookup.
const DRAIN: Duration = Duration::from_secs(50);

/// One network, from its first nodes to the end of the measurement.
#[derive(Debug)]
pub struct ChurnRun {
    /// Those of the warm-up, then those of the measurement.
    pub windows: Vec<Window>,
    /// Messages that reached a node, while the network grew as well.
    pub delivered: u64,
    pub has_attackers: bool,
}

/// Grows a network, warms it up and measures it. `progress` is told each simulated stretch that
/// is done, from when the network reached its size.
pub fn simulate_churn(
    scenario: &Scenario,
    churn: &Churn,
    seed: u64,
    progress: &dyn Fn(Duration),
) -> Result<ChurnRun, TooLarge> {
    let mut simulator = EventSimulator::new(scenario, churn, seed)?;
    let grown = Time::ZERO + Churn::growth_time(scenario.size);
    simulator.run_until(grown);
    let ends =
        |length: Duration, windows: u32| (1..=windows).map(move |number| length * number / windows);
    let warmup = ends(churn.warmup, WARMUP_WINDOWS as u32);
    let measured = ends(churn.duration, MEASURED_WINDOWS as u32).map(|end| churn.warmup + end);
    for end in warmup.chain(measured) {
        let span = simulator.now..grown + end;
        simulator.windows.push(Window { span, end, online: 0, groups: Default::default() });
        advance(&mut simulator, grown + end, progress);
        simulator.close_window();
    }
    simulator.run_until(simulator.now + DRAIN);
    Ok(ChurnRun {
        windows: simulator.windows,
        delivered: simulator.delivered,
        has_attackers: scenario.attackers > 0,
    })
}

/// Grows and warms up a network, and stops its clock: each node then hands out what it did last.
pub fn grow_network(
    scenario: &Scenario,
    churn: &Churn,
    seed: u64,
    progress: &dyn Fn(Duration),
) -> Result<Network, TooLarge> {
    let mut simulator = EventSimulator::new(scenario, churn, seed)?;
    let grown = Time::ZERO + Churn::growth_time(scenario.size);
    simulator.run_until(grown);
    advance(&mut simulator, grown + churn.warmup, progress);
    Ok(simulator.freeze())
}

fn advance(simulator: &mut EventSimulator, end: Time, progress: &dyn Fn(Duration)) {
    while simulator.now < end {
        let step = (end - simulator.now).min(Duration::from_secs(60));
        simulator.run_until(simulator.now + step);
        progress(step);
    }
}
