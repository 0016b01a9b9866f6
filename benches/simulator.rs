//! The speed of the two simulators. Fails if a target is missed.
//!
//! Needs GNU `time`, and two idle cores.

mod support;

use anyhow::{Context, Result, ensure};
use serde_json::Value;
use support::{Cost, measure};

fn simulate(arguments: &str) -> Result<(Cost, Value)> {
    let command = [env!("CARGO_BIN_EXE_kad-lab"), "simulate", "--json"];
    let (cost, printed) =
        measure(&command.into_iter().chain(arguments.split(' ')).collect::<Vec<_>>(), 1)?;
    println!("{:6.1} s {:6.0} MiB  simulate {arguments}", cost.seconds, cost.mebibytes);
    Ok((cost, serde_json::from_str(&printed)?))
}

fn main() -> Result<()> {
    let mut table_one = 0.0;
    for system in ["mdht", "imdht", "kad"] {
        for scheme in ["standard", "diverse"] {
            table_one += simulate(&format!("--system {system} --scheme {scheme}"))?.0.seconds;
        }
    }
    let (large, _) = simulate("--size 10M")?;
    let (events, result) = simulate("--size 10000 --churn 10000s --runs 1")?;
    let messages =
        result["churn"]["messages_delivered"].as_f64().context("no count of messages")?;
    let rate = messages / events.seconds / 1e6;
    println!("Table I in {table_one:.1} s; {rate:.2} million messages a second on one core");
    ensure!(table_one < 30.0, "Table I took 30 s or more");
    ensure!(large.seconds < 30.0 && large.mebibytes < 1024.0, "ten million nodes cost too much");
    ensure!(rate >= 1.0, "fewer than a million messages a second");
    Ok(())
}
