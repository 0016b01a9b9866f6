//! Session lengths from rounds: the Kaplan-Meier curve, and a Weibull fit.
//!
//! A round sees a session only if it is under way just then. So no length is known exactly, the
//! long ones outlast the watch, and some short ones are never seen. Times are in units of the
//! resolution, which is the usual time between two rounds.
//!
//! The fit leaves out the sessions that only one round saw. How many of those there are depends on
//! how soon a newcomer is listed, and on whether its next session hides its end.

use std::collections::BTreeMap;

/// Times are rounded to this part of the resolution, so that like sessions can be counted as one.
const STEPS: f64 = 4.0;
/// Long times keep only so many binary digits, which moves none by 1%.
const DIGITS: i32 = 7;
/// The length between the sessions that one round sees, and those that two do.
const RESOLVED: f64 = 1.5;
/// An end is spread over no more ages than this.
const MAX_PARTS: u64 = 32;
/// With fewer ends than this, two parameters say more than the data do.
pub const MIN_ENDED: u64 = 30;

/// What the rounds showed of a session whose arrival was seen, in steps.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Observation {
    /// From its first round to its last.
    seen: u32,
    /// From its first round to its second; `None` if it had only one.
    second: Option<u32>,
    /// From the round before its first. It began within this time.
    before: u32,
    /// From its last round to the one that found it gone; `None` if none did.
    after: Option<u32>,
}

impl Observation {
    /// In half steps: how old the session likely was, so many steps after its first round.
    fn age(&self, steps: u32) -> u64 {
        2 * u64::from(steps) + u64::from(self.before)
    }
}

/// Sessions, counted by what was seen of them.
#[derive(Clone, Debug, Default)]
pub struct Sample(BTreeMap<Observation, u64>);

impl Sample {
    /// The times are those of [`Observation`].
    pub fn add(&mut self, before: f64, second: Option<f64>, seen: f64, after: Option<f64>) {
        let steps = |time: f64| {
            let unit = 2_f64.powi(((time * STEPS).max(1.0).log2() as i32 + 1 - DIGITS).max(0));
            ((time * STEPS / unit).round_ties_even() * unit) as u32
        };
        let [second, after] = [second, after].map(|time| time.map(|time| steps(time).max(1)));
        let (before, seen) = (steps(before).max(1), steps(seen).max(second.unwrap_or(0)));
        *self.0.entry(Observation { seen, second, before, after }).or_default() += 1;
    }

    pub fn pooled<'a>(samples: impl IntoIterator<Item = &'a Self>) -> Self {
        let mut pool = Self::default();
        for (&observation, count) in samples.into_iter().flat_map(|sample| &sample.0) {
            *pool.0.entry(observation).or_default() += count;
        }
        pool
    }

    /// The Kaplan-Meier curve of the sessions that were seen.
    pub fn curve_of_seen(&self) -> Vec<Survivors> {
        self.kaplan_meier(0.5, |_| Some(0))
    }

    /// That of the sessions that outlast [`RESOLVED`]. Each is followed from its second round.
    pub fn curve_of_resolved(&self) -> Vec<Survivors> {
        self.kaplan_meier(RESOLVED, |observation| Some(observation.age(observation.second?)))
    }

    /// A session is taken to begin midway between two rounds, and its end is spread evenly between
    /// two others. Rounds then see it at ages of 0.5, 1.5 and so on, so the curve is read there.
    fn kaplan_meier(
        &self,
        start: f64,
        entry: impl Fn(&Observation) -> Option<u64>,
    ) -> Vec<Survivors> {
        let first = (start * 2.0 * STEPS) as u64;
        let (mut at_risk, mut share) = (0.0, 1.0);
        let mut by_age = BTreeMap::<u64, RiskChange>::new();
        for (observation, &count) in &self.0 {
            let Some(entry) = entry(observation) else { continue };
            let (last_seen, count) = (observation.age(observation.seen), count as f64);
            let span = 2 * u64::from(observation.after.unwrap_or(0));
            let parts = span.clamp(1, MAX_PARTS);
            let exits = (1..=parts).map(|part| last_seen + span * part / parts);
            for exit in exits.filter(|&exit| exit > first) {
                let weight = count / parts as f64;
                match entry <= first {
                    true => at_risk += weight,
                    false => by_age.entry(entry).or_default().entered += weight,
                }
                let RiskChange { ended, censored, .. } = by_age.entry(exit).or_default();
                *if span > 0 { ended } else { censored } += weight;
            }
        }
        let mut curve = vec![Survivors { time: start, share, at_risk: at_risk.round() as u64 }];
        for (age, RiskChange { entered, ended, censored }) in by_age {
            let time = (age as f64 / (2.0 * STEPS) - 0.5).ceil() + 0.5;
            let point = Survivors { time, share, at_risk: at_risk.round() as u64 };
            if curve.last().is_some_and(|last| last.time < time - 1.0) {
                curve.push(Survivors { time: time - 1.0, ..point });
            }
            if ended > 0.0 {
                share *= 1.0 - ended / at_risk.max(ended);
            }
            let point = curve.pop_if(|last| last.time == time).unwrap_or(point);
            curve.push(Survivors { share, ..point });
            at_risk += entered - ended - censored;
        }
        curve
    }

    /// The maximum-likelihood fit, searched from `start`. `None` if the data do not settle one.
    pub fn fit(&self, start: Option<Weibull>) -> Option<Weibull> {
        let ended = self.0.iter().filter(|(it, _)| it.second.is_some() && it.after.is_some());
        let lengths: Vec<_> =
            ended.map(|(observation, &count)| (observation.seen, count)).collect();
        let has_three_lengths = lengths.chunk_by(|a, b| a.0 == b.0).count() >= 3;
        if lengths.iter().map(|&(_, count)| count).sum::<u64>() < MIN_ENDED || !has_three_lengths {
            return None;
        }
        let step = if start.is_some() { 0.02 } else { 1.0 };
        let mut best = start.unwrap_or(Weibull { shape: 1.0, scale: 10.0 });
        let (mut likelihood, mut step) = (self.log_likelihood(best), step);
        // A compass search on the logarithms. Two parameters with one smooth peak need no more.
        while step > 1e-4 {
            let (Weibull { shape, scale }, factor) = (best, f64::exp(step));
            let neighbours = [factor, 1.0 / factor].map(|factor| {
                [Weibull { shape: shape * factor, scale }, Weibull { shape, scale: scale * factor }]
            });
            let tried = neighbours.as_flattened().iter().map(|&it| (it, self.log_likelihood(it)));
            match tried.into_iter().find(|&(_, value)| value > likelihood) {
                Some((better, _)) if !better.is_plausible() && step < 0.1 => return None,
                Some(better) if better.0.is_plausible() => (best, likelihood) = better,
                _ => step /= 2.0,
            }
        }
        Some(best)
    }

    /// A session begins at a uniform time before its first round, and counts only since it
    /// lasted until its second. It outlasted its last round, and, if its end was seen, not the next.
    fn log_likelihood(&self, weibull: Weibull) -> f64 {
        let term =
            |(&Observation { seen, second, before, after }, &count): (&Observation, &u64)| {
                let outlasts = |steps: u32| {
                    weibull.mean_survival(f64::from(steps) / STEPS, f64::from(before) / STEPS)
                };
                let counts = outlasts(second?);
                let gone = after.map_or(0.0, |after| outlasts(seen.saturating_add(after)));
                // A hopeless fit gives 0 / 0, which `max` also replaces.
                Some(count as f64 * ((outlasts(seen) - gone) / counts).max(f64::MIN_POSITIVE).ln())
            };
        self.0.iter().filter_map(term).sum()
    }
}

/// How many sessions began or ceased to be followed at one age.
#[derive(Default)]
struct RiskChange {
    entered: f64,
    ended: f64,
    censored: f64,
}

/// A point of a Kaplan-Meier curve.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Survivors {
    pub time: f64,
    /// Of the sessions, those that last longer.
    pub share: f64,
    /// How many were followed at the point before.
    pub at_risk: u64,
}

/// When the curve falls to `share`, on a straight line between its points.
pub fn time_at(curve: &[Survivors], share: f64) -> Option<f64> {
    let [above, below] =
        curve.array_windows().find(|[above, below]| above.share > share && below.share <= share)?;
    let along = (above.share - share) / (above.share - below.share);
    Some(above.time + along * (below.time - above.time))
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Weibull {
    pub shape: f64,
    pub scale: f64,
}

impl Weibull {
    /// The share of sessions that last longer.
    pub fn survival(self, time: f64) -> f64 {
        (-(time / self.scale).powf(self.shape)).exp()
    }

    /// The share of sessions that at least two rounds see.
    pub fn resolved_share(self) -> f64 {
        self.mean_survival(1.0, 1.0)
    }

    /// The mean over a window that begins at `time`, by Simpson's rule.
    fn mean_survival(self, time: f64, window: f64) -> f64 {
        let [first, middle, last] = [0.0, 0.5, 1.0].map(|part| self.survival(time + part * window));
        (first + 4.0 * middle + last) / 6.0
    }

    /// A search that leaves these bounds has no peak to find.
    fn is_plausible(self) -> bool {
        (0.1..=20.0).contains(&self.shape) && (0.01..=1e7).contains(&self.scale)
    }
}
