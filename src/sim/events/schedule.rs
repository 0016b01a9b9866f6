//! When each node is online. It is drawn ahead of the simulation, so that any thread can read it,
//! and so that it is the same under every scheme.

use arrayvec::ArrayVec;
use rand::Rng;
use smallvec::{SmallVec, smallvec};

use super::churn::Churn;
use super::wheel::{STEP, step_at, time_of};
use crate::kad::population::NodeIndex;
use crate::random::{self, Random};
use crate::time::Time;

/// A joining node knows this many that are online, as from a fresh bootstrap list.
const BOOTSTRAP_PEERS: usize = 5;
/// Enough for the second founder to find the first.
const MAX_TRIES: usize = 400;

pub struct Schedule {
    churn: Churn,
    /// Ascending: nodes are numbered in the order in which they first appear.
    births: Vec<Time>,
    timelines: Vec<Timeline>,
}

struct Timeline {
    /// The start of the current session or absence, then the changes that follow.
    changes: SmallVec<[Time; 2]>,
    starts_online: bool,
    random: Random,
}

impl Schedule {
    /// For twice `honest` nodes, which appear while a network of `size` grows.
    pub fn new(honest: u32, size: u32, churn: &Churn, seed: u64) -> Self {
        let mut random = random::stream(seed, &[13]);
        let birth = |_| time_of(step_at(Time::ZERO + Churn::birth(size, &mut random)));
        let mut births: Vec<_> = (0..2 * honest).map(birth).collect();
        births.sort_unstable();
        let timeline = |(node, &birth): (u64, &Time)| {
            let mut random = random::stream(seed, &[13, node]);
            let first_change = after(birth, churn.rest_of_period(&mut random));
            let changes = match random.random() {
                true => smallvec![Time::ZERO, birth, first_change],
                false => smallvec![Time::ZERO, first_change],
            };
            Timeline { changes, starts_online: false, random }
        };
        Self { churn: *churn, timelines: (0..).zip(&births).map(timeline).collect(), births }
    }

    pub fn nodes(&self) -> u32 {
        self.timelines.len() as u32
    }

    /// How many nodes have appeared by then.
    pub fn born(&self, now: Time) -> u32 {
        self.births.partition_point(|&birth| birth <= now) as u32
    }

    /// Draws the changes from `start` until before `end`, and announces each. Spans must follow
    /// each other. What lies before `start` is forgotten.
    pub fn draw(&mut self, start: Time, end: Time, mut announce: impl FnMut(NodeIndex, Time)) {
        let born = self.born(end) as usize;
        for (node, timeline) in (0..).zip(&mut self.timelines[..born]) {
            let Timeline { changes, starts_online, random } = timeline;
            if changes[1] >= end {
                continue;
            }
            while changes[1] < start {
                changes.remove(0);
                *starts_online ^= true;
            }
            changes.shrink_to_fit();
            while let Some(&last) = changes.last().filter(|&&last| last < end) {
                changes.push(after(last, self.churn.period(random)));
            }
            changes[1..changes.len() - 1].iter().for_each(|&time| announce(node, time));
        }
    }

    /// When the session began that the node is in; `None` if it is away, or no such node.
    pub fn session(&self, node: NodeIndex, now: Time) -> Option<Time> {
        let Timeline { changes, starts_online, .. } = self.timelines.get(node as usize)?;
        let period = changes[1..].iter().take_while(|&&change| change <= now).count();
        (*starts_online == (period % 2 == 0)).then(|| changes[period])
    }

    /// Random nodes that joined before this one does, so that all are connected to the first.
    pub fn bootstrap_peers(
        &self,
        node: NodeIndex,
        now: Time,
        random: &mut Random,
    ) -> ArrayVec<NodeIndex, BOOTSTRAP_PEERS> {
        let (born, mut peers) = (self.born(now), ArrayVec::new());
        for peer in (0..MAX_TRIES).map(|_| random.random_range(0..born)) {
            let is_older = self.session(peer, now).is_some_and(|since| (since, peer) < (now, node));
            if is_older && !peers.contains(&peer) {
                peers.push(peer);
            }
            if peers.is_full() {
                break;
            }
        }
        peers
    }
}

/// On a step of the clock, and at least one step later.
fn after(time: Time, period: std::time::Duration) -> Time {
    time_of(step_at(time + period.max(STEP)))
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn the_changes_do_not_depend_on_how_far_ahead_they_are_drawn() {
        let changes = |seconds: u64| {
            let mut schedule = Schedule::new(20, 20, &Churn::new(Duration::from_secs(30)), 1);
            let (mut all, mut is_online) = (Vec::new(), [false; 40]);
            for start in (0..1800).step_by(seconds as usize) {
                let [start, end] = [start, start + seconds].map(|s| time_of(100 * s));
                let first = all.len();
                schedule.draw(start, end, |node, time| all.push((node, time)));
                // Each announced change is a join or a departure, in turn.
                for &(node, time) in &all[first..] {
                    is_online[node as usize] ^= true;
                    assert!((start..end).contains(&time));
                    assert_eq!(
                        schedule.session(node, time),
                        is_online[node as usize].then_some(time)
                    );
                }
            }
            all.sort_unstable();
            all
        };
        assert!(changes(60).len() > 1500);
        assert_eq!(changes(60), changes(9));
    }
}
