//! Rebuilds each host's lookups from its routing requests and their replies.

use std::net::SocketAddrV4;
use std::time::Duration;

use foldhash::HashMap;
use serde::Serialize;

use crate::id::Id;
use crate::node::Trace;
use crate::time::Time;
use crate::wire::Message;

/// A running lookup asks someone every few seconds, and a stopped one lingers for 15.
const OVER_AFTER: Duration = Duration::from_secs(18);
/// A lookup's first requests leave together.
const OPENING: Duration = Duration::from_millis(500);
/// This near either end of a capture, a lookup may have been cut.
const EDGE: Duration = Duration::from_secs(4);
/// Far above a real table; forged greetings cannot grow one further.
const MOST_KNOWN_CONTACTS: usize = 4096;

/// Told by how many contacts the first request asks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Kind {
    /// For keywords, sources or notes.
    Search,
    Publish,
    /// Table maintenance, which mostly ends at the first reply.
    Node,
}

#[derive(Debug)]
pub struct Rebuilt {
    pub host: SocketAddrV4,
    pub kind: Kind,
    pub trace: Trace,
    /// False if the capture lacks some of it, so that its hop count cannot be trusted.
    pub is_whole: bool,
}

struct Running {
    rebuilt: Rebuilt,
    asked: Vec<(SocketAddrV4, Id)>,
    opening_requests: u32,
    last_request: Time,
}

/// What a host's greetings show of its table: it greets only its own contacts.
#[derive(Default)]
struct KnownTable {
    owner: Option<Id>,
    /// Since when each has been verified.
    contacts: HashMap<Id, Time>,
}

#[derive(Default)]
pub struct LookupObserver {
    running: HashMap<(SocketAddrV4, Id), Running>,
    tables: HashMap<SocketAddrV4, KnownTable>,
    ended: Vec<Rebuilt>,
    first_message: Option<Time>,
    last_message: Time,
}

impl LookupObserver {
    pub fn see(&mut self, now: Time, from: SocketAddrV4, to: SocketAddrV4, message: &Message) {
        self.first_message.get_or_insert(now);
        self.last_message = now;
        match *message {
            Message::Req { count, target, receiver } => {
                self.see_request(now, from, (to, receiver), count, target)
            }
            Message::Res { target, ref contacts } => {
                let Some(running) = self.running.get_mut(&(to, target)) else { return };
                match running.asked.iter().find(|&&(address, _)| address == from) {
                    _ if now - running.last_request >= OVER_AFTER => {}
                    Some(&(_, id)) => running.rebuilt.trace.answered(
                        now,
                        id,
                        contacts.iter().map(|contact| contact.id),
                    ),
                    None => running.rebuilt.is_whole = false,
                }
            }
            Message::BootstrapReq => drop(self.tables.remove(&from)),
            Message::HelloReq(ref hello) => {
                let table = self.tables.entry(from).or_default();
                if table.owner.replace(hello.id) != Some(hello.id) {
                    table.contacts.clear();
                }
            }
            Message::HelloRes(ref hello) => {
                if let Some(table) = self
                    .tables
                    .get_mut(&to)
                    .filter(|table| table.contacts.len() < MOST_KNOWN_CONTACTS)
                {
                    table.contacts.entry(hello.id).or_insert(now);
                }
            }
            _ => {}
        }
    }

    fn see_request(
        &mut self,
        now: Time,
        host: SocketAddrV4,
        peer: (SocketAddrV4, Id),
        count: u8,
        target: Id,
    ) {
        let kind = match count {
            2 => Kind::Search,
            4 => Kind::Publish,
            11 => Kind::Node,
            _ => return,
        };
        let is_over = |running: &Running| now - running.last_request >= OVER_AFTER;
        if self.running.len() == self.running.capacity()
            || self.running.get(&(host, target)).is_some_and(is_over)
        {
            self.end(is_over);
            self.running.reserve(self.running.len());
        }
        let running = self.running.entry((host, target)).or_insert_with(|| Running {
            rebuilt: Rebuilt { host, kind, trace: Trace::new(now, target), is_whole: true },
            asked: Vec::new(),
            opening_requests: 0,
            last_request: now,
        });
        let trace = &mut running.rebuilt.trace;
        let verified = self.tables.get(&host).and_then(|table| table.contacts.get(&peer.1));
        let from_table =
            !trace.has_listed(peer.1) || verified.is_some_and(|&since| since <= trace.started());
        running.opening_requests += u32::from(now - trace.started() <= OPENING && from_table);
        trace.asked(peer.1, from_table);
        running.asked.push(peer);
        running.last_request = now;
    }

    fn end(&mut self, is_over: impl Fn(&Running) -> bool) {
        let start = self.first_message.unwrap_or_default();
        for (_, Running { mut rebuilt, opening_requests, .. }) in
            self.running.extract_if(|_, running| is_over(running))
        {
            // A lone request is the tail of a lookup, or one that passed by the capturing host.
            let fewest = if rebuilt.trace.started() - start < EDGE { 3 } else { 2 };
            rebuilt.is_whole &= rebuilt.kind == Kind::Node || opening_requests >= fewest;
            self.ended.push(rebuilt);
        }
    }

    /// Every lookup, in the order begun.
    pub fn finish(mut self) -> Vec<Rebuilt> {
        for Running { rebuilt, .. } in self.running.values_mut() {
            let (started, end) = (rebuilt.trace.started(), self.last_message);
            rebuilt.is_whole &=
                end < started || end - started >= EDGE || rebuilt.trace.timeouts() == 0;
        }
        self.end(|_| true);
        self.ended
            .sort_by_key(|rebuilt| (rebuilt.trace.started(), rebuilt.host, rebuilt.trace.target()));
        self.ended
    }
}
