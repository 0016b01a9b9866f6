//! Rebuilds each client's lookups from its routing requests and their replies.

mod host;
mod rebuilt;

use std::net::{Ipv4Addr, SocketAddrV4};
use std::time::Duration;

use foldhash::{HashMap, HashSet};

use self::host::Host;
use self::rebuilt::{Exchange, Reply, Request};
pub use self::rebuilt::{Kind, Rebuilt};
use crate::id::Id;
use crate::kad::LookupRecord;
use crate::time::Time;
use crate::wire::Message;

/// A running lookup asks someone every few seconds, and a stopped one lingers for 15.
const OVER_AFTER: Duration = Duration::from_secs(18);
/// No lookup outlives this, so a later reply was not used: `SEARCH_LIFETIME` in eMule's `Defines.h`.
const LONGEST_LOOKUP: Duration = Duration::from_secs(45);
/// This near either end of a capture, a lookup may have been cut.
const EDGE: Duration = Duration::from_secs(4);
/// Ten times what a real lookup sends or gets. Rebuilding takes quadratic time.
const MAX_MESSAGES: usize = 500;
/// Without the join in the capture, it takes this many lookups to show a warm-up.
const SHORTEST_WARMUP: usize = 3;

/// A client takes no reply later than this (PacketTracking.cpp).
const REPLY_WINDOW: Duration = Duration::from_secs(180);

/// A lookup as it is collected.
struct Seen {
    host: SocketAddrV4,
    exchange: Exchange,
    last_request: Time,
    is_too_long: bool,
}

#[derive(Default)]
pub struct LookupObserver {
    lookups: Vec<Seen>,
    /// Where in `lookups` each host's latest for a target is.
    latest: HashMap<(SocketAddrV4, Id), usize>,
    hosts: HashMap<SocketAddrV4, Host>,
    /// For each host and peer: the time of the last request, and how many are unanswered.
    awaited: HashMap<(SocketAddrV4, Ipv4Addr), (Time, u32)>,
    /// What anyone asked a storing node for.
    searched: HashSet<Id>,
    span: Option<(Time, Time)>,
}

impl LookupObserver {
    /// Takes the messages of each host in time order. Those of one instant may come in any order.
    pub fn see(&mut self, now: Time, from: SocketAddrV4, to: SocketAddrV4, message: &Message) {
        let (first, last) = self.span.unwrap_or((now, now));
        self.span = Some((first.min(now), last.max(now)));
        match *message {
            Message::Req { count, target, receiver } => {
                let (last, open) = self.awaited.entry((from, *to.ip())).or_default();
                (*last, *open) = (now, if now - *last < REPLY_WINDOW { *open + 1 } else { 1 });
                self.see_request(from, target, Request { time: now, to, id: receiver, count });
            }
            Message::Res { target, ref contacts } => {
                let at = self.latest.get(&(to, target)).copied();
                // A reply whose request the capture lost must not use up another's place.
                let was_asked =
                    |at: usize| self.lookups[at].exchange.requests.iter().any(|it| it.to == from);
                if at.is_none_or(was_asked) && !self.settle(to, *from.ip()) {
                    return;
                }
                let Some(at) = at else { return };
                self.host(to).see_answer(now, from);
                let seen = &mut self.lookups[at];
                let replies = &mut seen.exchange.replies;
                if now - seen.last_request < OVER_AFTER {
                    seen.is_too_long |= replies.len() >= MAX_MESSAGES;
                    let listed = contacts.iter().map(|contact| (contact.address(), contact.id));
                    let reply = || Reply { time: now, from, listed: listed.collect() };
                    replies.extend((!seen.is_too_long).then(reply));
                }
            }
            Message::SearchKeyReq { target, .. }
            | Message::SearchSourceReq { target, .. }
            | Message::SearchNotesReq { target, .. } => _ = self.searched.insert(target),
            Message::BootstrapReq => self.host(from).see_bootstrap(now),
            Message::BootstrapRes { id, ref contacts, .. } => {
                self.host(from).see_own_id(now, id);
                let listed = contacts.iter().map(|contact| (contact.address(), contact.id));
                self.host(to).see_offered(now, listed.chain([(from, id)]));
            }
            Message::HelloReq(ref hello) => {
                self.host(from).see_own_id(now, hello.id);
                self.host(to).see_offered(now, [(from, hello.id)]);
            }
            Message::HelloRes(ref hello) => {
                self.host(from).see_own_id(now, hello.id);
                self.host(to).see_greeted(now, from, hello.id);
            }
            _ => {}
        }
    }

    /// Each request admits one reply from its IP, whatever the target (PacketTracking.cpp). So a
    /// peer that sends a reply twice makes the client drop its next one.
    fn settle(&mut self, host: SocketAddrV4, peer: Ipv4Addr) -> bool {
        let Some((_, open)) = self.awaited.get_mut(&(host, peer)) else { return false };
        *open -= 1;
        if *open == 0 {
            self.awaited.remove(&(host, peer));
        }
        true
    }

    fn host(&mut self, address: SocketAddrV4) -> &mut Host {
        self.hosts.entry(address).or_default()
    }

    fn see_request(&mut self, host: SocketAddrV4, target: Id, request: Request) {
        if Kind::of(request.count).is_none() {
            return;
        }
        let now = request.time;
        let goes_on = |&at: &usize| {
            let Seen { exchange, last_request, .. } = &self.lookups[at];
            // A lookup asks nobody twice for the same, but the next run of a measurement may.
            let repeats = |old: &Request| (old.to, old.count) == (request.to, request.count);
            let is_old = now - exchange.requests[0].time >= LONGEST_LOOKUP;
            now - *last_request < OVER_AFTER && !(is_old && exchange.requests.iter().any(repeats))
        };
        let at = self.latest.get(&(host, target)).copied().filter(goes_on).unwrap_or_else(|| {
            let exchange = Exchange { target, requests: Vec::new(), replies: Vec::new() };
            self.lookups.push(Seen { host, exchange, last_request: now, is_too_long: false });
            self.latest.insert((host, target), self.lookups.len() - 1);
            self.lookups.len() - 1
        });
        let seen = &mut self.lookups[at];
        seen.last_request = now;
        seen.is_too_long |= seen.exchange.requests.len() >= MAX_MESSAGES;
        seen.exchange.requests.extend((!seen.is_too_long).then_some(request));
    }

    /// Every lookup, in the order begun.
    pub fn finish(mut self) -> Vec<Rebuilt> {
        let (first, last) = self.span.unwrap_or_default();
        for Seen { exchange, .. } in &mut self.lookups {
            exchange.sort();
            exchange.drop_oversized_replies();
        }
        self.lookups.sort_by_key(|seen| (seen.exchange.started(), seen.host, seen.exchange.target));
        let mut lookups = Vec::new();
        for Seen { host, exchange, is_too_long, .. } in self.lookups {
            let started = exchange.started();
            let known = self.hosts.entry(host).or_default();
            let client = known.client_at(started);
            let table = known.table_for(client, &exchange);
            let mut lookup = Rebuilt::new(host, client, exchange, table);
            lookup.opening().for_each(|request| known.see_opening(client, request));
            let (is_early, is_late) = (started - first < EDGE, last - started < EDGE);
            // A lone request is the tail of a lookup, or one that passed by the capturing host.
            let has_opening = lookup.opening().count() >= if is_early { 3 } else { 2 };
            let is_cut =
                is_early && lookup.signs_of_loss().any() || is_late && lookup.trace.timeouts() > 0;
            lookup.is_complete =
                !is_too_long && !is_cut && (lookup.kind == Kind::Node || has_opening);
            lookups.push(lookup);
        }
        mark_warmups(&mut lookups, &self.searched);
        lookups
    }
}

/// A measurement warms up with lookups that go all the way to a random target and then search
/// nothing. A keyword shows by a search request, or by another client looking it up too.
fn mark_warmups(lookups: &mut [Rebuilt], searched: &HashSet<Id>) {
    let mut clients = HashMap::<_, Vec<usize>>::default();
    let mut seekers = HashMap::<_, u32>::default();
    for (at, lookup) in lookups.iter().enumerate() {
        if lookup.kind == Kind::Search && lookup.is_complete {
            clients.entry((lookup.host, lookup.client)).or_default().push(at);
            *seekers.entry(lookup.trace.target()).or_default() += 1;
        }
    }
    for ((_, client), mut own) in clients {
        let is_random = |&&at: &&usize| {
            let target = lookups[at].trace.target();
            !searched.contains(&target) && seekers[&target] == 1
        };
        own.truncate(own.iter().take_while(is_random).count());
        // Only a lookup that reached the zone had anyone to send a search request to.
        let arrived =
            |&&at: &&usize| LookupRecord::of(&lookups[at].trace, Time::ZERO).is_successful();
        let needed = if client.is_seen_joining { 1 } else { SHORTEST_WARMUP };
        if own.iter().filter(arrived).count() >= needed {
            own.into_iter().for_each(|at| lookups[at].kind = Kind::Warmup);
        }
    }
}
