//! The estimates, against sessions of known length.

use std::ops::Range;
use std::time::Duration;

use rand::Rng;
use rand_distr::{Distribution, Weibull};

use super::sessions::{SessionTally, Sessions};
use super::survival::Sample;
use crate::crawl::monitor::Round;
use crate::id::Id;
use crate::random::{self, Random};
use crate::store::monitor::Session;
use crate::time::Time;
use crate::wire::Contact;

const EVERY: f64 = 300.0;

fn rounds_at(starts: &[f64]) -> Vec<Round> {
    let round = |(number, &start)| {
        let start = Time::ZERO + Duration::from_secs_f64(start);
        let (follows_gap, online, unjudged, arrivals, departures, requests) = Default::default();
        Round {
            number,
            start,
            end: start,
            follows_gap,
            online,
            unjudged,
            arrivals,
            departures,
            requests,
        }
    };
    (0..).zip(starts).map(round).collect()
}

fn regular(rounds: u32) -> Vec<f64> {
    (0..rounds).map(|round| f64::from(round) * EVERY).collect()
}

/// What rounds at these times make of nodes that are each online in the spans that `draw` gives.
fn watch_spans(
    starts: &[f64],
    nodes: u32,
    seed: u64,
    draw: impl Fn(&mut Random) -> Vec<Range<f64>>,
) -> Sessions {
    let (rounds, mut random) = (rounds_at(starts), random::stream(seed, &[]));
    let mut tally = SessionTally::new(&rounds, EVERY);
    let next_round = |time: f64| starts.partition_point(|&start| start <= time) as u32;
    for _ in 0..nodes {
        let id = Id::new(random.random());
        let spans =
            draw(&mut random).into_iter().map(|it| next_round(it.start)..next_round(it.end));
        let mut seen: Vec<_> = spans.filter(|rounds| !rounds.is_empty()).collect();
        // An absence that no round saw joins two sessions.
        seen.dedup_by(|next, kept| (kept.end == next.start).then(|| kept.end = next.end).is_some());
        for rounds in seen {
            tally.add(&Session {
                contact: Contact { id, ip: [0; 4].into(), udp_port: 0, tcp_port: 0, version: 0 },
                first_round: rounds.start,
                last_round: rounds.end - 1,
                arrived: rounds.start > 0,
                departed: (rounds.end as usize) < starts.len(),
                moves: 0,
            });
        }
    }
    tally.finish()
}

/// The same for sessions of the lengths that `draw` gives, which begin at random.
fn watch(
    starts: &[f64],
    nodes: u32,
    seed: u64,
    draw: impl Fn(&mut Random) -> Vec<f64>,
) -> Sessions {
    watch_spans(starts, nodes, seed, |random| {
        let lengths = draw(random).into_iter();
        let span = |length| {
            let start = random.random_range(0.0..starts[starts.len() - 1]);
            start..start + length
        };
        let mut spans: Vec<_> = lengths.map(span).collect();
        // Latest first, so that none is taken for the sequel of another.
        spans.sort_by(|a, b| b.start.total_cmp(&a.start));
        spans
    })
}

fn weibull(shape: f64, scale: f64) -> impl Fn(&mut Random) -> Vec<f64> {
    move |random| vec![Weibull::new(scale, shape).unwrap().sample(random)]
}

#[track_caller]
fn assert_near(value: f64, truth: f64, tolerance: f64) {
    assert!((value / truth - 1.0).abs() < tolerance, "{value} is not {truth}");
}

#[test]
fn the_curve_is_the_product_limit() {
    let mut sample = Sample::default();
    // Seen in so many rounds, and whether the next found it gone.
    for (rounds, ended) in [(1, true), (2, false), (2, true), (3, true), (3, true), (6, false)] {
        sample.add(1.0, (rounds > 1).then_some(1.0), f64::from(rounds - 1), ended.then_some(1.0));
    }
    let curve = sample.curve_of_seen();
    let share_at = |time| curve.iter().rfind(|point| point.time <= time).unwrap().share;
    // One of six ends. Then one of the four still followed, and two of three.
    for (time, expected) in [(0.5, 1.0), (1.5, 5.0 / 6.0), (2.5, 0.625), (3.5, 0.625 / 3.0)] {
        assert_near(share_at(time), expected, 1e-12);
    }
    assert_eq!(share_at(9.0), share_at(3.5));
}

#[test]
fn the_truth_comes_back_though_sessions_slip_between_rounds_or_outlast_them() {
    let uneven: Vec<_> = regular(150).into_iter().filter(|time| time % 1500.0 != 600.0).collect();
    for (starts, shape, scale) in
        [(regular(150), 0.6, 10_000.0), (uneven, 0.45, 6000.0), (regular(40), 2.0, 1500.0)]
    {
        let sessions = watch(&starts, 200_000, 1, weibull(shape, scale));
        let (fit, median) = (sessions.weibull.unwrap(), scale * 2_f64.ln().powf(1.0 / shape));
        assert_near(fit.shape, shape, 0.02);
        assert_near(fit.scale_seconds, scale, 0.03);
        assert_near(sessions.median_seconds.unwrap(), median, 0.04);
        assert!(shape > 1.0 || sessions.median_of_seen_seconds.unwrap() > 1.1 * median);
        assert!(fit.max_deviation.unwrap() < 0.03);
    }
}

#[test]
fn short_absences_lengthen_the_estimate_only_if_they_follow_long_sessions() {
    let (lengths, median) = (Weibull::new(10_000.0, 0.615).unwrap(), 10_000.0 * 0.551);
    let week = regular(2016);
    let estimate = |are_independent: bool| {
        let sessions = watch_spans(&week, 6000, 1, |random| {
            let (mut spans, mut time) = (Vec::new(), 0.0);
            while time < week[week.len() - 1] {
                let [session, absence] = [(); 2].map(|()| lengths.sample(random));
                spans.push(time..time + session);
                time += session + if are_independent { absence } else { session };
            }
            spans
        });
        sessions.median_seconds.unwrap()
    };
    assert_near(estimate(false), median, 0.03);
    // The limit that docs/reference/analysis.md states.
    assert_near(estimate(true), 1.12 * median, 0.03);
}

#[test]
fn intervals_cover_the_truth_when_each_node_repeats_its_session() {
    const TRIALS: u64 = 60;
    let (draw, median) = (weibull(0.8, 2000.0), 2000.0 * 2_f64.ln().powf(1.0 / 0.8));
    let mut covered = [0; 3];
    for seed in 0..TRIALS {
        let sessions = watch(&regular(30), 400, seed, |random| draw(random).repeat(10));
        let fit = sessions.weibull.unwrap();
        let figures =
            [(fit.shape_ci95, 0.8), (fit.scale_ci95, 2000.0), (sessions.median_ci95, median)];
        for (count, (interval, truth)) in covered.iter_mut().zip(figures) {
            *count += u64::from(interval.is_some_and(|it| (it.low..it.high).contains(&truth)));
        }
    }
    // Intervals that took the sessions for independent would cover in about half.
    assert!(covered.iter().all(|&count| count >= TRIALS * 85 / 100), "{covered:?}");
}

#[test]
fn sessions_of_two_kinds_show_as_a_poor_fit() {
    let two_kinds = |random: &mut Random| vec![if random.random() { 700.0 } else { 9000.0 }];
    let fit = watch(&regular(100), 5000, 1, two_kinds).weibull.unwrap();
    assert!(fit.max_deviation.unwrap() > 0.1);
}

#[test]
fn data_that_settle_nothing_give_no_figure() {
    let endless = watch(&regular(20), 1000, 1, |_| vec![1e9]);
    assert_eq!((endless.censored, endless.median_of_seen_seconds), (1000, None));
    let few = watch(&regular(100), 20, 1, weibull(1.0, 2000.0));
    let fleeting = watch(&regular(100), 5000, 1, weibull(1.0, 30.0));
    for sessions in [endless, few, fleeting] {
        assert!(sessions.weibull.is_none() && sessions.median_seconds.is_none());
    }
}
