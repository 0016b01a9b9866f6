//! One simulated network: divides it into shards, moves their clock, and adds up their counts.

use std::time::Duration;

use rand::Rng;

use super::churn::Churn;
use super::directory::{Compact, Directory, ID_BITS};
use super::observed::{Observed, Window};
use super::schedule::Schedule;
use super::session::Slot;
use super::shard::Shard;
use super::shared::Shared;
use super::threads::run_in_step;
use super::wheel::{step_at, time_of};
use super::{ChurnRun, MEASURED_WINDOWS, Watch};
use crate::id::Distance;
use crate::kad::population::Population;
use crate::node::table::{Full, Handle};
use crate::random;
use crate::sim::network::Network;
use crate::sim::scenario::Scenario;
use crate::time::Time;

/// Sessions are drawn, progress is told and Ctrl-C is seen once in so many steps: five seconds.
const STEPS_AT_A_TIME: u64 = 500;
// These only weigh a run's progress. A growing network is busy with joining, and a young one with
// filling its tables, which dies away. The costs are multiples of the time lived while it grew.
const GROWTH_COST: f64 = 2.5;
const FILLING_COST: f64 = 2.0;
const FILLING_TIME: Duration = Duration::from_secs(15 * 60);

/// Attackers choose their IDs, which a compact handle has no room for.
enum Shards {
    Honest(Vec<Shard<Compact>>),
    Attacked(Vec<Shard<Full>>),
}

/// Does the same with either kind of shards.
macro_rules! with_shards {
    ($all:expr, $shards:ident => $work:expr) => {
        match $all {
            Shards::Honest($shards) => $work,
            Shards::Attacked($shards) => $work,
        }
    };
}

pub struct EventSimulator {
    shared: Shared,
    shards: Shards,
    now: Time,
    /// How many windows have ended.
    closed: usize,
}

impl EventSimulator {
    /// The results are the same for any number of threads.
    pub fn new(scenario: &Scenario, churn: &Churn, seed: u64, threads: usize) -> Self {
        let schedule =
            Schedule::new(scenario.size - scenario.attackers, scenario.size, churn, seed);
        let (directory, nodes) = (Directory::new(seed), 0..schedule.nodes());
        let grown = Time::ZERO + Churn::growth_time(scenario.size);
        let shared = Shared {
            scenario: scenario.clone(),
            churn: *churn,
            seed,
            directory,
            population: Population::of(nodes.clone().map(|it| directory.contact(it).id).collect()),
            expected_leaves: scenario.design.layout.expected_leaves(scenario.size),
            schedule,
            locations: nodes.map(|node| scenario.round_trips.locate(seed, node)).collect(),
            windows: Window::plan(grown, churn),
            inboxes: (0..threads).map(|_| Default::default()).collect(),
        };
        let shards = match scenario.attackers {
            0 => Shards::Honest((0..threads).map(|it| Shard::new(it, &shared)).collect()),
            _ => Shards::Attacked((0..threads).map(|it| Shard::new(it, &shared)).collect()),
        };
        Self { shared, shards, now: Time::ZERO, closed: 0 }
    }

    #[cfg(test)]
    pub fn with_full_handles(self) -> Self {
        let shards = (0..self.shared.inboxes.len()).map(|it| Shard::new(it, &self.shared));
        Self { shards: Shards::Attacked(shards.collect()), ..self }
    }

    /// The work of growing a network and running it for so long, as a time of a settled network.
    pub fn work(size: u32, after_growth: Duration) -> Duration {
        let filled = 1.0 - (-after_growth.div_duration_f64(FILLING_TIME)).exp();
        Churn::time_lived_while_growing(size).mul_f64(GROWTH_COST + FILLING_COST * filled)
            + after_growth
    }

    /// Runs until so long after the network reached its size. Returns false if it was stopped.
    pub fn run_until(&mut self, end: Duration, watch: &Watch) -> bool {
        let grown = Time::ZERO + Churn::growth_time(self.shared.scenario.size);
        let end = time_of(step_at(grown + end));
        loop {
            while self.shared.windows.get(self.closed).is_some_and(|it| it.span.end <= self.now) {
                let (shared, window) = (&self.shared, self.closed);
                with_shards!(&mut self.shards, all => {
                    all.iter_mut().for_each(|shard| shard.close_window(shared, window));
                });
                self.closed += 1;
            }
            if self.now >= end || (watch.should_stop)() {
                return self.now >= end;
            }
            let window_end = self.shared.windows.get(self.closed).map_or(end, |it| it.span.end);
            let stop = time_of(step_at(self.now) + STEPS_AT_A_TIME).min(end).min(window_end);
            with_shards!(&mut self.shards, all => advance(&mut self.shared, all, self.now, stop));
            let Shared { schedule, scenario, .. } = &self.shared;
            let born = f64::from(schedule.born(stop)) / f64::from(schedule.nodes());
            let work_until = |time| Self::work(scenario.size, time - grown);
            (watch.progress)(if stop < grown {
                (stop - self.now).mul_f64(born * GROWTH_COST)
            } else {
                work_until(stop).saturating_sub(work_until(self.now))
            });
            self.now = stop;
        }
    }

    /// How many windows have ended.
    pub fn closed_windows(&self) -> usize {
        self.closed
    }

    /// What the first so many windows have shown. They must have ended.
    pub fn result(&self, windows: usize) -> ChurnRun {
        let mut windows = self.shared.windows[..windows].to_vec();
        let delivered = with_shards!(&self.shards, all => {
            for (position, window) in windows.iter_mut().enumerate() {
                window.groups = [0, 1].map(|group| {
                    all.iter().map(|shard| &shard.observed[position][group]).collect::<Observed>()
                });
            }
            all.iter().map(|shard| shard.delivered).sum()
        });
        // A run that was stopped during its warm-up has only its last window to show.
        let measured = windows.iter().rev().take_while(|window| window.is_measured).count();
        ChurnRun {
            warmup_windows: windows.len().saturating_sub(measured.clamp(1, MEASURED_WINDOWS)),
            windows,
            delivered,
            has_attackers: self.shared.scenario.attackers > 0,
        }
    }

    /// Stops the clock: each node then hands out what it did last.
    pub fn freeze(self) -> Network {
        with_shards!(self.shards, all => freeze(&self.shared, all))
    }
}

fn advance<H: Handle>(shared: &mut Shared, shards: &mut [Shard<H>], start: Time, end: Time) {
    let count = shards.len();
    shared.schedule.draw(start, end, |node, time| {
        shards[node as usize % count].changes.push(step_at(time), node);
    });
    let shared = &*shared;
    run_in_step(shards, step_at(start)..step_at(end), |shard| shard.step(shared));
}

fn freeze<H: Handle>(shared: &Shared, shards: Vec<Shard<H>>) -> Network {
    let Shared { population, directory, seed, .. } = shared;
    let position = |id| Some(population.sharing(id, 128)).and_then(|mut found| found.next());
    let mut tables = vec![None; population.len() as usize];
    let count = shards.len();
    for shard in shards {
        for (node, slot) in (shard.number as u32..).step_by(count).zip(shard.slots) {
            if let (Slot::Online(session), Some(owner)) =
                (slot, position(directory.contact(node).id))
            {
                let listed = session.node.table().entries().filter(|entry| entry.is_handed_out());
                tables[owner as usize] = Some(listed.filter_map(|it| position(it.id())).collect());
            }
        }
    }
    // Whoever crawls the network gets IDs that are random to their last bit.
    let mut random = random::stream(*seed, &[19]);
    let mut whole = |node| population.id(node) ^ Distance::new(random.random::<u128>() >> ID_BITS);
    Network::stored(Population::of((0..population.len()).map(&mut whole).collect()), tables, *seed)
}
