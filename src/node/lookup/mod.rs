//! eMule's loose parallel lookup: it asks a nearer node as soon as it hears of one, never repeats
//! a request, and works through the rest of its candidates whenever things have gone quiet.

mod recovery;

use std::collections::VecDeque;
use std::net::SocketAddrV4;
use std::time::Duration;

use tracing::{debug, trace};

use self::recovery::Recovery;
pub use self::recovery::SearchOutcome;
use super::outbox::Outbox;
use super::table::{Handle, Table, same_subnet};
use crate::id::{Distance, Id};
use crate::kad::{Parallelism, Trace, in_tolerance_zone};
use crate::time::{Second, Time};
use crate::wire::{Contact, Entry, Expression, Message};

/// What node lookups ask for, and so the longest reply that any lookup of eMule's takes.
pub const MANY_CONTACTS: u8 = 11; // Opcodes.h

pub const CANDIDATES_FROM_TABLE: usize = 50; // Search.cpp
/// About so many are added to those from the table.
const LISTED_CANDIDATES: usize = 14;
/// An honest lookup gathers about a hundred; peers that invent nearer nodes could go on for ever.
const MAX_CANDIDATES: usize = 500;
/// The silence before a jump start. eMule's clock ticks in seconds, so just over two may do.
pub const QUIET: Second = 3; // Search.cpp
const LIFETIME: Duration = Duration::from_secs(45); // Defines.h
/// A search stops sending this long after its start.
pub const SEARCH_TIME: Duration = Duration::from_secs(25); // SearchManager.cpp
/// A stopped lookup still takes replies for this long.
const LINGER: Duration = Duration::from_secs(15); // Search.cpp
const ENOUGH_RESULTS: usize = 300; // Defines.h
const ENOUGH_NEIGHBOURS: usize = 10; // Defines.h
const SELF_LOOKUP_MINIMUM: Duration = Duration::from_secs(10); // Defines.h
const ASKED_BEFORE_REASK: usize = 6; // Search.cpp

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum LookupKind {
    /// Fresh contacts for a bucket: one answer is enough. It starts from the contacts `near` an ID.
    Refresh { near: Id },
    /// The own neighbours.
    Neighbours,
    /// Routes to a target as a keyword search does, but asks for no files.
    Route,
    /// The files under a keyword.
    Keyword(Option<Box<Expression>>),
}

/// What lookups report to the owner of the node.
#[derive(Clone, Debug)]
pub enum Event {
    /// A lookup with a trace ended. Flood limits kept it from asking `held` nodes at once.
    Ended {
        trace: Trace,
        held: u32,
    },
    /// What [`Node::search`](super::Node::search) began has ended.
    Searched(Box<SearchOutcome>),
    Results {
        from: SocketAddrV4,
        entries: Vec<Entry>,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Progress {
    Unasked,
    /// Not asked yet, because of its flood limit.
    Held,
    Asked,
    Answered,
    Searched,
}

#[derive(Clone, Copy, Debug)]
struct Candidate<H> {
    handle: H,
    progress: Progress,
    from_table: bool,
    /// The jump start has dealt with it.
    retired: bool,
    /// A recovery has asked it for as many contacts as a reply can hold.
    asked_widely: bool,
}

impl<H: Handle> Candidate<H> {
    fn new(handle: H, from_table: bool) -> Self {
        Self {
            handle,
            progress: Progress::Unasked,
            from_table,
            retired: false,
            asked_widely: false,
        }
    }

    fn id(&self) -> Id {
        self.handle.id()
    }

    fn contact(&self) -> Contact {
        self.handle.contact()
    }

    fn key(&self) -> u32 {
        self.handle.key()
    }

    fn was_asked(&self) -> bool {
        !matches!(self.progress, Progress::Unasked | Progress::Held)
    }

    fn has_answered(&self) -> bool {
        matches!(self.progress, Progress::Answered | Progress::Searched)
    }

    /// Whether it has answered, and is one of those that keep the target's files.
    fn stores(&self, target: Id) -> bool {
        self.has_answered() && self.contact().version >= 3 && self.is_in_zone(target)
    }

    fn is_in_zone(&self, target: Id) -> bool {
        in_tolerance_zone(self.id(), target, self.contact().ip)
    }
}

#[derive(Debug)]
pub struct Lookup<H> {
    pub target: Id,
    pub kind: LookupKind,
    parallelism: Parallelism,
    /// Nearest first, which is where nearly all of them are added and asked.
    candidates: VecDeque<Candidate<H>>,
    /// The α nearest nodes that were listed by a farther one.
    best: Vec<Distance>,
    reasked: Option<Id>,
    started: Time,
    last_reply: Time,
    stopped: Option<Time>,
    results: usize,
    held: u32,
    recovery: Recovery,
    /// Kept only for lookups that someone wants to hear about.
    trace: Option<Trace>,
}

impl<H: Handle> Lookup<H> {
    /// The contacts that a lookup starts from, nearest first.
    pub fn first_contacts(table: &Table<H>, target: Id, count: usize) -> Vec<H> {
        table.nearest(target, count, |entry| entry.is_usable())
    }

    pub fn start(
        now: Time,
        target: Id,
        kind: LookupKind,
        parallelism: Parallelism,
        table: &Table<H>,
        out: &mut Outbox,
    ) -> Self {
        let near = if let LookupKind::Refresh { near } = kind { near } else { target };
        let first = Self::first_contacts(table, near, CANDIDATES_FROM_TABLE);
        let mut candidates = VecDeque::with_capacity(first.len() + LISTED_CANDIDATES);
        candidates.extend(first.into_iter().map(|handle| Candidate::new(handle, true)));
        let mut lookup = Self {
            target,
            parallelism,
            candidates,
            best: Vec::new(),
            reasked: None,
            started: now,
            last_reply: now,
            stopped: None,
            results: 0,
            held: 0,
            recovery: Recovery::Forbidden,
            trace: matches!(kind, LookupKind::Route | LookupKind::Keyword(_))
                .then(|| Trace::new(now, target)),
            kind,
        };
        let mut wanted = if lookup.is_refresh() { 1 } else { parallelism.alpha };
        for position in 0..lookup.candidates.len() {
            wanted -= u8::from(lookup.ask(now, position, lookup.reply_size(), out));
            if wanted == 0 {
                break;
            }
        }
        lookup
    }

    fn is_refresh(&self) -> bool {
        matches!(self.kind, LookupKind::Refresh { .. })
    }

    fn is_search(&self) -> bool {
        matches!(self.kind, LookupKind::Route | LookupKind::Keyword(_))
    }

    fn reply_size(&self) -> u8 {
        if self.is_search() { self.parallelism.beta } else { MANY_CONTACTS }
    }

    fn ask(&mut self, now: Time, position: usize, count: u8, out: &mut Outbox) -> bool {
        let candidate = &mut self.candidates[position];
        let Candidate { handle, from_table, progress, .. } = *candidate;
        let (contact, key) = (handle.contact(), handle.key());
        let sent = out.request(
            now,
            &contact,
            key,
            Message::Req { count, target: self.target, receiver: contact.id },
        );
        if !candidate.was_asked() {
            self.held += u32::from(!sent && progress == Progress::Unasked);
            candidate.progress = if sent { Progress::Asked } else { Progress::Held };
        }
        if let Some(trace) = self.trace.as_mut().filter(|_| sent) {
            trace.asked(contact.id, from_table);
        }
        sent
    }

    fn responder(&self, from: SocketAddrV4) -> Option<usize> {
        let is_there = |candidate: &Candidate<H>| {
            candidate.was_asked() && candidate.contact().address() == from
        };
        self.candidates.iter().position(is_there)
    }

    /// The node at this address, if it was asked.
    pub fn asked_at(&self, address: SocketAddrV4) -> Option<Contact> {
        self.responder(address).map(|at| self.candidates[at].contact())
    }

    /// The nodes that it has waited for in vain. If none answered, the fault may be our own.
    pub fn silent(&self) -> impl Iterator<Item = Contact> {
        let is_heard = self.candidates.iter().any(Candidate::has_answered);
        let is_silent =
            move |it: &&Candidate<H>| is_heard && it.retired && it.progress == Progress::Asked;
        self.candidates.iter().filter(is_silent).map(|candidate| candidate.contact())
    }

    /// The most contacts that a reply from this address may list.
    pub fn longest_reply(&self, from: SocketAddrV4) -> usize {
        if self.recovery == Recovery::Begun {
            return recovery::WIDE_REPLY.into();
        }
        let is_reasked = self.reasked.is_some()
            && self.reasked == self.responder(from).map(|at| self.candidates[at].id());
        usize::from(if is_reasked {
            MANY_CONTACTS.max(self.reply_size())
        } else {
            self.reply_size()
        })
    }

    /// Takes in a reply. `is_trusted` says whether the table vouches for the n-th contact.
    pub fn handle_reply(
        &mut self,
        now: Time,
        from: SocketAddrV4,
        listed: &[Contact],
        is_trusted: impl Fn(usize) -> bool,
        out: &mut Outbox,
    ) {
        self.last_reply = now;
        let Some(position) = self.responder(from) else { return };
        let responder = &mut self.candidates[position];
        if responder.progress == Progress::Asked {
            responder.progress = Progress::Answered;
        }
        let responder = responder.contact();
        if let Some(trace) = &mut self.trace {
            trace.answered(now, responder.id, listed.iter().map(|contact| contact.id));
        }
        if self.is_refresh() || self.stopped.is_some() {
            return;
        }
        for (number, contact) in listed.iter().enumerate() {
            let earlier = || listed[..number].iter().chain([&responder]);
            let is_crowded = earlier().any(|other| other.ip == contact.ip)
                || earlier().filter(|other| same_subnet(other.ip, contact.ip)).count() >= 2;
            if is_trusted(number) && !is_crowded {
                self.consider(now, contact, responder.id.distance(self.target), out);
            }
        }
    }

    fn consider(&mut self, now: Time, contact: &Contact, responder: Distance, out: &mut Outbox) {
        let distance = contact.id.distance(self.target);
        let distance_of = |other: &Candidate<H>| other.id().distance(self.target);
        let position =
            self.candidates.iter().take_while(|other| distance_of(other) < distance).count();
        let is_known = self.candidates.get(position).is_some_and(|other| other.id() == contact.id);
        if is_known {
            return;
        }
        let candidate = Candidate::new(H::new(contact, 0), false);
        if self.recovery == Recovery::Begun {
            return self.add_for_recovery(candidate);
        }
        if self.candidates.len() >= MAX_CANDIDATES {
            return;
        }
        self.candidates.insert(position, candidate);
        let rank = self.best.partition_point(|&other| other < distance);
        if distance < responder && rank < self.parallelism.alpha.into() {
            self.best.insert(rank, distance);
            self.best.truncate(self.parallelism.alpha.into());
            self.ask(now, position, self.reply_size(), out);
        }
    }

    /// Counts search results, if this address was asked for them.
    pub fn accept_results(&mut self, from: SocketAddrV4, count: usize) -> bool {
        let was_asked = self
            .responder(from)
            .is_some_and(|at| self.candidates[at].progress == Progress::Searched);
        self.results += if was_asked { count } else { 0 };
        was_asked
    }

    /// For how many seconds [`Lookup::tick`] will have nothing to do, whatever arrives.
    pub fn pause(&self, now: Time) -> Duration {
        let next = match (self.stopped, &self.kind) {
            (Some(stopped), _) => (stopped + self.linger()).min(self.started + self.lifetime()),
            (None, LookupKind::Route) => self.quiet_from().min(self.started + SEARCH_TIME),
            (None, _) => now,
        };
        Duration::from_secs(((next - now).as_micros() as u64).div_ceil(1_000_000).max(1))
    }

    fn quiet_from(&self) -> Time {
        Time::ZERO + Duration::from_secs((self.last_reply.second() + QUIET).into())
    }

    /// Call it after each [`Lookup::pause`]. Returns false when the lookup is over.
    pub fn tick(&mut self, now: Time, table: &Table<H>, out: &mut Outbox) -> bool {
        let age = now - self.started;
        let answers = || self.count(Candidate::has_answered);
        let is_over = match self.kind {
            LookupKind::Refresh { .. } => answers() > 0,
            LookupKind::Neighbours => age >= SELF_LOOKUP_MINIMUM && answers() >= ENOUGH_NEIGHBOURS,
            LookupKind::Route | LookupKind::Keyword(_) => false,
        };
        if is_over
            || age >= self.lifetime()
            || self.stopped.is_some_and(|stopped| now - stopped >= self.linger())
        {
            return false;
        }
        if self.recovery == Recovery::Allowed {
            self.check_for_dead_end(now);
        }
        if self.stopped.is_none() && self.recovery == Recovery::Begun {
            self.recover(now, table, out);
        } else if self.stopped.is_none() {
            if self.is_search() && (age >= SEARCH_TIME || self.results >= ENOUGH_RESULTS) {
                self.stopped = Some(now);
            } else if now >= self.quiet_from() && !self.reask(now, out) {
                self.jump_start(now, out);
            }
        }
        true
    }

    /// Two dead nodes next to the target hide everything behind them from two-contact replies,
    /// so the nearest node that answered is asked for more. This happens once in a lookup.
    fn reask(&mut self, now: Time, out: &mut Outbox) -> bool {
        let asked = || self.candidates.iter().filter(|candidate| candidate.was_asked());
        if !self.is_search()
            || self.reasked.is_some()
            || asked().take(self.parallelism.beta.into()).any(Candidate::has_answered)
            || asked().count() < ASKED_BEFORE_REASK
        {
            return false;
        }
        let Some(position) = self.candidates.iter().position(Candidate::has_answered) else {
            return false;
        };
        let sent = self.ask(now, position, MANY_CONTACTS, out);
        trace!(target = %self.target, sent, "lookup stalled: the nearest nodes are silent; asking for more");
        self.reasked = sent.then_some(self.candidates[position].id());
        sent
    }

    /// Nearest first: searches at those that answered, gives up on those that did not, and ends
    /// at the first that has not been asked, by asking it.
    fn jump_start(&mut self, now: Time, out: &mut Outbox) {
        if self.candidates.iter().all(|candidate| candidate.retired) {
            trace!(target = %self.target, "lookup stopped: no candidate is left");
            self.stopped = Some(now);
        }
        for position in 0..self.candidates.len() {
            let candidate = &mut self.candidates[position];
            if candidate.retired {
                continue;
            }
            if !candidate.was_asked() {
                if self.ask(now, position, self.reply_size(), out) {
                    return;
                }
                continue;
            }
            if !candidate.has_answered() {
                let contact = candidate.contact().address();
                trace!(target = %self.target, %contact, "given up for this lookup: no answer");
            } else if !self.search_at(now, position, out) {
                continue;
            }
            self.candidates[position].retired = true;
        }
    }

    /// Asks a candidate for files in a keyword lookup, if it stores them. Returns false if its
    /// flood limit forbids that for now.
    fn search_at(&mut self, now: Time, position: usize, out: &mut Outbox) -> bool {
        let candidate = &mut self.candidates[position];
        if let LookupKind::Keyword(expression) = &self.kind
            && candidate.progress == Progress::Answered
            && candidate.stores(self.target)
        {
            let expression = expression.clone();
            let search = Message::SearchKeyReq { target: self.target, start: 0, expression };
            if !out.request(now, &candidate.contact(), candidate.key(), search) {
                return false;
            }
            candidate.progress = Progress::Searched;
        }
        true
    }

    fn count(&self, test: impl Fn(&Candidate<H>) -> bool) -> usize {
        self.candidates.iter().filter(|candidate| test(candidate)).count()
    }

    fn storing_nodes_asked(&self) -> usize {
        self.count(|candidate| candidate.progress == Progress::Searched)
    }

    /// What there is to tell of a lookup that has ended.
    pub fn into_event(mut self) -> Option<Event> {
        let trace = self.trace.take()?;
        debug!(
            target = %self.target,
            asked = self.count(Candidate::was_asked),
            answered = self.count(Candidate::has_answered),
            in_zone = self.count(|candidate| candidate.stores(self.target)),
            held_by_flood_limits = self.held,
            "lookup ended"
        );
        Some(match self.recovery {
            Recovery::Forbidden => Event::Ended { trace, held: self.held },
            recovery => Event::Searched(Box::new(SearchOutcome {
                trace,
                asked: self.count(Candidate::was_asked),
                answered: self.count(Candidate::has_answered),
                storing_nodes_asked: self.storing_nodes_asked(),
                recovered: recovery == Recovery::Begun,
            })),
        })
    }
}
