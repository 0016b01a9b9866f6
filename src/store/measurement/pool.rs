//! Joins measurements that have the same settings into one.

use std::collections::BTreeSet;
use std::path::Path;

use anyhow::{Context, Result, bail};

use super::{Measurement, Run, Settings};

impl Measurement {
    /// Numbers the runs and lanes of each measurement after those of the one before. So runs pair
    /// only within their measurement, and two machines' addresses are not taken for one.
    pub fn pool(parts: &[(&Path, Self)]) -> Result<Self> {
        let ((first_path, first), rest) = parts.split_first().context("no measurement to pool")?;
        let mut pool = first.clone();
        for (position, (path, part)) in rest.iter().enumerate() {
            if let Some((setting, ours, theirs)) = first.settings.difference(&part.settings) {
                let [first, path] = [first_path, path].map(|path| path.display());
                bail!(
                    "cannot pool: they differ in {setting}. {first} has {ours}; {path} has {theirs}"
                );
            }
            if let Some((earlier, _)) = parts[..=position].iter().find(|it| it.1.shares_a_run(part))
            {
                bail!(
                    "cannot pool: {} and {} hold the same runs, which would narrow the intervals. \
                     One is a copy of the other, or both are demos with one --seed",
                    earlier.display(),
                    path.display()
                );
            }
            let runs = pool.settings.runs;
            pool.settings.runs = runs.checked_add(part.settings.runs).context("too many runs")?;
            let lanes = pool.runs.values().filter_map(|run| run.lane).max().unwrap_or(0);
            for (&(scheme, number), run) in &part.runs {
                let lane = run.lane.map(|lane| lane.saturating_add(lanes));
                pool.runs.insert((scheme, runs + number), Run { lane, ..run.clone() });
            }
            pool.superseded_lookups += part.superseded_lookups;
        }
        Ok(pool)
    }

    /// One seed gives the same IDs on a live network too, but at other times and with other lookups.
    fn shares_a_run(&self, other: &Self) -> bool {
        let is_same = |ours: &Run, theirs: &Run| {
            let same_start = ours.time.is_some() && ours.time == theirs.time;
            let same_lookups =
                ours.lookups.first().is_some_and(|it| Some(it) == theirs.lookups.first());
            ours.id == theirs.id && (same_start || same_lookups)
        };
        self.runs.iter().any(|(key, run)| other.runs.get(key).is_some_and(|it| is_same(run, it)))
    }
}

impl Settings {
    /// The first setting that differs, with both values. The seed and the number of runs may.
    fn difference(&self, other: &Self) -> Option<(&'static str, String, String)> {
        let mut both = self.described().into_iter().zip(other.described());
        let ((setting, ours), (_, theirs)) = both.find(|(ours, theirs)| ours != theirs)?;
        Some((setting, ours, theirs))
    }

    fn described(&self) -> [(&'static str, String); 8] {
        let schemes: BTreeSet<_> = self.schemes.iter().collect();
        let names: Vec<_> = schemes.iter().map(|scheme| scheme.name()).collect();
        let revisions: Vec<_> =
            schemes.iter().map(|&&it| format!("{} {}", it.name(), self.revision(it))).collect();
        let order = if self.side_by_side { "side by side" } else { "in turn" };
        let network = self.network.as_deref().unwrap_or("none");
        [
            ("their source", self.provenance.source.label().into()),
            ("--scheme", names.join(",")),
            ("the schemes' revisions", revisions.join(", ")),
            ("--keywords", format!("{} with digest {}", self.keywords, self.keywords_digest)),
            ("--interval", format!("{} s", self.interval_seconds)),
            ("--warmup", format!("{} s", self.warmup_seconds)),
            ("the number of --bind addresses", format!("the schemes {order}")),
            ("the generated network", format!("\"{network}\"")),
        ]
    }
}
