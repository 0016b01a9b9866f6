//! The hop count of a lookup, from who was asked and who listed whom.
//!
//! A contact from the own table has depth 1; one listed by a node of depth d has depth d + 1,
//! the least such. The hop count is the depth of the nearest node that answered.

use std::net::Ipv4Addr;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::in_tolerance_zone;
use crate::id::Id;
use crate::time::Time;

#[derive(Clone, Debug)]
pub struct Trace {
    target: Id,
    started: Time,
    /// Every node that was asked, once.
    steps: Vec<Step>,
    requests: u32,
}

#[derive(Clone, Debug)]
struct Step {
    id: Id,
    from_table: bool,
    answered: Option<Time>,
    listed: Vec<Id>,
}

/// How a lookup reached the nearest node that answered.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Route {
    /// A shortest chain, from a contact of the own table to that node.
    pub path: Vec<Id>,
    /// From the lookup's start to that node's answer.
    pub latency: Duration,
}

impl Route {
    pub fn hops(&self) -> u32 {
        self.path.len() as u32
    }

    pub fn latency_ms(&self) -> f64 {
        self.latency.as_micros() as f64 / 1000.0
    }
}

impl Trace {
    pub fn new(now: Time, target: Id) -> Self {
        Self { target, started: now, steps: Vec::new(), requests: 0 }
    }

    pub fn target(&self) -> Id {
        self.target
    }

    pub fn started(&self) -> Time {
        self.started
    }

    pub fn asked(&mut self, id: Id, from_table: bool) {
        self.requests += 1;
        if !self.steps.iter().any(|step| step.id == id) {
            self.steps.push(Step { id, from_table, answered: None, listed: Vec::new() });
        }
    }

    pub fn answered(&mut self, now: Time, id: Id, listed: impl IntoIterator<Item = Id>) {
        if let Some(step) = self.steps.iter_mut().find(|step| step.id == id) {
            step.answered.get_or_insert(now);
            step.listed.extend(listed);
        }
    }

    pub fn requests(&self) -> u32 {
        self.requests
    }

    /// Nodes that were asked and have not answered.
    pub fn timeouts(&self) -> u32 {
        self.steps.iter().filter(|step| step.answered.is_none()).count() as u32
    }

    /// `None` if nobody answered.
    pub fn route(&self) -> Option<Route> {
        let answered = self.steps.iter().filter(|step| step.answered.is_some());
        let nearest = answered.min_by_key(|step| step.id.distance(self.target))?;
        // Breadth first from that node, against the direction of listing. Each item names the
        // one that it listed.
        let mut reached = vec![(nearest, 0)];
        let mut next = 0;
        while !reached.get(next)?.0.from_table {
            let listed = reached[next].0.id;
            for step in self.steps.iter().filter(|step| step.listed.contains(&listed)) {
                if !reached.iter().any(|(seen, _)| seen.id == step.id) {
                    reached.push((step, next));
                }
            }
            next += 1;
        }
        let chain = std::iter::successors(Some(next), |&at| (at > 0).then(|| reached[at].1));
        Some(Route {
            path: chain.map(|at| reached[at].0.id).collect(),
            latency: nearest.answered? - self.started,
        })
    }
}

/// What is kept of a lookup once it has ended.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct LookupRecord {
    /// When it began.
    pub seconds: f64,
    /// The line of the keyword list.
    pub keyword: String,
    pub target: Id,
    /// `None` if nobody answered: a failure, which enters no mean.
    pub hops: Option<u32>,
    /// A shortest chain from the own table to the nearest node that answered.
    pub path: Vec<Id>,
    /// Routing requests sent.
    pub messages: u32,
    /// Nodes that were asked and never answered.
    pub timeouts: u32,
    /// Nodes that it would have asked sooner but for their flood limit.
    pub held: u32,
    /// Until the nearest node answered.
    pub latency_ms: Option<f64>,
}

impl LookupRecord {
    /// What a trace shows: neither the keyword nor who was held. Times count from `origin`.
    pub fn of(trace: &Trace, origin: Time) -> Self {
        let route = trace.route();
        Self {
            seconds: (trace.started() - origin).as_secs_f64(),
            keyword: String::new(),
            target: trace.target(),
            hops: route.as_ref().map(|route| route.hops()),
            latency_ms: route.as_ref().map(|route| route.latency_ms()),
            path: route.map(|route| route.path).unwrap_or_default(),
            messages: trace.requests(),
            timeouts: trace.timeouts(),
            held: 0,
        }
    }

    /// Whether a node answered that is near enough to store the keyword on the public network.
    pub fn is_successful(&self) -> bool {
        let in_zone = |&id| in_tolerance_zone(id, self.target, Ipv4Addr::UNSPECIFIED);
        self.path.last().is_some_and(in_zone)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each node: its distance, whether it is from the table, and what it lists if it answers.
    fn route(nodes: &[(u128, bool, Option<&[u128]>)]) -> Option<Vec<u128>> {
        let mut trace = Trace::new(Time::ZERO, Id::new(0));
        for &(id, from_table, listed) in nodes {
            trace.asked(Id::new(id), from_table);
            if let Some(listed) = listed {
                trace.answered(Time::ZERO, Id::new(id), listed.iter().copied().map(Id::new));
            }
        }
        Some(trace.route()?.path.iter().map(|id| id.get()).collect())
    }

    #[test]
    fn the_route_ends_at_the_nearest_node_that_answered() {
        let nodes = [
            (90, true, Some(&[40, 50][..])),
            (40, false, Some(&[3, 9])),
            (3, false, None),
            (9, false, Some(&[3, 40])),
        ];
        assert_eq!(route(&nodes), Some(vec![90, 40, 9]));
    }

    #[test]
    fn a_late_reply_can_shorten_the_route() {
        let nodes = [
            (90, true, Some(&[40][..])),
            (40, false, Some(&[9])),
            (9, false, Some(&[])),
            (95, true, Some(&[9])),
        ];
        assert_eq!(route(&nodes), Some(vec![95, 9]));
    }

    #[test]
    fn a_contact_of_the_own_table_is_one_hop_away_and_silence_is_no_route() {
        assert_eq!(route(&[(90, true, Some(&[5])), (5, true, Some(&[90]))]), Some(vec![5]));
        assert_eq!(route(&[(90, true, None)]), None);
    }

    #[test]
    fn a_record_counts_requests_and_silent_nodes_and_times_the_first_answer() {
        let at = |millis| Time::ZERO + Duration::from_millis(millis);
        let [target, near, silent, far] = [1, 2, 3, 1 << 127].map(Id::new);
        let mut trace = Trace::new(at(3000), target);
        trace.asked(far, true);
        assert!(!LookupRecord::of(&trace, at(0)).is_successful());
        trace.answered(at(3100), far, [near, silent]);
        assert!(!LookupRecord::of(&trace, at(0)).is_successful());
        for id in [near, silent, silent, near] {
            trace.asked(id, false);
        }
        trace.answered(at(3250), near, []);
        trace.answered(at(9000), near, []);
        let record = LookupRecord::of(&trace, at(1000));
        assert_eq!((record.seconds, record.target, record.latency_ms), (2.0, target, Some(250.0)));
        assert_eq!((record.hops, record.messages, record.timeouts), (Some(2), 5, 1));
        assert!(record.is_successful());
    }
}
