//! Finds the lookups of a measurement's log in its capture.

use foldhash::HashMap;
use serde::Serialize;

use crate::analyze::measurement::MeasurementAnalysis;
use crate::analyze::wording::{count, counted};
use crate::kad::{LookupRecord, SchemeName};
use crate::node::measure::Exclusion;
use crate::replay::Rebuilt;
use crate::store::{Measurement, Run};
use crate::time::Time;

/// How far a lookup's first captured request may be from its logged start, in seconds. The same
/// keyword comes up again only in another run, which is at least 15 s later.
const SAME_START: f64 = 7.0;

/// What only the log can tell of a lookup.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Logged {
    pub scheme: SchemeName,
    pub run: u32,
    pub excluded: Option<Exclusion>,
}

/// A measurement's result, with the hop counts taken from its capture.
#[derive(Debug, Serialize)]
pub struct Replayed {
    /// Lookups that count in the log, and whose route the capture shows.
    pub found: u64,
    pub missing: u64,
    /// Found, but with another hop count than was logged.
    pub differing: u64,
    #[serde(flatten)]
    pub analysis: MeasurementAnalysis,
}

impl Replayed {
    /// Also returns what the log says of each rebuilt lookup.
    pub fn of(rebuilt: &[Rebuilt], log: &Measurement) -> (Self, Vec<Option<Logged>>) {
        let mut by_target = HashMap::<_, Vec<usize>>::default();
        for (at, lookup) in rebuilt.iter().enumerate() {
            by_target.entry(lookup.trace.target()).or_default().push(at);
        }
        let mut labels = vec![None; rebuilt.len()];
        let mut measurement = log.clone();
        let (mut found, mut missing, mut differing) = (0, 0, 0);
        for (&(scheme, number), run) in &mut measurement.runs {
            let mut claim = |run: &Run, logged: &LookupRecord, excluded| {
                let free =
                    by_target.get(&logged.target)?.iter().filter(|&&at| labels[at].is_none());
                let offsets = free.filter_map(|&at| Some((at, offset(&rebuilt[at], run, logged)?)));
                let (at, _) = offsets.min_by(|a, b| a.1.total_cmp(&b.1))?;
                labels[at] = Some(Logged { scheme, run: number, excluded });
                Some(&rebuilt[at])
            };
            for (reason, logged) in &run.excluded {
                claim(run, logged, Some(*reason));
            }
            for logged in std::mem::take(&mut run.lookups) {
                let seen = match claim(run, &logged, None).filter(|seen| !seen.is_broken()) {
                    Some(seen) => LookupRecord::of(&seen.trace, Time::ZERO),
                    // With nobody to ask, it left nothing to capture.
                    None if logged.messages == 0 => logged.clone(),
                    None => {
                        missing += 1;
                        continue;
                    }
                };
                found += 1;
                differing += u64::from(seen.hops != logged.hops);
                let LookupRecord { seconds, keyword, held, .. } = logged;
                run.lookups.push(LookupRecord { seconds, keyword, held, ..seen });
            }
            // Those that the capture lacks were not interrupted.
            let unlogged = log.runs[&(scheme, number)].unlogged();
            let logged = (run.lookups.len() + run.excluded.len()) as u64;
            run.samples.last_mut().into_iter().for_each(|last| last.begun = logged + unlogged);
        }
        let analysis = MeasurementAnalysis::of(&measurement);
        (Self { found, missing, differing, analysis }, labels)
    }

    pub fn warning(&self) -> Option<String> {
        (self.missing + self.differing > 0).then(|| {
            format!(
                "of the log's {}, the capture lacks {} and gives another hop count for {}. The \
                 measurement's own report is the one to trust.",
                counted(self.found + self.missing, "lookup"),
                count(self.missing),
                count(self.differing),
            )
        })
    }
}

/// How far from the logged lookup's start this one began, if it can be the same.
fn offset(seen: &Rebuilt, run: &Run, logged: &LookupRecord) -> Option<f64> {
    let Some(start) = run.time else {
        // A log of version 1 has no times of day, so the ID must tell.
        return (seen.client.id == run.id && seen.is_whole).then_some(0.0);
    };
    let offset = (seen.trace.started().since_epoch().as_secs_f64() - start - logged.seconds).abs();
    let is_own = seen.client.id.is_none() || seen.client.id == run.id;
    // A capture from another machine has another clock, so a known ID is enough.
    (is_own && (offset <= SAME_START || seen.client.id.is_some() && seen.is_whole))
        .then_some(offset)
}
