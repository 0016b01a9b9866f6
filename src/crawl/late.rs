//! The peers that were given up, kept so that a late reply can still overturn the verdict.

use std::collections::VecDeque;
use std::net::SocketAddrV4;
use std::time::Duration;

use foldhash::HashMap;

use super::peer_crawl::{Outstanding, PeerCrawl};
use crate::id::Id;
use crate::time::Time;

/// eMule takes a reply for this long after its request.
const KEPT_FOR: Duration = Duration::from_secs(180); // PacketTracking.cpp
/// Bounds memory. A silent peer takes some 400 bytes.
const MAX_KEPT: usize = 200_000;
/// The longest that anything waits for a slow peer, counted from the request.
pub const MAX_WAIT: Duration = Duration::from_secs(60);

/// The address asked, and the target.
type Key = (SocketAddrV4, Id);

#[derive(Debug, Default)]
pub struct LateReplies {
    awaited: HashMap<Key, (PeerCrawl, Outstanding)>,
    /// When each was given up, oldest first.
    order: VecDeque<(Time, Key)>,
    /// When the youngest of these requests was first sent.
    youngest: Time,
    /// The longest that any request has taken to be answered, retries included.
    slowest_reply: Duration,
}

impl LateReplies {
    pub fn keep(
        &mut self,
        now: Time,
        to: SocketAddrV4,
        peer_crawl: PeerCrawl,
        request: Outstanding,
    ) {
        while let Some(&(since, key)) = self.order.front()
            && (since + KEPT_FOR <= now || self.order.len() >= MAX_KEPT)
        {
            self.order.pop_front();
            self.awaited.remove(&key);
        }
        self.youngest = self.youngest.max(request.first_sent);
        self.order.push_back((now, (to, request.target)));
        self.awaited.insert((to, request.target), (peer_crawl, request));
    }

    pub fn take(&mut self, from: SocketAddrV4, target: Id) -> Option<(PeerCrawl, Outstanding)> {
        self.awaited.remove(&(from, target))
    }

    /// Takes out those that are wanted, oldest first.
    pub fn take_all(
        &mut self,
        is_wanted: impl Fn(&PeerCrawl, Outstanding) -> bool,
    ) -> Vec<(PeerCrawl, Outstanding)> {
        let mut taken = Vec::new();
        self.order.retain(|(_, key)| {
            let Some((peer_crawl, request)) = self.awaited.get(key) else { return false };
            let is_taken = is_wanted(peer_crawl, *request);
            if is_taken {
                taken.extend(self.awaited.remove(key));
            }
            !is_taken
        });
        taken
    }

    /// Keeps only the silent peers. One that has answered may be asked afresh from now on.
    pub fn forget_those_that_answered(&mut self) {
        self.awaited.retain(|_, (peer_crawl, _)| !peer_crawl.has_ever_answered());
    }

    pub fn note_reply(&mut self, took: Duration) {
        self.slowest_reply = self.slowest_reply.max(took);
    }

    /// Until when a crawl with nothing else to do should listen. Where all replies were quick,
    /// that time has passed before a peer is given up.
    pub fn expected_until(&self) -> Option<Time> {
        (!self.awaited.is_empty()).then(|| self.youngest + (2 * self.slowest_reply).min(MAX_WAIT))
    }
}
