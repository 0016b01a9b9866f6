//! A contact in a table: how far it is trusted, and when it must next prove to be alive.

use crate::time::Second;
use crate::wire::Contact;

const HOUR: Second = 3600;
const PROBE_GRACE: Second = 120;

/// eMule's contact types: 0 to 2 by age once heard from, 3 when new, and one more for each
/// unanswered probe.
const NEW: u8 = 3;
const DEAD: u8 = 4;
/// It has sent a hello itself.
const GREETED: u8 = 0x80;

/// What a message from a node itself shows about it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Sighting {
    /// The verify key that it issues to us; 0 if it sent none.
    pub key: u32,
    /// It returned our key, so it does receive at that IP.
    pub verified: bool,
    pub is_hello: bool,
}

/// Packed so that a bucket of ten fits a 384-byte allocation.
#[derive(Clone, Copy, Debug)]
#[repr(C, packed(2))]
pub struct Entry {
    pub contact: Contact,
    pub key: u32,
    /// 0 until its bucket's timer first sees it.
    expires: Second,
    /// The clock's low bits, moved up so that it is never much over two hours ago.
    created: u16,
    pub verified: bool,
    /// The contact type, and [`GREETED`].
    state: u8,
}

impl Entry {
    pub(super) fn new(now: Second, contact: Contact, sighting: Sighting) -> Self {
        let Sighting { key, verified, is_hello } = sighting;
        let state = NEW | if is_hello { GREETED } else { 0 };
        Self { contact, key, expires: 0, created: now as u16, verified, state }
    }

    fn kind(&self) -> u8 {
        self.state & !GREETED
    }

    /// Whether it is listed in replies to others.
    pub fn is_handed_out(&self) -> bool {
        self.verified && self.kind() < NEW
    }

    /// Whether a lookup may start from it.
    pub fn is_usable(&self) -> bool {
        self.verified && self.kind() < DEAD
    }

    /// Whether a message that claims this entry's ID may change it.
    pub(super) fn accepts(&self, claim: &Contact, sighting: Sighting) -> bool {
        // Before version 6 there are no keys, so such a contact may not move once it has spoken.
        let is_pinned = self.contact.version < 6 && self.state & GREETED != 0;
        (self.key == 0 || self.key == sighting.key)
            && claim.version >= self.contact.version
            && (!is_pinned || *claim == self.contact)
    }

    pub(super) fn refresh(&mut self, now: Second, claim: Contact, sighting: Sighting) {
        self.verified = sighting.verified || self.verified && claim.ip == self.contact.ip;
        (self.contact, self.key) = (claim, sighting.key);
        let age = Second::from((now as u16).wrapping_sub(self.created)).min(2 * HOUR);
        self.created = now.wrapping_sub(age) as u16;
        let (kind, lifetime) = match age / HOUR {
            0 => (2, HOUR),
            1 => (1, HOUR * 3 / 2),
            _ => (0, 2 * HOUR),
        };
        self.state = kind | if sighting.is_hello { GREETED } else { self.state & GREETED };
        self.expires = now + lifetime;
    }

    /// Starts its expiry if need be, and says whether it stays.
    pub(super) fn survives(&mut self, now: Second) -> bool {
        if self.expires == 0 {
            self.expires = now;
        }
        self.kind() < DEAD || self.expires > now
    }

    /// Until then [`Entry::survives`] changes nothing and says yes.
    pub(super) fn next_sweep(&self) -> Second {
        if self.expires == 0 || self.kind() == DEAD { self.expires } else { Second::MAX }
    }

    pub(super) fn is_due_for_probe(&self, now: Second) -> bool {
        self.expires < now && self.kind() < DEAD
    }

    pub(super) fn mark_probed(&mut self, now: Second) {
        self.state += 1;
        self.expires = now + PROBE_GRACE;
    }
}
