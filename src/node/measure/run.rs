//! One run of the experiment: join, warm up, look up each keyword in turn.

use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;
use rand::Rng;

use super::record::{LookupRecord, Record, Sample};
use crate::files::keywords::Keyword;
use crate::id::Id;
use crate::node::{Client, Event, Goal, Trace};
use crate::random::Random;
use crate::routing::diversity;
use crate::time::Time;

const BETWEEN_SAMPLES: Duration = Duration::from_secs(60);
/// How soon a lookup that a flood limit holds up is tried again.
const RETRY: Duration = Duration::from_millis(500);

/// What every run does.
#[derive(Clone, Debug)]
pub struct Plan {
    pub keywords: Arc<[Keyword]>,
    pub interval: Duration,
    pub warmup: Duration,
}

/// Directs a client that has joined. The caller drives the client, and calls
/// [`Run::advance`] after each turn.
pub struct Run {
    plan: Plan,
    started: Time,
    random: Random,
    next_lookup: Time,
    next_sample: Time,
    issued: usize,
    /// The keywords being looked up, by target.
    running: HashMap<Id, usize>,
    is_over: bool,
}

impl Run {
    pub fn new(now: Time, plan: Plan, random: Random) -> Self {
        Self {
            plan,
            started: now,
            random,
            next_lookup: now,
            next_sample: now,
            issued: 0,
            running: HashMap::default(),
            is_over: false,
        }
    }

    pub fn is_over(&self) -> bool {
        self.is_over
    }

    /// Does what is due, and returns what there is to log.
    pub fn advance(&mut self, now: Time, client: &mut Client) -> Vec<Record> {
        let mut records = Vec::new();
        for event in client.node.take_events() {
            if let Event::Ended { trace, held } = event
                && let Some(keyword) = self.running.remove(&trace.target())
            {
                records.push(Record::Lookup(self.describe(&trace, held, keyword)));
            }
        }
        self.is_over = self.issued == self.plan.keywords.len() && self.running.is_empty();
        if self.is_over || self.next_sample <= now {
            self.next_sample = self.next_sample + BETWEEN_SAMPLES;
            records.push(Record::Sample(self.sample(now, client)));
        }
        if self.is_over {
            records.push(Record::End);
        } else if self.next_lookup <= now {
            self.start_lookup(now, client);
        }
        let has_more = self.issued < self.plan.keywords.len();
        client.alarm = has_more.then_some(self.next_lookup);
        records
    }

    fn is_warming_up(&self, now: Time) -> bool {
        now - self.started < self.plan.warmup
    }

    /// A table grows by being used, so the warm-up is lookups too, of random targets.
    fn start_lookup(&mut self, now: Time, client: &mut Client) {
        if self.is_warming_up(now) {
            client.node.look_up(now, Id::new(self.random.random()), Goal::Route);
        } else if let Some(keyword) = self.plan.keywords.get(self.issued) {
            // Starting from second choices would lengthen the route; starting late does not.
            if !client.node.is_free_to_look_up(now, keyword.target) {
                self.next_lookup = now + RETRY;
                return;
            }
            let expression = keyword.query().and_then(|query| query.expression()).map(Box::new);
            client.node.look_up(now, keyword.target, Goal::Keyword(expression));
            self.running.insert(keyword.target, self.issued);
            self.issued += 1;
        }
        self.next_lookup = (self.next_lookup + self.plan.interval).max(now);
    }

    fn describe(&self, trace: &Trace, held: u32, keyword: usize) -> LookupRecord {
        let route = trace.route();
        LookupRecord {
            seconds: (trace.started() - self.started).as_secs_f64(),
            keyword: self.plan.keywords[keyword].text.clone(),
            target: trace.target(),
            hops: route.as_ref().map(|route| route.hops()),
            latency_ms: route.as_ref().map(|route| route.latency_ms()),
            path: route.map(|route| route.path).unwrap_or_default(),
            messages: trace.requests(),
            timeouts: trace.timeouts(),
            held,
        }
    }

    pub fn sample(&self, now: Time, client: &Client) -> Sample {
        let table = client.node.table();
        let degrees = diversity::level4(table.distances()).map(|(_, bucket)| bucket.degree());
        Sample {
            seconds: (now - self.started).as_secs_f64(),
            warmup: self.is_warming_up(now),
            degrees: degrees.filter(|&degree| degree > 0).collect(),
            contacts: table.len() as u32,
            sent: client.sent.iter().map(|(&name, &count)| (name.to_owned(), count)).collect(),
        }
    }
}
