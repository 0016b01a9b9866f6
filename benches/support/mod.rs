//! Times programs.

use std::process::Command;
use std::time::Instant;

use anyhow::{Context, Result, ensure};

/// The shortest time and the highest peak of memory in several runs.
pub struct Cost {
    pub seconds: f64,
    pub mebibytes: f64,
}

/// Runs a command, and also returns what it printed.
pub fn measure(command: &[&str], runs: usize) -> Result<(Cost, String)> {
    let (mut cost, mut printed) = (Cost { seconds: f64::INFINITY, mebibytes: 0.0 }, Vec::new());
    for _ in 0..runs {
        let start = Instant::now();
        let output = Command::new("time").args(["-f", "%M"]).args(command).output();
        let output = output.context("cannot run GNU time")?;
        cost.seconds = cost.seconds.min(start.elapsed().as_secs_f64());
        let log = String::from_utf8_lossy(&output.stderr);
        ensure!(output.status.success(), "{} failed: {log}", command[0]);
        let kibibytes: f64 = log.lines().last().unwrap_or_default().parse()?;
        cost.mebibytes = cost.mebibytes.max(kibibytes / 1024.0);
        printed = output.stdout;
    }
    Ok((cost, String::from_utf8(printed)?))
}
