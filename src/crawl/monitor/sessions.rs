//! Who is online, and how that changes from round to round. A session belongs to an ID.

use std::collections::BTreeMap;

use foldhash::HashSet;

use super::census::Census;
use crate::id::Id;
use crate::wire::Contact;

/// A fact for the store. A round's closed sessions come before those that it opens.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Change {
    /// This round is the session's first. It `arrived` if it is known to have been away before.
    Opened { contact: Contact, arrived: bool },
    /// The session goes on at another address.
    Moved(Contact),
    /// The round before was the session's last. It `departed` if it was silent in this one.
    Closed { id: Id, departed: bool },
}

#[derive(Debug, Default)]
pub struct OpenSessions {
    online: BTreeMap<Id, Contact>,
    /// The IDs that may have been online unseen in the last round. `None` if any may have been.
    unjudged: Option<HashSet<Id>>,
}

impl OpenSessions {
    /// The earlier run may have been forbidden addresses that this one is not, so whoever is new
    /// in the next round does not count as an arrival.
    pub fn restored(online: &[Contact]) -> Self {
        let online = online.iter().map(|&contact| (contact.id, contact)).collect();
        Self { online, unjudged: None }
    }

    pub fn contacts(&self) -> Vec<Contact> {
        self.online.values().copied().collect()
    }

    pub fn knows_who_was_away(&self) -> bool {
        self.unjudged.is_some()
    }

    /// Unless the round `is_continuous` with the last, every session is cut, whether or not its
    /// node is still there. To cut only those that left would make sessions look longer.
    pub fn update(&mut self, census: Census, is_continuous: bool) -> Vec<Change> {
        let mut changes = Vec::new();
        for (&id, before) in &self.online {
            match census.online.get(&id).filter(|_| is_continuous) {
                Some(now) if now.address() == before.address() => {}
                Some(&now) => changes.push(Change::Moved(now)),
                None => {
                    let was_silent = census.silent.contains(&(id, before.address()));
                    let departed = is_continuous && was_silent && !census.unjudged.contains(&id);
                    changes.push(Change::Closed { id, departed });
                }
            }
        }
        for (id, &contact) in &census.online {
            if !is_continuous || !self.online.contains_key(id) {
                let was_away = self.unjudged.as_ref().is_some_and(|ids| !ids.contains(id));
                changes.push(Change::Opened { contact, arrived: is_continuous && was_away });
            }
        }
        self.online = census.online;
        self.unjudged = (!census.is_partial).then_some(census.unjudged);
        changes
    }
}
