//! A contact in a table: how far it is trusted, and when it must next prove to be alive.

use std::time::Duration;

use super::handle::{Full, Handle};
use crate::id::Id;
use crate::selection::{self, State};
use crate::time::Second;
use crate::wire::Contact;

const HOUR: Second = 3600;
/// A probed contact has this long to answer (Contact.cpp).
const PROBE_GRACE: Second = 120;
/// Schemes see a contact as silent once a probe has waited this long.
const SILENT_AFTER: Second = 15;
/// Well below the 18 hours after which the low bits of the clock repeat.
const MAX_AGE: Second = 12 * HOUR;

/// eMule's contact types: 0 to 2 by age once heard from, 3 when new, and one more for each
/// unanswered probe (Contact.cpp).
const NEW: u8 = 3;
const DEAD: u8 = 4;
const KIND: u8 = 0x0F;
/// It has sent a hello itself.
const GREETED: u8 = 0x80;
/// It has proved that it receives at its IP.
const VERIFIED: u8 = 0x40;
/// It has been probed since it was last heard.
const PROBED: u8 = 0x20;
const PROBED_AGAIN: u8 = 0x10;

/// What a message from a node itself shows about it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Sighting {
    /// The verify key that it issues to us; 0 if it sent none.
    pub key: u32,
    /// It returned our key, so it does receive at that IP.
    pub verified: bool,
    pub is_hello: bool,
    /// If the message answers a request of ours.
    pub round_trip: RoundTrip,
}

/// Milliseconds as a floating-point number of one byte, or 0 if unknown.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct RoundTrip(u8);

impl RoundTrip {
    pub const UNKNOWN: Self = Self(0);

    pub fn from_millis(millis: u16) -> Self {
        let exponent = millis.max(1).ilog2();
        let fraction = (u32::from(millis) << 4 >> exponent) & 0xF;
        Self(((exponent << 4 | fraction) as u8).max(1))
    }

    fn get(self) -> Option<Duration> {
        let sixteenths = (16 + u64::from(self.0 & 0xF)) << (self.0 >> 4);
        (self.0 != 0).then(|| Duration::from_micros(sixteenths * 1000 / 16))
    }
}

/// Packed, as a simulation holds hundreds of millions.
#[derive(Clone, Copy, Debug)]
#[repr(C, packed(2))]
pub struct Entry<H: Handle = Full> {
    handle: H,
    /// 0 until its bucket's timer first sees it.
    expires: Second,
    /// The low bits of the time it was added. A refresh moves it to at most [`MAX_AGE`] ago.
    created: u16,
    round_trip: RoundTrip,
    /// The contact type, and the flags above.
    state: u8,
}

impl<H: Handle> Entry<H> {
    pub(super) fn new(now: Second, contact: Contact, sighting: Sighting) -> Self {
        let Sighting { key, verified, is_hello, round_trip } = sighting;
        let state = NEW | flag(GREETED, is_hello) | flag(VERIFIED, verified);
        Self { handle: H::new(&contact, key), expires: 0, created: now as u16, round_trip, state }
    }

    #[inline]
    pub fn handle(&self) -> H {
        self.handle
    }

    #[inline]
    pub fn id(&self) -> Id {
        self.handle().id()
    }

    #[inline]
    pub fn contact(&self) -> Contact {
        self.handle().contact()
    }

    /// The verify key that it issues to us.
    #[inline]
    pub fn key(&self) -> u32 {
        self.handle().key()
    }

    fn kind(&self) -> u8 {
        self.state & KIND
    }

    pub fn is_verified(&self) -> bool {
        self.state & VERIFIED != 0
    }

    pub(super) fn verify(&mut self) {
        self.state |= VERIFIED;
    }

    fn age(&self, now: Second) -> Second {
        Second::from((now as u16).wrapping_sub(self.created)).min(MAX_AGE)
    }

    /// What a scheme sees of it.
    #[inline]
    pub(super) fn view(&self, owner: Id, now: Second) -> selection::Entry {
        let is_silent = (self.state & PROBED_AGAIN != 0 || self.kind() == DEAD)
            && now + PROBE_GRACE >= self.expires + SILENT_AFTER;
        selection::Entry {
            id: self.id(),
            distance: owner.distance(self.id()),
            age: Duration::from_secs(self.age(now).into()),
            state: match (is_silent, self.is_verified()) {
                (true, _) => State::Silent,
                (false, true) => State::Verified,
                (false, false) => State::Unverified,
            },
            round_trip: self.round_trip.get(),
        }
    }

    /// Whether it is listed in replies to others.
    pub fn is_handed_out(&self) -> bool {
        self.is_verified() && self.kind() < NEW
    }

    /// Whether a lookup may start from it.
    pub fn is_usable(&self) -> bool {
        self.is_verified() && self.kind() < DEAD
    }

    /// Whether a message that claims this entry's ID may change it.
    pub(super) fn accepts(&self, claim: &Contact, sighting: Sighting) -> bool {
        // Before version 6 there are no keys, so such a contact may not move once it has spoken.
        let is_pinned = self.contact().version < 6 && self.state & GREETED != 0;
        (self.key() == 0 || self.key() == sighting.key)
            && claim.version >= self.contact().version
            && (!is_pinned || *claim == self.contact())
    }

    /// `delay` is added to the time until its next probe.
    pub(super) fn refresh(
        &mut self,
        now: Second,
        claim: Contact,
        sighting: Sighting,
        delay: Second,
    ) {
        let verified = sighting.verified || self.is_verified() && claim.ip == self.contact().ip;
        self.handle = H::new(&claim, sighting.key);
        if sighting.round_trip != RoundTrip::UNKNOWN {
            self.round_trip = sighting.round_trip;
        }
        let age = self.age(now);
        self.created = now.wrapping_sub(age) as u16;
        let (kind, lifetime) = match age / HOUR {
            0 => (2, HOUR),
            1 => (1, HOUR * 3 / 2),
            _ => (0, 2 * HOUR),
        };
        self.state = kind
            | self.state & GREETED
            | flag(GREETED, sighting.is_hello)
            | flag(VERIFIED, verified);
        self.expires = now + lifetime + delay;
    }

    /// It has answered, though not with a hello. That spares it a probe, unless it `needs_hello`
    /// and has had none: only by a hello does it learn of us.
    pub(super) fn note_answer(
        &mut self,
        now: Second,
        sighting: Sighting,
        needs_hello: bool,
        delay: Second,
    ) {
        if self.state & GREETED != 0 || !needs_hello {
            return self.refresh(now, self.contact(), sighting, delay);
        }
        (self.handle, self.round_trip) =
            (H::new(&self.contact(), sighting.key), sighting.round_trip);
        self.verify();
    }

    pub(super) fn postpone(&mut self, first_probe: Second) {
        self.expires = first_probe;
    }

    pub(super) fn is_dead(&self) -> bool {
        self.kind() == DEAD
    }

    /// Whether it has been heard since it was added, and not been probed since.
    pub(super) fn is_confirmed(&self) -> bool {
        self.kind() < NEW && self.state & PROBED == 0
    }

    /// Starts its expiry if need be, and says whether it stays.
    pub(super) fn survives(&mut self, now: Second) -> bool {
        if self.expires == 0 {
            self.expires = now;
        }
        self.kind() < DEAD || self.expires > now
    }

    /// If not, [`Entry::survives`] changes nothing and says yes.
    pub(super) fn needs_sweep(&self) -> bool {
        self.expires == 0 || self.kind() == DEAD
    }

    pub(super) fn is_due_for_probe(&self, now: Second) -> bool {
        self.expires < now && self.kind() < DEAD
    }

    pub(super) fn mark_probed(&mut self, now: Second) {
        self.state = (self.state + 1) | PROBED | flag(PROBED_AGAIN, self.state & PROBED != 0);
        self.expires = now + PROBE_GRACE;
    }
}

fn flag(bit: u8, is_set: bool) -> u8 {
    if is_set { bit } else { 0 }
}
