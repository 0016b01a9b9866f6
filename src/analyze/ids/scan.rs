//! Finds prefixes that hold more IDs than an even spread makes plausible.
//!
//! The count under a prefix is binomial. Its tail is multiplied by the number of places searched
//! (Bonferroni), so the chance of any find among random IDs is at most the level that is asked for.

use std::ops::Range;

use statrs::function::factorial::ln_binomial;

use crate::id::Id;

/// How many prefix lengths are searched.
const LENGTHS: f64 = 128.0;
/// Under a prefix where chance puts fewer IDs than this, all IDs belong to one group.
const NO_BYSTANDER: f64 = 1e-4;

/// The IDs that start with the first `bits` bits of `first`. Its other bits are zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Prefix {
    pub first: Id,
    pub bits: u32,
}

impl Prefix {
    pub fn of(id: Id, bits: u32) -> Self {
        Self { first: Id::new(id.get() & !u128::MAX.unbounded_shr(bits)), bits }
    }

    pub fn last(self) -> Id {
        Id::new(self.first.get() | u128::MAX.unbounded_shr(self.bits))
    }

    /// How many of its bits the ID has.
    pub fn shared_bits(self, id: Id) -> u32 {
        self.first.distance(id).shared_bits().min(self.bits)
    }

    pub fn contains(self, other: Self) -> bool {
        other.bits >= self.bits && self.shared_bits(other.first) == self.bits
    }

    fn range_in(self, sorted: &[Id]) -> Range<usize> {
        let last = self.last();
        sorted.partition_point(|&id| id < self.first)..sorted.partition_point(|&id| id <= last)
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Group {
    pub prefix: Prefix,
    /// The logarithm of a bound on the chance that the search finds such a group in random IDs.
    pub ln_chance: f64,
    /// The position of the target that it lies around.
    pub target: Option<usize>,
}

/// What to expect of honest IDs: `size` of them, spread evenly over a zone.
pub struct Scan {
    pub size: u64,
    pub zone_bits: u32,
    /// The chance of a false find that each of the two searches may have.
    pub level: f64,
}

impl Scan {
    /// Searches all prefixes, and then around each target. `ids` are sorted and distinct, and
    /// they and the targets lie in the zone. No group contains another.
    pub fn groups(&self, ids: &[Id], targets: &[Id]) -> Vec<Group> {
        let mut groups = Vec::new();
        self.search(ids, &mut groups);
        for group in &mut groups {
            group.target = self.target_of(group.prefix, targets);
        }
        // A group would make every target in its wider neighbourhood look surrounded.
        let (mut rest, mut next) = (Vec::with_capacity(ids.len()), 0);
        for taken in groups.iter().map(|group| group.prefix.range_in(ids)) {
            rest.extend(&ids[next..taken.start]);
            next = taken.end;
        }
        rest.extend(&ids[next..]);
        for target in 0..targets.len() {
            let Some(found) = self.around(target, targets, &rest) else { continue };
            rest.drain(found.prefix.range_in(&rest));
            groups.retain(|group| !found.prefix.contains(group.prefix));
            groups.push(found);
        }
        groups
    }

    /// How many honest IDs have a given prefix of this length, on average.
    pub fn expected(&self, bits: u32) -> f64 {
        self.size as f64 * self.share(bits)
    }

    fn share(&self, bits: u32) -> f64 {
        (f64::from(self.zone_bits) - f64::from(bits)).exp2()
    }

    /// The corrected chance of `count` IDs under one of so many prefixes, if it is small enough.
    fn test(&self, count: usize, bits: u32, places: f64) -> Option<f64> {
        let tail = ln_upper_tail(count as u64, self.size, self.share(bits))?;
        Some(tail + (places * LENGTHS).ln()).filter(|&chance| chance <= self.level.ln())
    }

    /// Walks the binary tree of the IDs. A prefix replaces the groups below it if it is less
    /// likely than all of them together.
    fn search(&self, ids: &[Id], groups: &mut Vec<Group>) {
        let &[first, .., last] = ids else { return };
        let prefix = Prefix::of(first, first.distance(last).shared_bits());
        let (start, bits) = (groups.len(), prefix.bits);
        let (low, high) = ids.split_at(Prefix::of(first, bits + 1).range_in(ids).end);
        self.search(low, groups);
        self.search(high, groups);

        let below = || groups[start..].iter().map(|group| group.ln_chance);
        let own = self.test(ids.len(), bits, 1.0 / self.share(bits));
        let merged = if self.expected(bits) < NO_BYSTANDER {
            below().chain(own).reduce(f64::min)
        } else {
            own.filter(|&own| own < below().sum())
        };
        if let Some(ln_chance) = merged {
            groups.truncate(start);
            groups.push(Group { prefix, ln_chance, target: None });
        }
    }

    /// A list has far fewer places than the ID space, so this finds smaller and looser groups.
    fn around(&self, position: usize, targets: &[Id], mut ids: &[Id]) -> Option<Group> {
        let target = targets[position];
        let shared = |id: &Id| target.distance(*id).shared_bits();
        let mut best: Option<Group> = None;
        while let Some(bits) = ids.first().map(shared).min(ids.last().map(shared)) {
            if let Some(ln_chance) = self.test(ids.len(), bits, targets.len() as f64)
                && best.is_none_or(|best| ln_chance < best.ln_chance)
            {
                let wider = best.filter(|best| self.expected(best.prefix.bits) < NO_BYSTANDER);
                let prefix = wider.map_or(Prefix::of(target, bits), |wider| wider.prefix);
                best = Some(Group { prefix, ln_chance, target: Some(position) });
            }
            if bits == u128::BITS {
                break;
            }
            ids = &ids[Prefix::of(target, bits + 1).range_in(ids)];
        }
        best
    }

    /// The target nearest to a group, unless a list of that length may come so near by chance.
    fn target_of(&self, prefix: Prefix, targets: &[Id]) -> Option<usize> {
        let distance = |&position: &usize| targets[position].distance(prefix.first);
        let nearest = (0..targets.len()).min_by_key(distance)?;
        let bits = prefix.shared_bits(targets[nearest]);
        let is_surrounded = bits == prefix.bits || self.expected(bits) < 1.0;
        (is_surrounded && targets.len() as f64 * self.share(bits) <= self.level).then_some(nearest)
    }
}

/// ln P(X ≥ count) for a binomial X; `None` unless the count exceeds the mean. The chances are
/// often too small for a float, which rules out the library's own distribution.
pub(super) fn ln_upper_tail(count: u64, trials: u64, chance: f64) -> Option<f64> {
    let (k, n) = (count as f64, trials as f64);
    if k <= n * chance || count > trials {
        return None;
    }
    let first = ln_binomial(trials, count) + k * chance.ln() + (n - k) * (-chance).ln_1p();
    let (mut term, mut sum) = (1.0, 1.0);
    for next in count + 1..=trials {
        term *= (trials - next + 1) as f64 / next as f64 * chance / (1.0 - chance);
        sum += term;
        if term < 1e-12 {
            break;
        }
    }
    Some(first + f64::ln(sum))
}
