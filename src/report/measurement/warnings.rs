//! What a reader must know before trusting a scheme's figures.

use super::scheme::SchemeResult;
use crate::report::number::{count, counted};
use crate::routing::Scheme;

/// Flood limits are worth a warning when they delay more than one lookup in this many.
const HELD_ONE_IN: u64 = 20;
/// Dead ends are, from where they can move the mean by a hundredth of a hop.
const DEAD_END_ONE_IN: u64 = 200;

pub fn about(scheme: Scheme, result: &SchemeResult, planned_runs: u32) -> Vec<String> {
    let (hops, finished) = (&result.hops, result.finished_runs);
    let lookups = counted(hops.lookups, "lookup");
    let mut warnings = Vec::new();
    if result.provisional && hops.lookups == 0 {
        warnings.push("no run has finished, and no lookup has ended.".to_owned());
    } else if result.provisional {
        warnings.push(format!(
            "no run has finished. Its figures are provisional: they rest on {lookups} from the \
             start of the list, and get no interval and no gain."
        ));
    } else if finished < planned_runs {
        let apart = result.cut_short.as_ref().map(|rest| {
            format!(
                " Shown apart, and left out of every mean: {} cut short.",
                counted(rest.lookups, "lookup")
            )
        });
        let apart = apart.unwrap_or_default();
        warnings.push(format!("only {finished} of {planned_runs} runs finished.{apart}"));
    }
    if !result.provisional && hops.mean_hops.is_some() && hops.ci95.is_none() {
        warnings.push("there is no interval, which takes two runs with different means.".into());
    }
    if hops.failed > 0 {
        warnings.push(format!(
            "nobody answered {} of {lookups}. Failures enter no hop count or latency.",
            count(hops.failed)
        ));
    }
    if let Some(dead_ends) = result.dead_ends.filter(|ends| ends * DEAD_END_ONE_IN > hops.lookups) {
        warnings.push(format!(
            "{} of {lookups} ended far from the target, as they do when datagrams are lost. They \
             count with the hops that they got, which makes the mean too low.",
            count(dead_ends)
        ));
    }
    if result.held_lookups * HELD_ONE_IN > hops.lookups {
        warnings.push(format!(
            "peers' flood limits delayed {} of {lookups}, which can change their hops and \
             latency. Use a longer --interval.",
            count(result.held_lookups)
        ));
    }
    warnings.iter().map(|warning| format!("{}: {warning}", scheme.name())).collect()
}
