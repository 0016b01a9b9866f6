//! From the messages of one lookup to its trace, filling in what the capture lost where it can.

use std::net::SocketAddrV4;
use std::time::Duration;

use serde::Serialize;

use crate::id::Id;
use crate::kad::Trace;
use crate::time::Time;

/// A lookup opens with requests to its three nearest contacts, which leave together.
/// `ALPHA_QUERY` in eMule's `Defines.h`.
const OPENING_REQUESTS: usize = 3;
const OPENING_TIME: Duration = Duration::from_millis(500);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Kind {
    /// For keywords, sources or notes.
    Search,
    Publish,
    /// Table maintenance, which mostly ends at the first reply.
    Node,
    /// A measurement's lookup of a random target, before its keywords.
    Warmup,
}

impl Kind {
    /// Told by how many contacts the first request asks for (eMule's `opcodes.h`).
    pub(super) fn of(count: u8) -> Option<Self> {
        match count {
            2 => Some(Self::Search),
            4 => Some(Self::Publish),
            11 => Some(Self::Node),
            _ => None,
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Request {
    pub time: Time,
    pub to: SocketAddrV4,
    pub id: Id,
    pub count: u8,
}

#[derive(Clone, Debug)]
pub(super) struct Reply {
    pub time: Time,
    pub from: SocketAddrV4,
    pub listed: Box<[(SocketAddrV4, Id)]>,
}

/// The messages of a lookup; at least one request.
#[derive(Clone, Debug)]
pub(super) struct Exchange {
    pub target: Id,
    pub requests: Vec<Request>,
    pub replies: Vec<Reply>,
}

impl Exchange {
    /// Gives messages of one instant a fixed order: a client asks the nearest first.
    pub fn sort(&mut self) {
        self.requests.sort_by_key(|request| (request.time, request.id.distance(self.target)));
        self.replies.sort_by_key(|reply| (reply.time, reply.from));
    }

    /// Clients throw away a reply that lists more contacts than they asked for.
    pub fn drop_oversized_replies(&mut self) {
        self.replies.retain(|reply| {
            let asked = self.requests.iter().filter(|request| request.to == reply.from);
            let longest = asked.map(|request| usize::from(request.count)).max();
            longest.is_none_or(|longest| reply.listed.len() <= longest)
        });
    }

    pub fn started(&self) -> Time {
        self.requests[0].time
    }

    fn is_listed_by(&self, time: Time, request: &Request) -> bool {
        let earlier = self.replies.iter().take_while(|reply| reply.time <= time);
        let mut listed =
            earlier.filter(|reply| reply.from != request.to).flat_map(|reply| &reply.listed);
        listed.any(|&(_, id)| id == request.id)
    }
}

/// One identity at an address.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Client {
    /// From when the address is its own; the epoch for the first client there.
    pub since: Time,
    /// `None` if it never said.
    pub id: Option<Id>,
    pub is_seen_joining: bool,
}

/// What is known of a peer's place in a client's table.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Standing {
    /// It greeted the client, came with a bootstrap reply, or has just answered a lookup.
    Possible,
    /// It answered the client's hello, or an earlier lookup began with it.
    Contact,
}

/// The peers of one lookup that may be in the client's table.
pub type KnownTable = Vec<(SocketAddrV4, Id, Standing)>;

/// What shows that a capture lacks messages, and how many could have shown it.
#[derive(Clone, Copy, Debug, Default)]
pub struct SignsOfLoss {
    pub replies: u64,
    pub replies_without_request: u64,
    /// Requests to nodes that the client can only have heard of in a reply.
    pub follow_ups: u64,
    pub follow_ups_without_reply: u64,
}

impl SignsOfLoss {
    pub fn any(&self) -> bool {
        self.replies_without_request + self.follow_ups_without_reply > 0
    }
}

#[derive(Debug)]
pub struct Rebuilt {
    pub host: SocketAddrV4,
    pub client: Client,
    pub kind: Kind,
    pub trace: Trace,
    /// False if it began or ended outside the capture, or only passed by the capturing host.
    pub is_complete: bool,
    exchange: Exchange,
    table: KnownTable,
    opening: Vec<Request>,
    signs: SignsOfLoss,
    /// Whether a reply came from an address whose ID is unknown.
    has_unknown_sender: bool,
}

impl Rebuilt {
    pub(super) fn new(
        host: SocketAddrV4,
        client: Client,
        exchange: Exchange,
        table: KnownTable,
    ) -> Self {
        let mut lookup = Self {
            host,
            client,
            kind: Kind::of(exchange.requests[0].count).unwrap_or(Kind::Node),
            trace: Trace::new(exchange.started(), exchange.target),
            is_complete: true,
            exchange,
            table,
            opening: Vec::new(),
            signs: SignsOfLoss::default(),
            has_unknown_sender: false,
        };
        lookup.trace_requests();
        lookup.trace_replies();
        lookup
    }

    pub(super) fn opening(&self) -> impl Iterator<Item = &Request> {
        self.opening.iter()
    }

    pub fn signs_of_loss(&self) -> SignsOfLoss {
        self.signs
    }

    /// Whether the capture lost a message without which the route cannot be told.
    pub fn is_broken(&self) -> bool {
        self.has_unknown_sender || self.signs.replies > 0 && self.trace.route().is_none()
    }

    /// The lookup as a capture would show it that has only the messages for which `keeps` holds.
    pub fn thinned(&self, mut keeps: impl FnMut() -> bool) -> Option<Self> {
        let mut exchange = self.exchange.clone();
        exchange.requests.retain(|_| keeps());
        exchange.replies.retain(|_| keeps());
        exchange.requests.first()?;
        let thinned = Self::new(self.host, self.client, exchange, self.table.clone());
        (thinned.opening.len() >= 2).then_some(thinned)
    }

    fn standing(&self, id: Id) -> Option<Standing> {
        self.table.iter().find(|known| known.1 == id).map(|known| known.2)
    }

    fn trace_requests(&mut self) {
        let (target, started) = (self.exchange.target, self.exchange.started());
        for request in &self.exchange.requests {
            let standing = self.standing(request.id);
            let is_listed = self.exchange.is_listed_by(request.time, request);
            let distance = request.id.distance(target);
            // The opening goes to the nearest contacts, so any nearer node is not from the table.
            let is_nearer =
                self.opening.last().is_some_and(|last| distance < last.id.distance(target));
            let is_follow_up = is_nearer && standing.is_none();
            self.signs.follow_ups += u64::from(is_follow_up);
            self.signs.follow_ups_without_reply += u64::from(is_follow_up && !is_listed);
            let from_table = standing == Some(Standing::Contact) || !is_listed && !is_follow_up;
            if from_table
                && self.opening.len() < OPENING_REQUESTS
                && request.time - started <= OPENING_TIME
            {
                self.opening.push(*request);
            }
            self.trace.asked(request.id, from_table);
        }
    }

    fn trace_replies(&mut self) {
        let Exchange { requests, replies, .. } = &self.exchange;
        for reply in replies {
            self.signs.replies += 1;
            let id = match requests.iter().find(|request| request.to == reply.from) {
                Some(request) => request.id,
                None => {
                    // The reply proves the lost request, and another message may name the node.
                    self.signs.replies_without_request += 1;
                    let mut listed = replies.iter().flat_map(|reply| &reply.listed);
                    let listed = listed.find(|contact| contact.0 == reply.from).map(|of| of.1);
                    let known = self.table.iter().find(|known| known.0 == reply.from);
                    let Some(id) = listed.or(known.map(|known| known.1)) else {
                        self.has_unknown_sender = true;
                        continue;
                    };
                    let is_contact = self.standing(id) == Some(Standing::Contact);
                    self.trace.asked(id, is_contact || listed.is_none());
                    id
                }
            };
            self.trace.answered(reply.time, id, reply.listed.iter().map(|contact| contact.1));
        }
    }
}
