//! What a monitor saw: the size over time, arrivals and departures, and session lengths.

mod sessions;
mod survival;

#[cfg(test)]
mod tests;

use std::path::Path;
use std::time::UNIX_EPOCH;

use anyhow::{Result, ensure};
use foldhash::HashMap;
use serde::Serialize;

use self::sessions::SessionTally;
pub use self::sessions::{CurvePoint, Sessions};
use super::geography::Geography;
use super::stats::quantile;
use super::wording::{counted, percent};
use crate::crawl::monitor::Round;
use crate::files::geoip::GeoIp;
use crate::store::monitor::{MonitorInfo, MonitorReader};
use crate::store::profile::{Profile, Weibull};
use crate::store::{Provenance, Source};
use crate::time::Time;

/// A week then has a period for each hour.
const MAX_PERIODS: usize = 168;
/// Nodes leave independently, so half of this many do not leave at once.
const CROWD: u32 = 20;
/// In shares of the sessions: what a reader would notice in the plot.
const POOR_FIT: f64 = 0.05;
/// Beyond this share of short sessions, the median rests on the fit more than on the data.
const MANY_SHORT: f64 = 0.25;

#[derive(Debug, Serialize)]
pub struct MonitorAnalysis {
    pub provenance: Provenance,
    /// How the monitor began.
    pub monitor: MonitorInfo,
    pub rounds: usize,
    /// When the first round began, and the last ended.
    pub start: String,
    pub end: String,
    pub seconds: f64,
    /// The median time from one round to the next. `None` until two have followed each other.
    pub resolution_seconds: Option<f64>,
    pub gaps: Vec<Gap>,
    pub requests: u64,
    /// The zone's share of the ID space.
    pub coverage: f64,
    pub online: Online,
    pub distinct_ids: u64,
    pub arrivals: u64,
    pub departures: u64,
    pub arrivals_per_hour: Option<f64>,
    pub departures_per_hour: Option<f64>,
    pub sessions: Sessions,
    pub timeline: Vec<Period>,
    /// Of each ID, at its latest address.
    #[serde(flatten)]
    pub geography: Option<Geography>,
    pub warnings: Vec<String>,
}

/// A time without rounds.
#[derive(Clone, Debug, Serialize)]
pub struct Gap {
    pub start: String,
    pub seconds: f64,
}

/// The IDs that answered in a round.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Online {
    pub mean: f64,
    pub min: u32,
    pub max: u32,
    /// The mean number of further IDs that could not be judged.
    pub unjudged: f64,
}

/// Some rounds in a row, with no gap among them.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Period {
    /// Its middle, from the start of the first round.
    pub seconds: f64,
    pub follows_gap: bool,
    pub online: f64,
    pub arrivals_per_hour: Option<f64>,
    pub departures_per_hour: Option<f64>,
}

impl MonitorAnalysis {
    /// It has the size and the sessions. Rounds keep no tables, so all else is a default.
    pub fn profile(&self) -> Profile {
        let mut profile = Profile::new(&self.provenance);
        let size = (self.online.mean / self.coverage).min(1e9).round() as u32;
        profile.size.measure(Some(size).filter(|&size| size > 0));
        let fit = self
            .sessions
            .weibull
            .map(|it| Weibull { shape: it.shape, scale_seconds: it.scale_seconds });
        profile.sessions.measure(fit.filter(|fit| {
            Weibull::SHAPES.contains(&fit.shape) && Weibull::SCALES.contains(&fit.scale_seconds)
        }));
        profile
    }

    /// Reads a monitor's folder or database, which may be in use.
    pub fn of(path: &Path, geoip: Option<&GeoIp>) -> Result<Self> {
        let reader = MonitorReader::open(path)?;
        let (info, rounds) = (reader.info(), reader.rounds());
        ensure!(!rounds.is_empty(), "the monitor {} has not finished a round yet", path.display());
        let (start, end) = (rounds[0].start, rounds[rounds.len() - 1].end);
        let resolution = resolution(rounds);
        // Without a resolution no arrival was seen, and any unit will do.
        let mut tally = SessionTally::new(rounds, resolution.unwrap_or(1.0));
        let mut addresses = HashMap::default();
        reader.for_each_session(|session| {
            tally.add(session);
            addresses.insert(session.contact.id, session.contact.ip);
            Ok(())
        })?;
        let total =
            |of: fn(&Round) -> Option<u32>| rounds.iter().filter_map(of).map(u64::from).sum();
        let sizes = || rounds.iter().map(|round| round.online);
        let whole = Period::of(rounds, rounds);
        let mut analysis = Self {
            provenance: Provenance::now(info.provenance.source, None).masked(),
            monitor: MonitorInfo { provenance: info.provenance.masked(), ..info.clone() },
            rounds: rounds.len(),
            start: timestamp(start),
            end: timestamp(end),
            seconds: (end - start).as_secs_f64(),
            resolution_seconds: resolution,
            gaps: rounds.array_windows().filter_map(Gap::between).collect(),
            requests: total(|round| Some(round.requests)),
            coverage: reader.zone().share(),
            online: Online {
                mean: whole.online,
                min: sizes().min().unwrap_or(0),
                max: sizes().max().unwrap_or(0),
                unjudged: total(|round| Some(round.unjudged)) as f64 / rounds.len() as f64,
            },
            distinct_ids: addresses.len() as u64,
            arrivals: total(|round| round.arrivals),
            departures: total(|round| round.departures),
            arrivals_per_hour: whole.arrivals_per_hour,
            departures_per_hour: whole.departures_per_hour,
            sessions: tally.finish(),
            timeline: rounds
                .chunk_by(|_, next| !next.follows_gap)
                .flat_map(|unbroken| unbroken.chunks(rounds.len().div_ceil(MAX_PERIODS)))
                .map(|part| Period::of(part, rounds))
                .collect(),
            geography: geoip.map(|geoip| Geography::of(geoip, addresses.into_values())),
            warnings: Vec::new(),
        };
        analysis.warnings = analysis.find_warnings(rounds);
        Ok(analysis)
    }

    fn find_warnings(&self, rounds: &[Round]) -> Vec<String> {
        let mut warnings = Vec::new();
        if self.provenance.source != Source::Live {
            warnings.push("This network is not live KAD, and says nothing about it.".to_owned());
        }
        let is_exodus = |[before, round]: &&[Round; 2]| {
            before.online >= CROWD && round.departures > Some(before.online / 2)
        };
        let exoduses: Vec<_> = rounds.array_windows().filter(is_exodus).collect();
        if let Some([_, first]) = exoduses.first() {
            warnings.push(format!(
                "In {}, first at {}, over half of the nodes fell silent at once. They count as \
                 departures, but the rounds may be too far apart, or a part of the Internet may \
                 have been out of reach.",
                counted(exoduses.len() as u64, "round"),
                timestamp(first.start)
            ));
        }
        let Sessions { count, unknown_start, median_seconds, .. } = self.sessions;
        let Some(fit) = self.sessions.weibull else {
            warnings.push(format!(
                "There is no Weibull fit, and so no median of all sessions. That takes {} sessions \
                 of varied length, two rounds or more, whose start and end were both seen.",
                survival::MIN_ENDED
            ));
            return warnings;
        };
        // Kolmogorov's 99% bound on what chance does to a curve.
        let noise = 1.63 / ((count - unknown_start) as f64).sqrt();
        if let Some(deviation) = fit.max_deviation.filter(|&it| it > POOR_FIT.max(noise)) {
            warnings.push(format!(
                "These sessions are not Weibull: the fit misses the curve by up to {} of them. \
                 Trust only the median of the sessions seen.",
                percent(deviation)
            ));
        }
        if fit.short_share > MANY_SHORT {
            warnings.push(format!(
                "By the fit, {} of all sessions are too short for these rounds, so the figures for \
                 all sessions rest on it heavily. Use a shorter --every, or a smaller --zone.",
                percent(fit.short_share)
            ));
        } else if median_seconds.is_none() {
            warnings.push("Most sessions outlast the watch, so their median is unknown.".into());
        }
        warnings
    }
}

impl Gap {
    fn between([before, after]: &[Round; 2]) -> Option<Self> {
        let seconds = (after.start - before.end).as_secs_f64();
        after.follows_gap.then(|| Self { start: timestamp(before.end), seconds })
    }
}

impl Period {
    /// `part` is not empty, and lies in `all`.
    fn of(part: &[Round], all: &[Round]) -> Self {
        let mean =
            |of: &dyn Fn(&Round) -> f64| part.iter().map(of).sum::<f64>() / part.len() as f64;
        // Only the time in which such changes could be seen counts.
        let per_hour = |of: fn(&Round) -> Option<u32>| {
            let observed = part.iter().filter_map(|round| {
                let before = all[round.number.checked_sub(1)? as usize];
                Some((f64::from(of(round)?), (round.start - before.start).as_secs_f64()))
            });
            let (changes, seconds) = observed.reduce(|a, b| (a.0 + b.0, a.1 + b.1))?;
            Some(changes * 3600.0 / seconds)
        };
        Self {
            seconds: mean(&|round| (round.start - all[0].start).as_secs_f64()),
            follows_gap: part[0].follows_gap,
            online: mean(&|round| round.online.into()),
            arrivals_per_hour: per_hour(|round| round.arrivals),
            departures_per_hour: per_hour(|round| round.departures),
        }
    }
}

fn resolution(rounds: &[Round]) -> Option<f64> {
    let unbroken = rounds.array_windows().filter(|[_, round]| !round.follows_gap);
    let mut intervals: Vec<_> = unbroken.map(|[a, b]| (b.start - a.start).as_secs_f64()).collect();
    intervals.sort_by(f64::total_cmp);
    quantile(&intervals, 0.5)
}

fn timestamp(time: Time) -> String {
    humantime::format_rfc3339_seconds(UNIX_EPOCH + time.since_epoch()).to_string()
}
