//! What a reader must know before trusting a scheme's figures.

use std::collections::BTreeMap;

use super::Comparison;
use super::scheme::SchemeResult;
use crate::kad::SchemeName;
use crate::node::Reachability::{Firewalled, Open, Unknown};
use crate::node::measure::Exclusion;
use crate::report::number::{count, counted, or_missing};

/// Flood limits are worth a warning when they delay more than one lookup in this many.
const HELD_ONE_IN: u64 = 20;
/// Dead ends are, from where they can move the mean by a hundredth of a hop.
const DEAD_END_ONE_IN: u64 = 200;

pub fn about(scheme: SchemeName, result: &SchemeResult, planned_runs: u32) -> Vec<String> {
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
    let excluded = |reason| result.excluded.get(&reason).copied().unwrap_or(0);
    let in_gaps = excluded(Exclusion::Outage) + excluded(Exclusion::Suspend);
    if in_gaps > 0 || result.gap_seconds > 0.0 {
        warnings.push(format!(
            "our own link was down, or the machine suspended, for {:.0} s. Left out of every \
             figure: {} running then.",
            result.gap_seconds,
            counted(in_gaps, "lookup")
        ));
    }
    if excluded(Exclusion::LocalDrop) > 0 {
        warnings.push(format!(
            "this machine dropped datagrams, as it does under load or when its firewall bars a \
             peer (give such ranges to --block). Left out of every figure: {} running then.",
            counted(excluded(Exclusion::LocalDrop), "lookup")
        ));
    }
    if result.outside_zone * DEAD_END_ONE_IN > hops.lookups {
        warnings.push(format!(
            "{} of {lookups} ended outside the keyword's zone, where no node stores it. They \
             count with the hops that they got; the successful ones alone have a mean of {}.",
            count(result.outside_zone),
            or_missing(result.successful.mean_hops, |mean| format!("{mean:.4}"))
        ));
    }
    let far = result.dead_ends.filter(|&ends| ends > result.outside_zone);
    if let Some(dead_ends) = far.filter(|ends| ends * DEAD_END_ONE_IN > hops.lookups) {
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

pub fn about_lanes(pair: &Comparison) -> Option<String> {
    (!pair.same_lanes).then(|| {
        format!(
            "{} and {} did not use each address equally often, so a difference between the \
             addresses is part of the gain. Finish a number of runs that the addresses divide.",
            pair.scheme.name(),
            pair.over.name()
        )
    })
}

/// For each scheme that recorded it: `standard open in 3 runs, firewalled in 1 run`.
pub fn reachability(schemes: &BTreeMap<SchemeName, SchemeResult>) -> Vec<String> {
    let describe = |(scheme, result): (&SchemeName, &SchemeResult)| {
        let in_runs = |(state, name)| {
            let runs = result.runs.iter().filter(|run| run.reachability == Some(state)).count();
            (runs > 0).then(|| format!("{name} in {}", counted(runs as u64, "run")))
        };
        let names = [(Open, "open"), (Firewalled, "firewalled"), (Unknown, "unknown")];
        let states: Vec<_> = names.into_iter().filter_map(in_runs).collect();
        (!states.is_empty()).then(|| format!("{} {}", scheme.name(), states.join(", ")))
    };
    schemes.iter().filter_map(describe).collect()
}

pub fn about_reachability(schemes: &BTreeMap<SchemeName, SchemeResult>) -> Option<String> {
    let runs = schemes.values().flat_map(|result| &result.runs).filter(|run| run.finished);
    let states: Vec<_> = runs.filter_map(|run| run.reachability).collect();
    (states.contains(&Open) && states.contains(&Firewalled)).then(|| {
        format!(
            "the UDP port was not equally reachable in all runs ({}). Peers that contact a node \
             shape its table.",
            reachability(schemes).join("; ")
        )
    })
}
