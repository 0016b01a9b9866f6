//! `kad-lab reproduce`

mod parts;

use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result};
use clap::ValueEnum;
use serde_json::{Map, Value, json};

use self::parts::{Effort, Part, Reproduction};
use crate::cli::output::{self, ReportArgs, note};
use crate::cli::overwrite::Recording;
use crate::cli::values;
use crate::files::write_atomically;
use crate::report::Report;
use crate::store::{Provenance, Source};

const OUT_HELP: &str =
    "Receives the report, its plots and results.json [default: kadscope-reproduce-<time>]";
const EXAMPLES: &str = "\
Examples:
  kad-lab reproduce --quick --out quick    # a few minutes
  kad-lab reproduce --out full             # hours on two cores
  kad-lab reproduce --part table2 --churn-runs 1";

/// Make every table and figure of the paper, beside the paper's values
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES, mut_arg("out", |out| out.help(OUT_HELP)))]
pub struct Args {
    /// Fewer lookups, and smaller and younger networks where there is churn
    #[arg(long)]
    quick: bool,

    /// Make only these parts [default: all]
    #[arg(long, value_name = "P,P", ignore_case = true, value_delimiter = ',')]
    part: Vec<Part>,

    /// Networks for each cell of Table II [default: 3, or 2 with --quick]
    #[arg(long, value_name = "N", value_parser = values::count(1..=1000_u32))]
    churn_runs: Option<u32>,

    /// How long the networks of Table II and Fig. 3 run first [default: 5h to 24h in Table II,
    /// 4h in Fig. 3; 1h with --quick]
    #[arg(long, value_name = "T", value_parser = values::duration)]
    churn_warmup: Option<Duration>,

    /// Fixes every result
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,

    #[command(flatten)]
    output: ReportArgs,
}

pub fn run(args: Args) -> Result<()> {
    let provenance = Provenance::now(Source::Generated, Some(args.seed));
    let ReportArgs { out, json, overwrite } = args.output;
    let dir = out.unwrap_or_else(|| values::fresh_folder("reproduce"));
    let path = dir.join("results.json");
    if !repeats(&path, &provenance) {
        overwrite.check(&path)?;
    }
    let folder = overwrite.report_folder(&dir, Some(Recording::Reproduction))?.create()?;
    let mut effort = if args.quick { Effort::QUICK } else { Effort::FULL };
    effort.churn_runs = args.churn_runs.unwrap_or(effort.churn_runs);
    effort.churn_warmup = args.churn_warmup.or(effort.churn_warmup);
    let reproduction = Reproduction { effort, seed: args.seed, provenance: provenance.clone() };

    let mut report = Report::of("The paper reproduced", provenance.clone(), Vec::new());
    report.sources.clear();
    let mut data = Map::new();
    for &part in Part::value_variants() {
        if !args.part.is_empty() && !args.part.contains(&part) {
            continue;
        }
        note(format!("Making {}.", part.name()));
        let (sections, figures) = reproduction.make(part)?;
        report.sources.extend(part.sources());
        for mut section in sections {
            section.source = part.sources().first().copied();
            report.sections.push(section);
        }
        data.insert(part.name(), figures);
        let source = Source::combined(report.sources.iter().copied());
        data.insert("provenance".into(), json!(Provenance { source, ..provenance.clone() }));
        // An interrupted run keeps the parts that are done.
        write_atomically(&path, &serde_json::to_vec_pretty(&data)?)
            .with_context(|| format!("cannot write {}", path.display()))?;
        folder.write(&report)?;
    }
    output::deliver(&report, &data, json, Some(&folder))
}

/// Whether these results came from the same command line and version, and so will come again.
fn repeats(results: &Path, run: &Provenance) -> bool {
    let earlier = std::fs::read(results).ok().and_then(|bytes| serde_json::from_slice(&bytes).ok());
    earlier.is_some_and(|earlier: Value| {
        let earlier = &earlier["provenance"];
        earlier["arguments"] == json!(run.arguments) && earlier["version"] == json!(run.version)
    })
}
