//! The speed and memory of the two simulators. Fails if a target is missed.
//!
//! Arguments choose parts: `static`, `speed`, `memory`, and `million`, which runs only if named.
//! Needs GNU `time`, and two idle cores.

mod support;

use std::path::Path;
use std::process::Command;
use std::{env, fs};

use anyhow::{Context, Result, bail, ensure};
use serde_json::Value;
use support::{Cost, measure};

const KAD_LAB: &str = env!("CARGO_BIN_EXE_kad-lab");
const SCRATCH: &str = env!("CARGO_TARGET_TMPDIR");
/// The first release. `KAD_LAB_BASELINE` may name a build of it.
const BASELINE: &str = "bcdae51";
const CHURN: &str = "--churn 10000s --lookup-interval 10m --runs 1";

fn simulate(program: &str, threads: u32, arguments: &str) -> Result<(Cost, Value)> {
    let pool = format!("RAYON_NUM_THREADS={threads}");
    let command = ["env", &pool, program, "simulate", "--json"];
    let (cost, printed) =
        measure(&command.into_iter().chain(arguments.split(' ')).collect::<Vec<_>>(), 1)?;
    let build = if program == KAD_LAB { "today" } else { BASELINE };
    let Cost { seconds, mebibytes } = cost;
    println!("{seconds:6.1} s {mebibytes:6.0} MiB  {build}, {threads} threads: {arguments}");
    Ok((cost, serde_json::from_str(&printed)?))
}

/// Millions of messages a second.
fn rate(program: &str, threads: u32, arguments: &str) -> Result<f64> {
    let (cost, result) = simulate(program, threads, &format!("{CHURN} {arguments}"))?;
    let messages =
        result["churn"]["messages_delivered"].as_f64().context("no count of messages")?;
    let rate = messages / cost.seconds / 1e6;
    println!("{:21}{rate:.2} million messages a second, of {:.0} million", "", messages / 1e6);
    Ok(rate)
}

fn baseline() -> Result<String> {
    if let Ok(program) = env::var("KAD_LAB_BASELINE") {
        return Ok(program);
    }
    let (root, repository) = (format!("{SCRATCH}/{BASELINE}"), env!("CARGO_MANIFEST_DIR"));
    let mut install = Command::new(env!("CARGO"));
    install.args(["install", "kadscope", "--locked", "--bin", "kad-lab", "--rev", BASELINE]);
    install.args(["--git", &format!("file://{repository}"), "--root", &root]);
    ensure!(install.status()?.success(), "cannot build {BASELINE}");
    Ok(format!("{root}/bin/kad-lab"))
}

/// Prints a figure beside its target, and says whether it is met.
fn check(
    what: &str,
    value: f64,
    target: impl std::ops::RangeBounds<f64> + std::fmt::Debug,
) -> bool {
    let is_met = target.contains(&value);
    println!("{what}: {value:.2} (target {target:?}{})", if is_met { "" } else { "; MISSED" });
    is_met
}

fn without_churn() -> Result<bool> {
    let mut table_one = 0.0;
    for system in ["mdht", "imdht", "kad"] {
        for scheme in ["standard", "diverse"] {
            let design = format!("--system {system} --scheme {scheme}");
            table_one += simulate(KAD_LAB, 2, &design)?.0.seconds;
        }
    }
    let mut is_met = check("Table I, seconds", table_one, ..30.0);
    for like in ["uniform", "grown"] {
        let (cost, _) = simulate(KAD_LAB, 2, &format!("--size 10M --like {like}"))?;
        is_met &= check("Ten million nodes, seconds", cost.seconds, ..30.0);
        is_met &= check("Ten million nodes, MiB", cost.mebibytes, ..1024.0);
    }
    Ok(is_met)
}

fn speed() -> Result<bool> {
    let baseline = baseline()?;
    let small = "--size 10000 --warmup 1h --duration 20m";
    let on_one = rate(KAD_LAB, 1, small)? / rate(&baseline, 1, small)?;
    let large = "--size 100000 --warmup 10m --duration 10m";
    let [one, two] = [rate(KAD_LAB, 1, large)?, rate(KAD_LAB, 2, large)?];
    let before = rate(&baseline, 2, large)?;
    Ok(check("10,000 nodes, one thread, over the baseline", on_one, 1.3..)
        & check("100,000 nodes, two threads over one", two / one, 1.6..)
        & check("100,000 nodes, two threads, over the baseline", two / before, 2.5..))
}

/// Its peak memory in kB a node.
fn large_network(size: u32, arguments: &str) -> Result<f64> {
    let (cost, result) = simulate(KAD_LAB, 2, &format!("{CHURN} --size {size} {arguments}"))?;
    // It took too long to throw its figures away.
    let path = Path::new(SCRATCH).join(format!("{size}.json"));
    fs::write(&path, result.to_string())?;
    println!("Its result is in {}", path.display());
    Ok(cost.mebibytes * 1024.0 * 1.024 / f64::from(size))
}

fn memory() -> Result<bool> {
    let each =
        large_network(300_000, "--warmup 30m --duration 30m --scheme diverse --deployed 5%")?;
    Ok(check("300,000 nodes, kB each", each, ..20.0))
}

fn million() -> Result<bool> {
    let each = large_network(1_000_000, "--warmup 15m --duration 15m")?;
    Ok(check("A million nodes, GiB", each * 1e9 / f64::from(1 << 30), ..23.0))
}

fn main() -> Result<()> {
    let mut chosen: Vec<_> = env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    if chosen.is_empty() {
        chosen = ["static", "speed", "memory"].map(String::from).into();
    }
    let mut is_met = true;
    for part in chosen {
        is_met &= match part.as_str() {
            "static" => without_churn()?,
            "speed" => speed()?,
            "memory" => memory()?,
            "million" => million()?,
            _ => bail!("there is no part `{part}`: choose static, speed, memory or million"),
        };
    }
    ensure!(is_met, "a target was missed");
    Ok(())
}
