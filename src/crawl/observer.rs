//! Rebuilds a crawl from its traffic, with the crawler's own proofs.

use std::net::SocketAddrV4;

use foldhash::{HashMap, HashSet};

use super::directory::Directory;
use super::download::Plan;
use super::peer_crawl::{Outstanding, PeerCrawl};
use super::record::{Event, Outcome, PeerIndex, Purpose, Visit};
use super::reply::REPLY_SIZE;
use crate::id::{Distance, Id};
use crate::kad::diversity::LEVEL4_INDICES;
use crate::time::Time;
use crate::wire::{Contact, Message};

/// The fewest attempts after which the crawler calls a peer silent.
const MIN_ATTEMPTS: u32 = 3;
/// Listing a peer, or asking it the way, takes no more replies than this.
const REPLIES_OF_A_LISTING: u32 = 2;
/// No lookup asks for more contacts, so a longer reply answers a crawler.
const MAX_LOOKUP_REPLY: usize = 11; // Opcodes.h

struct Observed {
    peer_crawl: PeerCrawl,
    replies: u32,
    last_distance: Option<Distance>,
    /// Whether it was asked for its table, and not only for other peers.
    is_download: bool,
}

#[derive(Default)]
pub struct Observer {
    peers: Directory,
    observed: HashMap<PeerIndex, Observed>,
    /// By asker, peer and target.
    outstanding: HashMap<(SocketAddrV4, SocketAddrV4, Id), (PeerIndex, Outstanding)>,
    /// The target of every request. Peers answer late, twice or from other addresses, so a reply
    /// that is not outstanding may still have its request in the capture.
    targets: HashSet<Id>,
    pub requests: u64,
    pub retries: u64,
    pub replies: u64,
    /// Each shows that the capture lacks a frame.
    pub replies_without_request: u64,
}

impl Observer {
    /// The nodes that a message of a crawl asks or lists, each with the crawler's address.
    pub fn mentions(
        from: SocketAddrV4,
        to: SocketAddrV4,
        message: &Message,
    ) -> impl Iterator<Item = (SocketAddrV4, Id)> {
        let (asked, listed) = match message {
            Message::Req { count, receiver, .. } if usize::from(*count) == REPLY_SIZE => {
                (Some((from, *receiver)), &[][..])
            }
            Message::Res { contacts, .. } if contacts.len() > MAX_LOOKUP_REPLY => {
                (None, &contacts[..])
            }
            _ => (None, &[][..]),
        };
        asked.into_iter().chain(listed.iter().map(move |contact| (to, contact.id)))
    }

    /// Takes in a message. Only requests for 31 contacts, and their replies, belong to a crawl.
    pub fn see(&mut self, now: Time, from: SocketAddrV4, to: SocketAddrV4, message: &Message) {
        match *message {
            Message::Req { count, target, receiver } if usize::from(count) == REPLY_SIZE => {
                let contact = Contact {
                    id: receiver,
                    ip: *to.ip(),
                    udp_port: to.port(),
                    tcp_port: 0,
                    version: 0,
                };
                let Some(peer) = self.peers.enter(&contact) else { return };
                let first = Outstanding::new(target, now);
                let (_, request) =
                    self.outstanding.entry((from, to, target)).or_insert((peer, first));
                self.targets.insert(target);
                self.requests += 1;
                self.retries += u64::from(request.attempts > 0);
                *request = request.sent(now, 0);
                self.observed
                    .entry(peer)
                    .or_insert_with(|| Observed::new(peer))
                    .peer_crawl
                    .requests += 1;
            }
            Message::Res { target, ref contacts } => {
                let Some((peer, request)) = self.outstanding.remove(&(to, from, target)) else {
                    let is_for_crawler = contacts.len() > MAX_LOOKUP_REPLY;
                    self.replies_without_request +=
                        u64::from(is_for_crawler && !self.targets.contains(&target));
                    return;
                };
                let (owner, Some(observed)) = (self.peers[peer], self.observed.get_mut(&peer))
                else {
                    return;
                };
                self.replies += 1;
                observed.note_reply(now, owner.id.distance(target), request);
                if observed.peer_crawl.download.question().is_some() {
                    observed.peer_crawl.download.absorb(&owner, target, contacts, &mut self.peers);
                }
            }
            _ => {}
        }
    }

    /// What the crawl would have stored, and whether every peer that it heard of was dealt with.
    pub fn finish(self) -> (Vec<Event>, bool) {
        let Self { peers, observed, .. } = self;
        let mut visits: Vec<_> = observed
            .into_iter()
            .filter_map(|(peer, it)| it.into_visit(peers[peer].version))
            .collect();
        visits.sort_unstable_by_key(|visit| visit.peer);
        let is_finished = visits.len() == peers.len() as usize;
        let found = (0..peers.len()).map(|peer| Event::Found(peer, peers[peer]));
        (found.chain(visits.into_iter().map(Event::Visited)).collect(), is_finished)
    }
}

impl Observed {
    fn new(peer: PeerIndex) -> Self {
        let plan = Plan { neighbours: false, explore: false, table_from: Some(Distance::new(0)) };
        Self {
            peer_crawl: PeerCrawl::new(peer, Purpose::Measure, plan, None),
            replies: 0,
            last_distance: None,
            is_download: false,
        }
    }

    /// A download starts at the far end of the table, or opposite a short reply.
    fn note_reply(&mut self, now: Time, distance: Distance, request: Outstanding) {
        self.peer_crawl.note_reply(now, request);
        self.replies += 1;
        self.is_download |= self.replies > REPLIES_OF_A_LISTING
            || distance.bits(0, 32) == u32::MAX
            || self.last_distance == Some(Distance::new(!distance.get()));
        self.last_distance = Some(distance);
    }

    fn into_visit(self, version: u8) -> Option<Visit> {
        let mut visit = self.peer_crawl.into_visit(version);
        if visit.outcome == Outcome::Silent {
            return (visit.requests >= MIN_ATTEMPTS).then_some(visit);
        }
        // A liar is given up at once, and what it listed is needed to know its inventions.
        if !self.is_download && visit.anomaly.is_none() {
            // The buckets that a listing happens to prove are no fair sample.
            (visit.outcome, visit.table, visit.whole) =
                (Outcome::Unsampled, Vec::new(), Default::default());
        } else if LEVEL4_INDICES.into_iter().all(|index| visit.whole.contains(index)) {
            visit.outcome = Outcome::Complete;
        }
        Some(visit)
    }
}
