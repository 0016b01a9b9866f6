//! Runs a monitor, and stores each round as it ends.

use anyhow::{Context, Result, anyhow};

use crate::crawl::Counts;
use crate::crawl::monitor::{Monitor, RoundResult};
use crate::machine::Driver;
use crate::store::monitor::MonitorWriter;
use crate::time::Time;

/// Drives the monitor for as long as `goes_on` says so. That is called at every turn, with the
/// counts of a round that has just turned out void. A round under way at the end is dropped.
pub fn record_rounds(
    monitor: &mut Monitor,
    driver: &mut dyn Driver,
    writer: &mut MonitorWriter,
    mut goes_on: impl FnMut(&Monitor, Time, Option<Counts>) -> bool,
) -> Result<()> {
    let mut void_round = None;
    while goes_on(monitor, driver.now(), void_round.take()) {
        driver.turn(monitor).context("cannot go on")?;
        match monitor.take_result() {
            Some(RoundResult::Finished(round, changes)) => {
                writer.append(&round, &changes).map_err(|error| {
                    anyhow!("{error:#}\nThe earlier rounds are kept: go on by --resume.")
                })?;
            }
            Some(RoundResult::Void(counts)) => void_round = Some(counts),
            None => {}
        }
    }
    Ok(())
}
