//! Where the contacts of one reply lie (Propositions 3 and 4), and which of them are new.
//!
//! Every slot of the bucket draws uniformly from its range: a reserved slot from its sub-prefix,
//! a free one from all of the region. A sweep outward from the target decides, stretch by stretch,
//! how many of the slots that are still open fall there, until the reply is full.

use super::binomial;
use super::states::Nearest;
use super::zones::{Zone, width};

/// A part of a bucket's region that lies in one zone and one sub-prefix.
#[derive(Clone, Copy, Debug)]
struct Stretch {
    zone: usize,
    /// The nodes that it holds on average, and those of all of its zone.
    nodes: f64,
    zone_nodes: f64,
    /// Whether a sub-prefix with a reserved slot begins here.
    opens_sub_prefix: bool,
}

/// The bucket in which the nodes of one zone file the target, as far as a reply can show it.
pub struct Replier {
    stretches: Vec<Stretch>,
    free_slots: usize,
    length: usize,
}

/// What the requester has heard in this round so far.
#[derive(Clone, Copy, Debug)]
pub struct Heard {
    pub nearest: Nearest,
    /// How many contacts `nearest` keeps.
    pub most: usize,
    /// The share of the nodes around the target that none of this round's buckets holds.
    pub fresh: f64,
}

/// Receives the outcomes of a reply.
pub trait Outcomes {
    /// Whether to follow a partial outcome. If not, its chance goes no further.
    fn follow(&mut self, nearest: Nearest, chance: f64) -> bool;
    fn add(&mut self, nearest: Nearest, chance: f64);
}

impl Replier {
    /// For replies of `length` contacts from the nodes in `zone`.
    pub fn new(zones: &[Zone], zone: usize, size: u64, length: usize) -> Self {
        let Zone { level, slots, .. } = zones[zone];
        let (region, reserved) = (width(level), slots.reserved());
        // Each sub-prefix gives a contact, so that the later ones are never reached.
        let sub_prefixes: Vec<_> =
            (0..reserved.min(length + 1)).map(|at| region * at as f64 / reserved as f64).collect();
        let mut cuts: Vec<_> =
            zones.iter().map(|zone| zone.start).filter(|&x| x < region).collect();
        cuts.extend(sub_prefixes.iter().chain([&region]));
        cuts.sort_by(f64::total_cmp);
        cuts.dedup();
        let stretch = |ends: &[f64]| {
            let zone = zones.partition_point(|zone| zone.end <= ends[0]);
            Stretch {
                zone,
                nodes: size as f64 * (ends[1] - ends[0]),
                zone_nodes: size as f64 * zones[zone].width(),
                opens_sub_prefix: sub_prefixes.contains(&ends[0]),
            }
        };
        let stretches = cuts.windows(2).map(stretch).collect();
        Self { stretches, free_slots: slots.unreserved(), length }
    }

    /// Shares out `chance` over what the requester may have heard after this reply.
    pub fn reply(&self, heard: Heard, chance: f64, outcomes: &mut impl Outcomes) {
        let start = Progress {
            nearest: heard.nearest,
            chance,
            room: self.length,
            free_slots: self.free_slots,
            is_reserved_slot_open: false,
        };
        Sweep { odds: &self.odds(heard), most: heard.most, outcomes }.from(0, start);
    }

    fn odds(&self, heard: Heard) -> Vec<Odds> {
        let last_heard = heard.nearest.zones().last();
        let (mut rest_of_region, mut rest_of_sub_prefix) = (0.0, 0.0);
        let backwards = self.stretches.iter().rev().map(|&stretch| {
            // As far as earlier replies reach, a node is either listed or in none of their buckets.
            let known = heard.nearest.zones().filter(|&zone| zone == stretch.zone).count() as f64;
            let fresh = if Some(stretch.zone) <= last_heard { heard.fresh } else { 1.0 };
            let strangers = fresh * stretch.zone_nodes;
            let nodes = (strangers + known) * stretch.nodes / stretch.zone_nodes;
            rest_of_region += nodes;
            rest_of_sub_prefix += nodes;
            let (free, reserved) = (nodes / rest_of_region, nodes / rest_of_sub_prefix);
            if stretch.opens_sub_prefix {
                rest_of_sub_prefix = 0.0;
            }
            Odds { stretch, free, reserved, known, strangers }
        });
        let mut odds: Vec<_> = backwards.collect();
        odds.reverse();
        odds
    }
}

/// A stretch in the light of what has been heard.
#[derive(Clone, Copy)]
struct Odds {
    stretch: Stretch,
    /// The chances that a slot falls here if it fell no nearer.
    free: f64,
    reserved: f64,
    /// The nodes in the zone that this round has listed, and the others.
    known: f64,
    strangers: f64,
}

/// One way in which a reply can begin.
#[derive(Clone, Copy)]
struct Progress {
    nearest: Nearest,
    chance: f64,
    /// How many more contacts the reply takes.
    room: usize,
    free_slots: usize,
    is_reserved_slot_open: bool,
}

impl Progress {
    fn times(self, chance: f64) -> Self {
        Self { chance: self.chance * chance, ..self }
    }
}

struct Sweep<'a, O> {
    odds: &'a [Odds],
    most: usize,
    outcomes: &'a mut O,
}

impl<O: Outcomes> Sweep<'_, O> {
    fn from(&mut self, first: usize, mut now: Progress) {
        for (at, odds) in self.odds.iter().enumerate().skip(first) {
            if now.room == 0 || !now.nearest.admits(odds.stretch.zone, self.most) {
                break;
            }
            now.is_reserved_slot_open |= odds.stretch.opens_sub_prefix;
            if now.is_reserved_slot_open {
                let drawn = Progress { is_reserved_slot_open: false, ..now.times(odds.reserved) };
                self.draw_free_slots(at, drawn, 1);
                now = now.times(1.0 - odds.reserved);
            }
            now = self.draw_free_slots(at, now, 0);
            if now.chance == 0.0 {
                return;
            }
        }
        self.outcomes.add(now.nearest, now.chance);
    }

    /// Follows each case in which some slot falls in the stretch, and returns the other case.
    fn draw_free_slots(&mut self, at: usize, now: Progress, drawn: usize) -> Progress {
        let Odds { free, known, .. } = self.odds[at];
        let mut none = now.times(0.0);
        // The last case takes in all larger counts, which fill the reply just the same.
        let most = now.free_slots.min(now.room - drawn);
        let mut chances = (free < 1.0).then(|| binomial::chances(now.free_slots as u64, free));
        let mut rest = 1.0_f64;
        for count in 0..=most {
            let chance = match count == most {
                true => rest.max(0.0),
                false => chances.as_mut().and_then(Iterator::next).unwrap_or(0.0),
            };
            rest -= chance;
            let next = Progress { free_slots: now.free_slots - count, ..now.times(chance) };
            match drawn + count {
                0 => none = next,
                contacts => self.list(at, next, contacts, known),
            }
        }
        none
    }

    /// Puts `contacts` of the stretch into the reply. Each is new, or one of the `known`.
    fn list(&mut self, at: usize, mut now: Progress, contacts: usize, known: f64) {
        if !self.outcomes.follow(now.nearest, now.chance) {
            return;
        }
        if contacts == 0 {
            return self.from(at + 1, now);
        }
        let Odds { stretch, strangers, .. } = self.odds[at];
        now.room -= 1;
        if known > 0.0 {
            let repeated = known / (known + strangers);
            self.list(at, now.times(repeated), contacts - 1, known - 1.0);
            now = now.times(1.0 - repeated);
        }
        now.nearest = now.nearest.with(stretch.zone, self.most);
        self.list(at, now, contacts - 1, known);
    }
}
