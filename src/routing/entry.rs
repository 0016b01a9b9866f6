//! A contact in a table: how far it is trusted, and when it must next prove to be alive.

use crate::time::Second;
use crate::wire::Contact;

const HOUR: Second = 3600;
const PROBE_GRACE: Second = 120;

/// eMule's contact types: 0 to 2 by age once heard from, 3 when new, and one more for each
/// unanswered probe.
const NEW: u8 = 3;
const DEAD: u8 = 4;

/// What a message from a node itself shows about it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Sighting {
    /// The verify key that it issues to us; 0 if it sent none.
    pub key: u32,
    /// It returned our key, so it does receive at that IP.
    pub verified: bool,
    pub is_hello: bool,
}

#[derive(Clone, Copy, Debug)]
pub struct Entry {
    pub contact: Contact,
    pub key: u32,
    pub verified: bool,
    has_greeted: bool,
    kind: u8,
    created: Second,
    /// 0 until its bucket's timer first sees it.
    expires: Second,
}

impl Entry {
    pub(super) fn new(now: Second, contact: Contact, sighting: Sighting) -> Self {
        let Sighting { key, verified, is_hello } = sighting;
        Self { contact, key, verified, has_greeted: is_hello, kind: NEW, created: now, expires: 0 }
    }

    /// Whether it is listed in replies to others.
    pub fn is_handed_out(&self) -> bool {
        self.verified && self.kind < NEW
    }

    /// Whether a lookup may start from it.
    pub fn is_usable(&self) -> bool {
        self.verified && self.kind < DEAD
    }

    /// Whether a message that claims this entry's ID may change it.
    pub(super) fn accepts(&self, claim: &Contact, sighting: Sighting) -> bool {
        // Before version 6 there are no keys, so such a contact may not move once it has spoken.
        let is_pinned = self.contact.version < 6 && self.has_greeted;
        (self.key == 0 || self.key == sighting.key)
            && claim.version >= self.contact.version
            && (!is_pinned || *claim == self.contact)
    }

    pub(super) fn refresh(&mut self, now: Second, claim: Contact, sighting: Sighting) {
        self.verified = sighting.verified || self.verified && claim.ip == self.contact.ip;
        self.has_greeted |= sighting.is_hello;
        (self.contact, self.key) = (claim, sighting.key);
        (self.kind, self.expires) = match (now - self.created) / HOUR {
            0 => (2, now + HOUR),
            1 => (1, now + HOUR * 3 / 2),
            _ => (0, now + 2 * HOUR),
        };
    }

    /// Starts its expiry if need be, and says whether it stays.
    pub(super) fn survives(&mut self, now: Second) -> bool {
        if self.expires == 0 {
            self.expires = now;
        }
        self.kind < DEAD || self.expires > now
    }

    /// Until then [`Entry::survives`] changes nothing and says yes.
    pub(super) fn next_sweep(&self) -> Second {
        if self.expires == 0 || self.kind == DEAD { self.expires } else { Second::MAX }
    }

    /// Marks it as probed, if that is due.
    pub(super) fn probe(&mut self, now: Second) -> bool {
        let is_due = self.expires < now && self.kind < DEAD;
        if is_due {
            self.kind += 1;
            self.expires = now + PROBE_GRACE;
        }
        is_due
    }
}
