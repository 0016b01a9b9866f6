//! What one round showed of each ID in the zone.

use std::collections::BTreeMap;
use std::net::SocketAddrV4;

use foldhash::HashSet;

use crate::crawl::record::{Anomaly, Event, Outcome, Visit};
use crate::crawl::suspects::Suspects;
use crate::crawl::zone::Zone;
use crate::id::Id;
use crate::wire::Contact;

/// Some of so many outlast a gap of days. Every seed is asked, so without a cap they would grow.
const MAX_GUIDES: usize = 32;

#[derive(Debug, Default)]
pub struct Census {
    /// Each ID that answered, at the first address that did. That is its address of the round
    /// before, if it still works. Ordered, so that a seed gives one result.
    pub online: BTreeMap<Id, Contact>,
    /// The peers that had all their attempts and never answered.
    pub silent: HashSet<(Id, SocketAddrV4)>,
    /// The IDs that may be online or not.
    pub unjudged: HashSet<Id>,
    /// Whether the crawl had no room for some of the peers that it heard of.
    pub is_partial: bool,
    pub guides: Vec<Contact>,
}

impl Census {
    pub fn of(events: Vec<Event>, zone: Zone, is_partial: bool) -> Self {
        let (mut peers, mut visits) = (Vec::new(), Vec::<Option<Visit>>::new());
        for event in events {
            match event {
                Event::Found(_, contact) => {
                    peers.push(contact);
                    visits.push(None);
                }
                Event::Visited(visit) => {
                    let peer = visit.peer as usize;
                    peers[peer].version = visit.version;
                    visits[peer] = Some(visit);
                }
            }
        }
        let verdict = |visit: &Option<Visit>| visit.as_ref().map(|it| (it.outcome, it.anomaly));
        let suspects = Suspects::among(&peers, &visits.iter().map(verdict).collect::<Vec<_>>());

        let mut census = Self { is_partial, ..Self::default() };
        let mut unasked = HashSet::default();
        for (&peer, visit) in peers.iter().zip(&visits) {
            let is_doubtful = matches!(
                visit.as_ref().and_then(|visit| suspects.anomaly(visit)),
                Some(Anomaly::Inventive | Anomaly::SharedAddress | Anomaly::OtherAddress)
            );
            match visit.as_ref().map(|visit| visit.outcome) {
                Some(Outcome::Guide) if !is_doubtful => census.guides.push(peer),
                _ if !zone.contains(peer.id) => {}
                _ if is_doubtful => drop(census.unjudged.insert(peer.id)),
                Some(Outcome::Silent) => drop(census.silent.insert((peer.id, peer.address()))),
                // A forbidden address is outside what is measured, in every round alike.
                Some(Outcome::Filtered) => {}
                Some(Outcome::Crowded) | None => drop(unasked.insert(peer.id)),
                Some(_) => drop(census.online.entry(peer.id).or_insert(peer)),
            }
        }
        // A node behind a NAT leaves more dead ports than are asked. Its likeliest ones were.
        census.silent.iter().for_each(|(id, _)| _ = unasked.remove(id));
        census.unjudged.extend(unasked);
        census.unjudged.retain(|id| !census.online.contains_key(id));
        census.guides.truncate(MAX_GUIDES);
        census
    }
}
