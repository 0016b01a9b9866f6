//! What a capture shows of an address: the clients that used it in turn, and their tables.

use std::net::SocketAddrV4;
use std::time::Duration;

use foldhash::HashMap;

use super::rebuilt::{Client, Exchange, KnownTable, Request, Standing};
use crate::id::Id;
use crate::time::Time;

/// For one peer, enough for weeks of hourly hellos. The limit keeps forged ones from slowing us.
const MAX_NOTES: usize = 1024;

/// For this long after an answer, a flood limit may hold back the next request.
const MAX_HOLD: Duration = Duration::from_secs(60);

#[derive(Default)]
pub struct Host {
    clients: Vec<Client>,
    /// The first bootstrap request since an ID was last given.
    joining_since: Option<Time>,
    peers: HashMap<SocketAddrV4, Vec<(Time, Id, Standing)>>,
    /// When each peer answered a lookup, in order.
    answers: HashMap<SocketAddrV4, Vec<Time>>,
}

impl Host {
    pub fn see_bootstrap(&mut self, now: Time) {
        self.joining_since.get_or_insert(now);
    }

    /// A client first shows its ID in a hello, so it is dated from the bootstrap request before it.
    pub fn see_own_id(&mut self, now: Time, id: Id) {
        let joining_since = self.joining_since.take();
        let since = match self.clients.last() {
            Some(client) if client.id == Some(id) => return,
            Some(_) => joining_since.unwrap_or(now),
            None => Time::ZERO,
        };
        let is_seen_joining = joining_since.is_some();
        self.clients.push(Client { since, id: Some(id), is_seen_joining });
    }

    pub fn see_offered(&mut self, now: Time, peers: impl IntoIterator<Item = (SocketAddrV4, Id)>) {
        for (address, id) in peers {
            self.note(now, address, id, Standing::Possible);
        }
    }

    /// A client greets only its own contacts.
    pub fn see_greeted(&mut self, now: Time, address: SocketAddrV4, id: Id) {
        self.note(now, address, id, Standing::Contact);
    }

    pub fn see_answer(&mut self, now: Time, peer: SocketAddrV4) {
        self.answers.entry(peer).or_default().push(now);
    }

    pub fn see_opening(&mut self, client: Client, request: &Request) {
        let known = self.standing(client, request.time, request.to);
        if known != Some((request.id, Standing::Contact)) {
            self.note(request.time, request.to, request.id, Standing::Contact);
        }
    }

    fn note(&mut self, now: Time, address: SocketAddrV4, id: Id, standing: Standing) {
        let notes = self.peers.entry(address).or_default();
        if notes.len() < MAX_NOTES {
            notes.push((now, id, standing));
        }
    }

    pub fn client_at(&self, time: Time) -> Client {
        let later = self.clients.partition_point(|client| client.since <= time);
        let nameless =
            Client { is_seen_joining: self.joining_since.is_some(), ..Client::default() };
        later.checked_sub(1).map_or(nameless, |at| self.clients[at])
    }

    fn standing(&self, client: Client, time: Time, peer: SocketAddrV4) -> Option<(Id, Standing)> {
        let notes = self.peers.get(&peer)?.iter();
        let own = notes.filter(|(noted, ..)| (client.since..=time).contains(noted));
        let &(_, id, standing) = own.max_by_key(|&&(noted, _, standing)| (standing, noted))?;
        Some((id, standing))
    }

    /// As it was when the lookup began.
    pub fn table_for(&self, client: Client, exchange: &Exchange) -> KnownTable {
        let asked = exchange.requests.iter().map(|request| request.to);
        let known = |address| {
            let (id, standing) = self.standing(client, exchange.started(), address)?;
            Some((address, id, standing))
        };
        let answered = exchange.replies.iter().map(|reply| reply.from);
        // Some schemes take in a node that has answered a lookup, without a hello. If its flood
        // limit then keeps it out of an opening, it must not pass for the trace of a lost reply.
        let may_be_held = |request: &&Request| {
            let times = self.answers.get(&request.to).map_or(&[][..], Vec::as_slice);
            let earlier = &times[..times.partition_point(|&time| time <= exchange.started())];
            earlier.last().is_some_and(|&time| exchange.started() - time <= MAX_HOLD)
        };
        let held = exchange.requests.iter().filter(may_be_held);
        let held = held.map(|request| (request.to, request.id, Standing::Possible));
        asked.chain(answered).filter_map(known).chain(held).collect()
    }
}
