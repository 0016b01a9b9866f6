//! How much a capture lost, and how far that may have moved its hop counts.

use rand::Rng;
use serde::Serialize;

use crate::analyze::stats::share;
use crate::analyze::wording::{count, counted, percent};
use crate::kad::HopCounts;
use crate::random;
use crate::replay::Rebuilt;

/// How often the loss is applied anew.
const TRIALS: u64 = 20;

#[derive(Debug, Serialize)]
pub struct Loss {
    pub replies_without_request: u64,
    /// Requests to nodes that can only have come from a reply, which is missing.
    pub requests_without_listing: u64,
    /// Of all messages: the highest of the estimates.
    pub share: f64,
    /// Left out, as their route cannot be told.
    pub broken_lookups: u64,
    /// How far the mean hop count of the searches may be off, either way.
    pub possible_bias_hops: Option<f64>,
}

impl Loss {
    /// `reported` is the share that the capture's reader knows to be missing.
    pub fn of(lookups: &[&Rebuilt], searches: &[&Rebuilt], reported: f64) -> Option<Self> {
        let signs: Vec<_> = lookups.iter().map(|lookup| lookup.signs_of_loss()).collect();
        let replies_without_request = signs.iter().map(|of| of.replies_without_request).sum();
        let requests_without_listing = signs.iter().map(|of| of.follow_ups_without_reply).sum();
        let seen = [
            share(replies_without_request, signs.iter().map(|of| of.replies).sum()),
            share(requests_without_listing, signs.iter().map(|of| of.follow_ups).sum()),
        ];
        let share = seen.into_iter().flatten().fold(reported, f64::max).min(1.0);
        (share > 0.0).then(|| Self {
            replies_without_request,
            requests_without_listing,
            share,
            broken_lookups: lookups.iter().filter(|lookup| lookup.is_broken()).count() as u64,
            possible_bias_hops: possible_bias(searches, share),
        })
    }

    pub fn warning(&self) -> String {
        let share = if self.share < 0.001 {
            "under 0.1%".into()
        } else {
            format!("about {}", percent(self.share))
        };
        let bias = self.possible_bias_hops.map(|hops| {
            format!(" The searches' mean may be off by about {:.3} hops.", hops.max(0.001))
        });
        format!(
            "the capture lacks {share} of its messages (replies without a request: {}; requests \
             to nodes that no reply listed: {}). Left out: {} whose route cannot be told.{} \
             Timeouts come out too high, and requests too low.",
            count(self.replies_without_request),
            count(self.requests_without_listing),
            counted(self.broken_lookups, "lookup"),
            bias.unwrap_or_default(),
        )
    }
}

/// Losing the same share once more moves the mean about as far as the first loss did. Gives the
/// mean shift plus two of its standard deviations.
fn possible_bias(searches: &[&Rebuilt], share: f64) -> Option<f64> {
    let hops = |lookup: &Rebuilt| lookup.trace.route().map(|route| route.hops());
    let sound = || searches.iter().filter(|lookup| !lookup.is_broken());
    let mean = sound().map(|lookup| hops(lookup)).collect::<HopCounts>().mean()?;
    let shift = |trial| {
        let mut random = random::stream(trial, &[]);
        let thinned = searches.iter().filter_map(|of| of.thinned(|| !random.random_bool(share)));
        let sound = thinned.filter(|lookup| !lookup.is_broken());
        // Where no route is left, anything is possible.
        sound.map(|lookup| hops(&lookup)).collect::<HopCounts>().mean().unwrap_or(0.0) - mean
    };
    let shifts: Vec<_> = (0..TRIALS).map(shift).collect();
    let average = shifts.iter().sum::<f64>() / TRIALS as f64;
    let squares: f64 = shifts.iter().map(|shift| (shift - average).powi(2)).sum();
    Some(average.abs() + 2.0 * (squares / (TRIALS - 1) as f64).sqrt())
}
