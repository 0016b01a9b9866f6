//! Flood limits, in both directions: what clients take from one IP, and how to stay below that.

use std::hash::Hash;
use std::time::Duration;

use foldhash::HashMap;

use super::ExpiringMap;
use crate::machine::DropReason;
use crate::time::Time;
use crate::wire::Opcode;

const BAN: Duration = Duration::from_secs(2 * 3600); // Opcodes.h
const BAN_FACTOR: u8 = 5; // PacketTracking.cpp

/// How many requests of one kind a client takes from one IP in a minute (PacketTracking.cpp).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Limit {
    kind: Opcode,
    per_minute: u8,
}

impl Limit {
    pub const ROUTING: Self = Self { kind: Opcode::Req, per_minute: 10 };

    /// `None` for replies, which are limited by being asked for.
    pub fn of(opcode: Opcode) -> Option<Self> {
        use Opcode::*;
        let (kind, per_minute) = match opcode {
            Req => return Some(Self::ROUTING),
            HelloReq | SearchKeyReq | SearchSourceReq | SearchNotesReq => (opcode, 3),
            // From eMule 0.60 on (PacketTracking.cpp). Older clients publish one fewer of each.
            PublishKeyReq => (opcode, 4),
            PublishSourceReq => (opcode, 3),
            BootstrapReq | Ping | FindBuddyReq | PublishNotesReq => (opcode, 2),
            FirewalledReq | Firewalled2Req => (FirewalledReq, 2),
            CallbackReq => (opcode, 1),
            _ => return None,
        };
        Some(Self { kind, per_minute })
    }

    /// How long a receiver takes to forget one request.
    fn decay(self) -> Duration {
        Duration::from_secs((60 / self.per_minute).into())
    }

    /// A tenth slower than the decay, since eMule 0.60 forgets half a second later.
    fn safe_spacing(self) -> Duration {
        Duration::from_millis(self.decay().as_secs() * 1100)
    }

    /// For routing requests that spacing leaves only 0.1 s for jitter, so one is held back.
    fn safe_burst(self) -> u32 {
        u32::from(self.per_minute) - u32::from(self == Self::ROUTING)
    }
}

/// A sender's estimate of one receiver's counter: the time at which it will be back at zero.
///
/// Book all kinds of request to one IP on one limiter. eMule 0.70 charges them to one budget of
/// 60 s (PacketTracking.cpp), and what fits that fits the separate counters of older clients.
#[derive(Clone, Copy, Debug, Default)]
pub struct RateLimiter(Time);

impl RateLimiter {
    /// As it would be had a full burst been sent at `time`.
    pub fn spent(time: Time, limit: Limit) -> Self {
        Self(time + limit.safe_spacing() * limit.safe_burst())
    }

    /// Whether the receiver has forgotten every request.
    pub fn is_idle(self, now: Time) -> bool {
        self.0 <= now
    }

    /// Books one request, or says when it may be sent.
    pub fn take(&mut self, now: Time, limit: Limit) -> Result<(), Time> {
        let free_at = self.0 - limit.safe_spacing() * (limit.safe_burst() - 1);
        if free_at > now {
            return Err(free_at);
        }
        self.0 = self.0.max(now) + limit.safe_spacing();
        Ok(())
    }
}

/// Packed, as a simulation holds millions.
#[derive(Clone, Copy, Debug)]
#[repr(C, packed)]
struct Counter {
    since: Time,
    count: u8,
}

impl Counter {
    /// `None` once it has run out, and is no different from a new one. A counter that has just
    /// reached zero is kept, since it determines when the next request is forgotten.
    fn decayed(self, now: Time, limit: Limit) -> Option<Self> {
        let steps = u8::try_from((now - self.since).as_secs() / limit.decay().as_secs()).ok()?;
        let count = self.count.checked_sub(steps)?;
        Some(Self { since: self.since + limit.decay() * steps.into(), count })
    }
}

/// A receiver's counters and bans. `Sender` is an IP, or whatever else tells senders apart.
#[derive(Debug)]
pub struct FloodGuard<Sender> {
    counters: ExpiringMap<(Sender, Limit), Counter>,
    banned_until: HashMap<Sender, Time>,
    /// The most counters, and the most bans.
    capacity: usize,
    /// When the bans that had ended were last forgotten.
    bans_swept: Time,
}

impl<Sender: Copy + Eq + Hash> FloodGuard<Sender> {
    pub fn new(capacity: usize) -> Self {
        Self {
            counters: ExpiringMap::default(),
            banned_until: HashMap::default(),
            capacity,
            bans_swept: Time::ZERO,
        }
    }

    /// Counts a message. The error is the reason to drop it; a dropped request counts too.
    pub fn admit(&mut self, now: Time, sender: Sender, opcode: Opcode) -> Result<(), DropReason> {
        if self.banned_until.get(&sender).is_some_and(|&until| now < until) {
            return Err(DropReason::Banned);
        }
        let Some(limit) = Limit::of(opcode) else { return Ok(()) };
        self.make_room(now);
        let counter =
            self.counters.get_or_insert((sender, limit), Counter { since: now, count: 0 });
        *counter = counter.decayed(now, limit).unwrap_or(Counter { since: now, count: 0 });
        counter.count = counter.count.saturating_add(1);
        let count = counter.count;
        if count > BAN_FACTOR * limit.per_minute {
            self.ban(now, sender, opcode);
        }
        if count > limit.per_minute { Err(DropReason::Flood) } else { Ok(()) }
    }

    fn ban(&mut self, now: Time, sender: Sender, opcode: Opcode) {
        if now - self.bans_swept >= Duration::from_secs(1) {
            self.bans_swept = now;
            self.banned_until.retain(|_, until| now < *until);
        }
        if self.banned_until.len() < self.capacity {
            tracing::debug!(request = opcode.name(), "banning a sender that floods");
            self.banned_until.insert(sender, now + BAN);
        }
    }

    /// The memory that [`FloodGuard::admit`] will touch.
    #[inline]
    pub fn memory_for(&self, sender: Sender, opcode: Opcode) -> &[impl Sized] {
        Limit::of(opcode).map_or(&[][..], |limit| self.counters.memory_for((sender, limit)))
    }

    #[cfg(test)]
    fn is_counting(&self, sender: Sender, opcode: Opcode) -> bool {
        Limit::of(opcode).is_some_and(|limit| self.counters.get((sender, limit)).is_some())
    }

    /// Gives back the memory that a burst took.
    pub fn sweep(&mut self, now: Time) {
        self.counters.retain(at_least(now, 0));
    }

    /// Forgets the counters that have run out, which changes no verdict. If that is not enough,
    /// the lightest senders are forgotten too: a flood from many addresses must not shut out the
    /// others.
    fn make_room(&mut self, now: Time) {
        self.counters.make_room(at_least(now, 0));
        if self.counters.len() < self.capacity {
            return;
        }
        for lightest in 0..=u8::MAX {
            self.counters.retain(at_least(now, lightest));
            if self.counters.len() <= self.capacity / 2 {
                break;
            }
        }
    }
}

/// Keeps the counters that have not run out, and are at least at `count`.
fn at_least<Sender>(now: Time, count: u8) -> impl Fn((Sender, Limit), &Counter) -> bool {
    move |(_, limit), counter| counter.decayed(now, limit).is_some_and(|it| it.count >= count)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(seconds: f64) -> Time {
        Time::ZERO + Duration::from_secs_f64(1000.0 + seconds)
    }

    fn answered(guard: &mut FloodGuard<u32>, now: Time, opcode: Opcode, requests: usize) -> usize {
        (0..requests).filter(|_| guard.admit(now, 1, opcode).is_ok()).count()
    }

    #[test]
    fn bursts_are_cut_where_amule_cuts_them() {
        let measured = [
            (Opcode::Req, 10),
            (Opcode::HelloReq, 3),
            (Opcode::BootstrapReq, 2),
            (Opcode::Ping, 2),
        ];
        for (opcode, burst) in measured {
            assert_eq!(answered(&mut FloodGuard::new(9), at(0.0), opcode, burst + 3), burst);
        }
    }

    #[test]
    fn publishes_are_taken_at_the_rates_of_emule_0_60() {
        for (opcode, per_minute) in [(Opcode::PublishKeyReq, 4), (Opcode::PublishSourceReq, 3)] {
            let mut guard = FloodGuard::new(9);
            for minute in 0..10 {
                let now = at(60.0 * f64::from(minute));
                assert_eq!(answered(&mut guard, now, opcode, per_minute), per_minute);
            }
            assert_eq!(answered(&mut guard, at(540.0), opcode, 1), 0);
        }
    }

    #[test]
    fn a_sweep_changes_no_verdict() {
        let verdicts = |is_swept: bool| {
            let mut guard = FloodGuard::new(9);
            answered(&mut guard, at(0.0), Opcode::Req, 1);
            if is_swept {
                guard.sweep(at(7.0));
            }
            // eMule's counter next falls at 12 s, not six seconds after this burst.
            [(11.0, 10), (12.5, 1)].map(|(time, n)| answered(&mut guard, at(time), Opcode::Req, n))
        };
        assert_eq!([verdicts(false), verdicts(true)], [[10, 1]; 2]);
    }

    #[test]
    fn a_sender_over_the_limit_recovers_only_by_pausing() {
        let mut guard = FloodGuard::new(9);
        answered(&mut guard, at(0.0), Opcode::Req, 12);
        for step in 1..20 {
            assert_eq!(
                guard.admit(at(6.0 * f64::from(step)), 1, Opcode::Req),
                Err(DropReason::Flood)
            );
        }
        assert_eq!(guard.admit(at(140.0), 1, Opcode::Req), Ok(()));
    }

    #[test]
    fn five_times_the_limit_bans_for_two_hours() {
        let mut guard = FloodGuard::new(9);
        answered(&mut guard, at(0.0), Opcode::Req, 51);
        assert_eq!(guard.admit(at(7199.0), 1, Opcode::Pong), Err(DropReason::Banned));
        assert_eq!(guard.admit(at(7199.0), 2, Opcode::Req), Ok(()));
        assert_eq!(guard.admit(at(7201.0), 1, Opcode::Req), Ok(()));
    }

    #[test]
    fn many_senders_neither_grow_the_guard_nor_free_a_flooder() {
        let mut guard = FloodGuard::new(100);
        answered(&mut guard, at(0.0), Opcode::Req, 20);
        for sender in 2..10_000 {
            assert_eq!(guard.admit(at(1.0), sender, Opcode::Req), Ok(()));
            assert!(guard.counters.len() <= 100);
        }
        assert_eq!(guard.admit(at(1.0), 1, Opcode::Req), Err(DropReason::Flood));
    }

    #[test]
    fn a_rate_limiter_stays_under_the_slowest_clients_counter() {
        let mut limiter = RateLimiter::default();
        let mut now = at(0.0);
        let mut sent = 0;
        while sent < 500 {
            match limiter.take(now, Limit::ROUTING) {
                Ok(()) => sent += 1,
                Err(later) => now = later,
            }
            // eMule 0.60 forgets one request every 6.5 s; the first may have come 2 s late.
            let forgotten = (((now - at(2.0)).as_secs_f64()) / 6.5) as i32;
            assert!(sent - forgotten <= 10, "{sent} sent by {now:?}");
        }
    }

    #[test]
    fn the_other_requests_have_emules_limits_and_replies_have_none() {
        use Opcode::*;
        let searches = [SearchKeyReq, SearchSourceReq, SearchNotesReq].map(|opcode| (opcode, 3));
        let others = [(FindBuddyReq, 2), (PublishNotesReq, 2), (CallbackReq, 1), (Res, 5)];
        let mut guard = FloodGuard::new(99);
        // The two firewall requests share one counter.
        let shared = [(FirewalledReq, 2), (Firewalled2Req, 0)];
        for (opcode, limit) in searches.into_iter().chain(others).chain(shared) {
            assert_eq!(answered(&mut guard, at(0.0), opcode, 5), limit, "{opcode:?}");
        }
    }

    #[test]
    fn a_ban_starts_above_five_times_the_limit_and_the_bans_are_bounded() {
        let mut guard = FloodGuard::new(4);
        answered(&mut guard, at(0.0), Opcode::Req, 50);
        assert_eq!(guard.admit(at(0.0), 1, Opcode::Pong), Ok(()));
        for (time, senders) in [(0.0, 1..10), (7200.0, 10..20)] {
            for sender in senders.clone().flat_map(|sender| [sender; 60]) {
                let _ = guard.admit(at(time), sender, Opcode::Req);
            }
            assert_eq!(guard.banned_until.len(), 4);
            assert!(guard.banned_until.keys().all(|sender| senders.contains(sender)));
        }
    }

    #[test]
    fn a_sweep_forgets_a_counter_one_step_after_it_reached_zero() {
        let mut guard = FloodGuard::new(9);
        answered(&mut guard, at(0.0), Opcode::Req, 1);
        guard.sweep(at(11.0));
        assert!(guard.is_counting(1, Opcode::Req) && !guard.is_counting(1, Opcode::Ping));
        guard.sweep(at(12.0));
        assert!(!guard.is_counting(1, Opcode::Req));
    }

    #[test]
    fn a_rate_limiter_allows_a_burst_and_then_a_tenth_less_than_the_limit() {
        let (start, hello) = (at(0.0), Limit::of(Opcode::HelloReq).unwrap());
        for (limit, burst, millis) in [(Limit::ROUTING, 9, 6600), (hello, 3, 22_000)] {
            let (mut limiter, spacing) = (RateLimiter::default(), Duration::from_millis(millis));
            assert!((0..burst).all(|_| limiter.take(start, limit).is_ok()));
            for mut limiter in [limiter, RateLimiter::spent(start, limit)] {
                assert!(limiter.is_idle(start + spacing * burst));
                assert!(!limiter.is_idle(start + spacing * (burst - 1)));
                assert_eq!(limiter.take(start, limit), Err(start + spacing));
                assert_eq!(limiter.take(start + spacing, limit), Ok(()));
            }
        }
    }
}
