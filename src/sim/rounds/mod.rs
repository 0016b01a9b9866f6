//! The static setting: nobody comes or goes, and lookups go in strict rounds, as the model assumes.
//!
//! Each round asks the α nearest contacts not yet asked, and each of them that is alive returns
//! its β nearest. The lookup ends when it has heard of the responsible node: the nearest live one.

#[cfg(test)]
mod tests;

use rand::Rng;
use rayon::prelude::*;

use super::scenario::{ByGroup, Group, HopRule, Scenario};
use super::tables::{Found, Tables, nodes_with_stale};
use crate::id::{Distance, Id};
use crate::kad::population::NodeIndex;
use crate::kad::{HopCounts, Parallelism, STANDARD, Trace};
use crate::node::{CANDIDATES_FROM_TABLE, MANY_CONTACTS, QUIET, SEARCH_TIME};
use crate::random;
use crate::selection::NoIdealBucket;
use crate::time::Time;

/// A lookup gives up after so many rounds in which no nearer node answered. With α = 3, that is
/// what eMule's jump start has time for.
const MAX_FRUITLESS_ROUNDS: u32 = 7;

#[derive(Clone, Debug, Default)]
pub struct StaticCounts {
    pub hops: HopCounts,
    /// Lookups that reached the responsible node.
    pub arrived: u64,
}

impl StaticCounts {
    pub fn merge(&mut self, other: &Self) {
        self.hops.merge(&other.hops);
        self.arrived += other.arrived;
    }
}

/// Draws one network of at least two nodes, and counts the hops of lookups in it, by the
/// requester's group. The result does not depend on the number of threads.
pub fn simulate_static(
    scenario: &Scenario,
    lookups: u64,
    seed: u64,
) -> Result<ByGroup<StaticCounts>, NoIdealBucket> {
    let (own, others) = tables_of(scenario, seed)?;
    let population = &own.population;
    let look_up = |(mut counts, mut rounds): (ByGroup<StaticCounts>, Rounds), number| {
        let mut random = random::stream(seed, &[12, number]);
        loop {
            let requester = random.random_range(0..population.len());
            if !own.may_start(requester) {
                continue;
            }
            let target = Id::new(random.random());
            let responsible = population.nearest_where(target, |node| own.is_live(node));
            if let Some(responsible) = responsible.filter(|&node| node != requester) {
                let lookup = Lookup {
                    own: &own,
                    others: &others,
                    parallelism: scenario.design.parallelism,
                    rule: scenario.setting.hop_rule,
                    requester,
                    target,
                    responsible,
                };
                let (hops, has_arrived) = rounds.count(&lookup);
                let group = &mut counts[Group::of(seed, requester, scenario.deployed) as usize];
                group.hops.add(hops);
                group.arrived += u64::from(has_arrived);
                return (counts, rounds);
            }
        }
    };
    let parts = (0..lookups).into_par_iter().fold(Default::default, look_up);
    Ok(parts.map(|(counts, _)| counts).reduce(Default::default, |mut sum, part| {
        sum.iter_mut().zip(&part).for_each(|(sum, part)| sum.merge(part));
        sum
    }))
}

/// The tables that lookups start from, and those of the nodes that they ask.
fn tables_of(scenario: &Scenario, seed: u64) -> Result<(Tables, Tables), NoIdealBucket> {
    let Scenario { design, size, ref setting, .. } = *scenario;
    let nodes = nodes_with_stale(size, setting.stale) as u32;
    let unchanged = match &setting.crawled {
        Some(crawled) => crawled.tables.with_seed(seed),
        None => Tables::uniform(design.layout, size, nodes, seed).like(&setting.like, size),
    };
    // `standard` is whatever the network has.
    let own = match design.scheme {
        STANDARD => unchanged.clone(),
        _ => unchanged.adopting(&scenario.scheme, scenario.deployed)?,
    };
    let others = if setting.is_one_client { unchanged } else { own.clone() };
    Ok((own, others))
}

struct Lookup<'a> {
    own: &'a Tables,
    others: &'a Tables,
    parallelism: Parallelism,
    rule: HopRule,
    requester: NodeIndex,
    target: Id,
    responsible: NodeIndex,
}

/// The buffers of a lookup, kept for the next.
#[derive(Default)]
struct Rounds {
    unasked: Vec<Found>,
    /// The requester, then the others in the order asked.
    asked: Vec<Found>,
    own: Vec<Found>,
    reply: Vec<Found>,
    bucket: Vec<NodeIndex>,
    /// Only hops as on the wire need one.
    trace: Option<Trace>,
}

impl Rounds {
    /// The hops to the nearest node that answered, if any did, and whether it is the responsible.
    fn count(&mut self, lookup: &Lookup) -> (Option<u32>, bool) {
        let Lookup { requester, target, responsible, parallelism, .. } = *lookup;
        let (alpha, beta) = (usize::from(parallelism.alpha), usize::from(parallelism.beta));
        let found = |node| (lookup.own.population.id(node).distance(target), node);
        let goal = found(responsible);
        self.trace = (lookup.rule != HopRule::Rounds).then(|| Trace::new(Time::ZERO, target));
        self.unasked.clear();
        self.asked.clear();
        self.asked.push(found(requester));
        let mut wanted = alpha;
        self.read_own_table(lookup, wanted);
        // The nearest node that answered, and the round in which it was asked.
        let mut nearest: Option<(Found, u32)> = None;
        let mut may_reask = true;
        for round in 1.. {
            // The rest of the own table is drawn only if one of it could be among the next α.
            while !self.has_heard_of(goal)
                && self.own.len() == wanted
                && self.unasked.get(alpha - 1).is_none_or(|last| Some(last) > self.own.last())
            {
                wanted *= 2;
                self.read_own_table(lookup, wanted);
            }
            if self.has_heard_of(goal) {
                self.ask(lookup, goal, 0);
                // Only a path of over two hops can still get shorter.
                if lookup.rule == HopRule::Measured && self.hops(None) > Some(2) {
                    self.run_out_the_time(lookup);
                }
                return (self.hops(Some(round)), true);
            }
            // As in eMule: when the nearest nodes are dead, they hide everything behind them.
            if let Some((answered, _)) = nearest.filter(|_| may_reask)
                && self.unasked.first().is_none_or(|&next| next > answered)
                && self.asked[1..].iter().filter(|&&it| it < answered).count() >= beta
            {
                may_reask = false;
                self.ask(lookup, answered, beta.max(MANY_CONTACTS.into()));
                continue;
            }
            let fruitless = round - 1 - nearest.map_or(0, |(_, round)| round);
            if self.unasked.is_empty() || fruitless >= MAX_FRUITLESS_ROUNDS {
                break;
            }
            let first = self.asked.len();
            self.asked.extend(self.unasked.drain(..alpha.min(self.unasked.len())));
            for position in first..self.asked.len() {
                let contact = self.asked[position];
                if self.ask(lookup, contact, beta) && nearest.is_none_or(|it| contact < it.0) {
                    nearest = Some((contact, round));
                }
                // Another reply of this round could only shorten the path on the wire.
                if self.trace.is_none() && self.has_heard_of(goal) {
                    break;
                }
            }
        }
        (self.hops(nearest.map(|(_, round)| round)), false)
    }

    /// eMule cannot know that it has found the nearest node. After each silence it asks its next
    /// candidate, and a contact of its own that lists that node then makes the path shorter.
    fn run_out_the_time(&mut self, lookup: &Lookup) {
        let Parallelism { alpha, beta } = lookup.parallelism;
        let ask_next = |rounds: &mut Self| {
            let contact = (!rounds.unasked.is_empty()).then(|| rounds.unasked.remove(0))?;
            rounds.asked.push(contact);
            Some(rounds.ask(lookup, contact, beta.into()))
        };
        self.read_own_table(lookup, CANDIDATES_FROM_TABLE);
        // The α nearest are asked at once.
        (0..alpha).for_each(|_| _ = ask_next(self));
        let mut seconds = u64::from(QUIET);
        while seconds < SEARCH_TIME.as_secs()
            && let Some(has_answered) = ask_next(self)
        {
            seconds += if has_answered { QUIET.into() } else { 1 };
        }
    }

    fn hops(&self, rounds: Option<u32>) -> Option<u32> {
        self.trace.as_ref().map_or(rounds, |trace| Some(trace.route()?.hops()))
    }

    fn has_heard_of(&self, contact: Found) -> bool {
        self.unasked.iter().find(|&&other| other >= contact) == Some(&contact)
    }

    fn read_own_table(&mut self, lookup: &Lookup, count: usize) {
        let Self { unasked, asked, own, bucket, .. } = self;
        lookup.own.nearest(Time::ZERO, lookup.requester, lookup.target, count, bucket, own);
        learn(own, asked, unasked);
    }

    /// Says whether the node answered.
    fn ask(&mut self, lookup: &Lookup, contact: Found, count: usize) -> bool {
        let Self { unasked, asked, own, reply, bucket, trace } = self;
        let is_live = lookup.others.is_live(contact.1);
        reply.clear();
        if is_live && count > 0 {
            lookup.others.nearest(Time::ZERO, contact.1, lookup.target, count, bucket, reply);
            learn(reply, asked, unasked);
        }
        if let Some(trace) = trace {
            let id = |distance: Distance| lookup.target ^ distance;
            trace.asked(id(contact.0), own.contains(&contact));
            if is_live {
                trace.answered(Time::ZERO, id(contact.0), reply.iter().map(|it| id(it.0)));
            }
        }
        is_live
    }
}

fn learn(contacts: &[Found], asked: &[Found], unasked: &mut Vec<Found>) {
    for contact in contacts.iter().filter(|it| asked.iter().all(|other| other.1 != it.1)) {
        if let Err(position) = unasked.binary_search(contact) {
            unasked.insert(position, *contact);
        }
    }
}
