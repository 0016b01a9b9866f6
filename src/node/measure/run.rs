//! One run of the experiment: join, warm up, look up each keyword in turn.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use rand::Rng;

use super::link::{Downtime, Exchanges, LinkMonitor};
use super::record::{Exclusion, Gap, Record, Sample};
use crate::files::keywords::Keyword;
use crate::id::Id;
use crate::kad::{LookupRecord, diversity};
use crate::node::{Client, Event, LookupKind};
use crate::random::Random;
use crate::time::Time;
use crate::wire::Opcode;

const BETWEEN_SAMPLES: Duration = Duration::from_secs(60);
/// How soon a lookup that a flood limit holds up is tried again.
const RETRY: Duration = Duration::from_millis(500);
/// After a longer outage or suspend, the table is no longer the one that the warm-up built.
const MAX_GAP: Duration = Duration::from_secs(10 * 60);
/// While the link is down, it is tried this often, whatever the plan's interval.
const BETWEEN_PROBES: Duration = Duration::from_secs(3);

/// What every run does.
#[derive(Clone, Debug)]
pub struct Plan {
    pub keywords: Arc<[Keyword]>,
    pub interval: Duration,
    pub warmup: Duration,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    Running,
    Finished,
    /// The link was down for too long. The run has to start over.
    Abandoned,
}

/// A keyword lookup under way.
struct Pending {
    keyword: usize,
    excluded: Option<Exclusion>,
}

/// Directs a client that has joined. The caller drives the client, and calls
/// [`Run::advance`] after each turn.
pub struct Run {
    plan: Plan,
    started: Time,
    warm_at: Time,
    random: Random,
    next_lookup: Time,
    next_sample: Time,
    issued: usize,
    warmup_lookups: u64,
    running: BTreeMap<Id, Pending>,
    link: LinkMonitor,
    status: Status,
}

impl Run {
    pub fn new(now: Time, plan: Plan, random: Random, client: &Client) -> Self {
        Self {
            warm_at: now + plan.warmup,
            plan,
            started: now,
            random,
            next_lookup: now,
            next_sample: now,
            issued: 0,
            warmup_lookups: 0,
            running: BTreeMap::new(),
            link: LinkMonitor::new(now, exchanges(client)),
            status: Status::Running,
        }
    }

    pub fn status(&self) -> Status {
        self.status
    }

    /// Keeps every lookup that is running out of the figures. Keeping those that succeeded
    /// anyway would favour short routes.
    pub fn exclude_running(&mut self, reason: Exclusion) {
        for pending in self.running.values_mut() {
            // A dead link makes sending fail too, before it is noticed as an outage.
            pending.excluded = Some(pending.excluded.map_or(reason, |other| other.min(reason)));
        }
    }

    /// Does what is due, and returns what there is to log.
    pub fn advance(&mut self, now: Time, client: &mut Client) -> Vec<Record> {
        let mut records = Vec::new();
        if let Some(downtime) = self.link.observe(now, exchanges(client)) {
            records.push(self.gap(now, downtime));
            if downtime.since < self.warm_at {
                self.warm_at = self.warm_at + (now - downtime.since);
            }
        }
        if let Some(Downtime { cause, since }) = self.link.down() {
            self.exclude_running(cause);
            self.next_lookup = self.next_lookup.min(now + BETWEEN_PROBES);
            if now - since > MAX_GAP && self.has_more() {
                self.status = Status::Abandoned;
                return self.stop(now, client);
            }
        }
        records.extend(self.ended_lookups(client));
        if !self.has_more() && self.running.is_empty() {
            self.status = Status::Finished;
            records.extend(self.stop(now, client));
            records.push(Record::End);
            return records;
        }
        if self.next_sample <= now {
            self.next_sample = next_after(now, self.next_sample, BETWEEN_SAMPLES);
            records.push(Record::Sample(self.sample(now, client)));
        }
        if self.next_lookup <= now {
            self.start_lookup(now, client);
        }
        client.alarm = self.has_more().then_some(self.next_lookup);
        records
    }

    /// Ends what is under way, and returns the last that there is to log.
    pub fn stop(&mut self, now: Time, client: &mut Client) -> Vec<Record> {
        self.exclude_running(Exclusion::Interrupted);
        self.running.keys().for_each(|&target| client.node.end_lookup(now, target));
        let mut records = self.ended_lookups(client);
        records.extend(self.link.down().map(|downtime| self.gap(now, downtime)));
        records.push(Record::Sample(self.sample(now, client)));
        records
    }

    fn has_more(&self) -> bool {
        self.issued < self.plan.keywords.len()
    }

    fn start_lookup(&mut self, now: Time, client: &mut Client) {
        if self.link.down().is_some() {
            // The keywords wait. Any reply to this shows that the link is back.
            let target = Id::new(self.random.random());
            client.node.look_up(now, target, LookupKind::Refresh { near: target });
            self.next_lookup = now + BETWEEN_PROBES;
            return;
        }
        if now < self.warm_at {
            // A table grows by being used, so the warm-up is lookups too, of random targets.
            client.node.look_up(now, Id::new(self.random.random()), LookupKind::Route);
            self.warmup_lookups += 1;
        } else if let Some(keyword) = self.plan.keywords.get(self.issued) {
            // Starting from second choices would lengthen the route; starting late does not.
            if self.running.contains_key(&keyword.target)
                || !client.node.is_free_to_look_up(now, keyword.target)
            {
                self.next_lookup = now + RETRY;
                return;
            }
            let expression = keyword.query().and_then(|query| query.expression()).map(Box::new);
            client.node.look_up(now, keyword.target, LookupKind::Keyword(expression));
            self.running.insert(keyword.target, Pending { keyword: self.issued, excluded: None });
            self.issued += 1;
        }
        self.next_lookup = next_after(now, self.next_lookup, self.plan.interval);
    }

    fn ended_lookups(&mut self, client: &mut Client) -> Vec<Record> {
        let describe = |event| {
            let Event::Ended { trace, held, .. } = event else { return None };
            let Pending { keyword, excluded } = self.running.remove(&trace.target())?;
            let keyword = self.plan.keywords[keyword].text.clone();
            let lookup = LookupRecord { keyword, held, ..LookupRecord::of(&trace, self.started) };
            Some(match excluded {
                Some(reason) => Record::Excluded { reason, lookup },
                None => Record::Lookup(lookup),
            })
        };
        client.node.take_events().into_iter().filter_map(describe).collect()
    }

    fn gap(&self, now: Time, Downtime { cause, since }: Downtime) -> Record {
        let duration_seconds = (now - since).as_secs_f64();
        tracing::info!(?cause, duration_seconds, "the measurement was cut off");
        Record::Gap(Gap { cause, seconds: (since - self.started).as_secs_f64(), duration_seconds })
    }

    fn sample(&self, now: Time, client: &Client) -> Sample {
        let table = client.node.table();
        let degrees = diversity::level4(table.distances()).map(|(_, bucket)| bucket.degree());
        Sample {
            seconds: (now - self.started).as_secs_f64(),
            warmup: self.link.down().map_or(now, |downtime| downtime.since) < self.warm_at,
            degrees: degrees.filter(|&degree| degree > 0).collect(),
            contacts: table.len() as u32,
            sent: client.sent.iter().map(|(&name, &count)| (name.to_owned(), count)).collect(),
            begun: self.issued as u64,
            warmup_lookups: self.warmup_lookups,
            reachability: Some(client.reachability()),
        }
    }
}

/// The next time in a regular series. Times that were missed are skipped.
fn next_after(now: Time, due: Time, period: Duration) -> Time {
    if due + period > now { due + period } else { now + period }
}

/// Strangers' requests are no replies: they still arrive when only the way out is dead.
fn exchanges(client: &Client) -> Exchanges {
    let total = |traffic: &BTreeMap<_, u64>, opcodes: [Opcode; 2]| {
        opcodes.iter().filter_map(|opcode| traffic.get(opcode.name())).sum()
    };
    Exchanges {
        requests: total(&client.sent, [Opcode::Req, Opcode::HelloReq]),
        replies: total(&client.received, [Opcode::Res, Opcode::HelloRes]),
    }
}
