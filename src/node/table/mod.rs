//! The routing table, by eMule's rules, for any layout and scheme.

mod addresses;
mod bucket;
mod entry;
mod handle;
mod leaves;

#[cfg(test)]
mod tests;

use std::net::Ipv4Addr;
use std::ops::ControlFlow;
use std::time::Duration;

use rand::Rng;

use self::addresses::Addresses;
pub use self::addresses::same_subnet;
use self::bucket::Bucket;
pub use self::entry::{Entry, RoundTrip, Sighting};
pub use self::handle::{Full, Handle};
use self::leaves::LeafIndex;
use crate::id::{Distance, Id};
use crate::kad::{Layout, Region, extend_nearest};
use crate::selection::{self, Admission, Context, Scheme, Verification};
use crate::time::Second;
use crate::wire::Contact;

/// Below this level, a sample for others takes one bucket from each subtree.
const SAMPLE_DEPTH: u8 = 5; // Defines.h
const MAX_PROBE_DELAY: Duration = Duration::from_secs(2 * 3600);
/// The list of leaves grows to a multiple of this, as allocators have blocks of such sizes.
/// Doubling would waste memory, and single steps fragment it.
const GROWTH_BYTES: usize = 2048;
/// How many nearest contacts the size of the network is estimated from.
const NEIGHBOURS: usize = 10;

#[derive(Debug)]
pub struct Table<H: Handle = Full> {
    context: Context,
    scheme: Box<dyn Scheme>,
    /// The leaves, nearest first.
    buckets: Vec<Bucket<H>>,
    leaves: LeafIndex,
    addresses: Addresses<H>,
    /// Those whom the scheme wants greeted now, each with its verify key.
    to_greet: Vec<(Contact, u32)>,
    learns_from_lookups: bool,
    probe_delay: Second,
}

impl<H: Handle> Table<H> {
    pub fn new(now: Second, owner: Id, layout: Layout, scheme: &dyn Scheme) -> Self {
        Self {
            context: Context { owner, layout, network_size: None, is_cut_off: false },
            scheme: scheme.clone_scheme(),
            leaves: LeafIndex::default(),
            buckets: vec![Bucket::new(now, Region::ALL, layout.capacity(Region::ALL), [])],
            addresses: Addresses::new(),
            to_greet: Vec::new(),
            learns_from_lookups: scheme.learns_from_lookups(),
            probe_delay: scheme.probe_delay().min(MAX_PROBE_DELAY).as_secs() as Second,
        }
    }

    pub fn len(&self) -> usize {
        self.addresses.len()
    }

    pub fn entries(&self) -> impl Iterator<Item = &Entry<H>> {
        self.buckets.iter().flat_map(Bucket::entries)
    }

    pub fn distances(&self) -> impl Iterator<Item = Distance> {
        self.entries().map(|entry| self.context.owner.distance(entry.id()))
    }

    #[cfg(test)]
    pub fn regions(&self) -> Vec<Region> {
        self.buckets.iter().map(|bucket| bucket.region).collect()
    }

    #[inline]
    fn leaf_of(&self, id: Id) -> usize {
        self.leaves.leaf_at(self.context.owner.distance(id))
    }

    /// The memory that a message about this ID will touch.
    pub fn bucket_of(&self, id: Id) -> &impl Sized {
        &self.buckets[self.leaf_of(id)]
    }

    pub fn get(&self, id: Id) -> Option<&Entry<H>> {
        let bucket = &self.buckets[self.leaf_of(id)];
        bucket.position(id).map(|position| &bucket.entries()[position])
    }

    /// Offers a contact that someone else listed; it never changes a stored one.
    /// Returns whether a lookup may trust it.
    pub fn offer(&mut self, now: Second, contact: Contact, verified: bool) -> bool {
        let leaf = self.leaf_of(contact.id);
        match self.buckets[leaf].position(contact.id) {
            Some(position) => {
                let stored = &self.buckets[leaf].entries()[position];
                !stored.is_verified() || stored.contact().address() == contact.address()
            }
            None if contact.id == self.context.owner
                || !self.addresses.has_room_for(contact.ip) =>
            {
                false
            }
            None => {
                self.insert(now, leaf, contact, Sighting { verified, ..Sighting::default() });
                true
            }
        }
    }

    /// Adds or refreshes a contact that spoke for itself. Returns its entry if that was done.
    pub fn hear_from(
        &mut self,
        now: Second,
        contact: Contact,
        sighting: Sighting,
    ) -> Option<Entry<H>> {
        let leaf = self.leaf_of(contact.id);
        let capacity = self.context.layout.capacity(self.buckets[leaf].region);
        let bucket = &mut self.buckets[leaf];
        let Some(position) = bucket.position(contact.id) else {
            let is_welcome =
                contact.id != self.context.owner && self.addresses.has_room_for(contact.ip);
            return if is_welcome { self.insert(now, leaf, contact, sighting) } else { None };
        };
        let stored = bucket.entries()[position];
        if !stored.accepts(&contact, sighting) {
            return None;
        }
        if stored.contact().ip != contact.ip {
            let stays_in_subnet = same_subnet(stored.contact().ip, contact.ip);
            self.addresses.remove(stored.contact().ip);
            let may_move = self.addresses.has_room_for(contact.ip)
                && (stays_in_subnet || bucket.has_room_for(contact.ip));
            self.addresses.insert(if may_move { contact.ip } else { stored.contact().ip });
            if !may_move {
                return None;
            }
        }
        let mut entry = bucket.remove(position);
        entry.refresh(now, contact, sighting, self.probe_delay);
        bucket.push_back(entry, capacity);
        Some(entry)
    }

    /// Marks a contact as having proved that it receives at this IP.
    pub fn verify(&mut self, now: Second, id: Id, ip: Ipv4Addr) {
        let (is_answer, delay) = (self.learns_from_lookups, self.probe_delay);
        self.update(id, ip, |entry| {
            entry.verify();
            if is_answer {
                entry.note_answer(
                    now,
                    Sighting { key: entry.key(), ..Sighting::default() },
                    true,
                    delay,
                );
            }
        });
    }

    fn update(&mut self, id: Id, ip: Ipv4Addr, change: impl FnOnce(&mut Entry<H>)) {
        let leaf = self.leaf_of(id);
        let bucket = &mut self.buckets[leaf];
        if let Some(position) =
            bucket.position(id).filter(|&at| bucket.entries()[at].contact().ip == ip)
        {
            bucket.update(position, change);
        }
    }

    pub fn learns_from_lookups(&self) -> bool {
        self.learns_from_lookups
    }

    /// A node has answered a lookup, and has returned our key.
    pub fn note_answer(&mut self, now: Second, contact: Contact, sighting: Sighting) {
        if self.get(contact.id).is_none() {
            self.hear_from(now, contact, sighting);
        }
        let (bucket, delay) = (&self.buckets[self.leaf_of(contact.id)], self.probe_delay);
        let is_same = |stored: &&Entry<H>| {
            stored.contact().address() == contact.address()
                && stored.accepts(&stored.contact(), sighting)
        };
        let Some(stored) = self.get(contact.id).filter(is_same) else { return };
        if !stored.is_verified() {
            let region = self.context.layout.final_leaf(self.context.owner.distance(contact.id));
            let seen = Entry::<H>::new(now, contact, sighting).view(self.context.owner, now);
            if self.scheme.verification(&bucket.view(&self.context, now, region), &seen)
                != Verification::Early
            {
                return;
            }
        }
        // Where our bucket is full, the peer's bucket for us most likely is too.
        let needs_hello = bucket.entries().len() < self.context.layout.capacity(bucket.region);
        self.update(contact.id, contact.ip, |entry| {
            entry.note_answer(now, sighting, needs_hello, delay)
        });
    }

    /// A node has left a lookup unanswered. That counts as a first probe, and the second follows.
    pub fn note_silence(&mut self, now: Second, contact: Contact) {
        let is_doubted = |stored: &&Entry<H>| stored.contact() == contact && stored.is_confirmed();
        if let Some(key) = self.get(contact.id).filter(is_doubted).map(Entry::key) {
            self.update(contact.id, contact.ip, |entry| entry.mark_probed(now));
            self.to_greet.push((contact, key));
        }
    }

    /// Sends the hellos that the scheme has asked for. `send` says whether it could.
    #[inline]
    pub fn greet(&mut self, now: Second, mut send: impl FnMut(&Contact, u32) -> bool) {
        while let Some((contact, key)) = self.to_greet.pop() {
            let is_probe = self.get(contact.id).is_some_and(|stored| !stored.is_dead());
            if send(&contact, key) && is_probe {
                self.update(contact.id, contact.ip, |entry| entry.mark_probed(now));
            }
        }
    }

    fn insert(
        &mut self,
        now: Second,
        mut leaf: usize,
        contact: Contact,
        sighting: Sighting,
    ) -> Option<Entry<H>> {
        let distance = self.context.owner.distance(contact.id);
        let is_full = |table: &Self, leaf: usize| {
            let bucket = &table.buckets[leaf];
            bucket.entries().len() >= table.context.layout.capacity(bucket.region)
        };
        while is_full(self, leaf) && self.context.layout.may_split(self.buckets[leaf].region) {
            self.split(now, leaf);
            leaf = self.leaves.leaf_at(distance);
        }
        let (mut entry, is_full) = (Entry::new(now, contact, sighting), is_full(self, leaf));
        // Most offers meet a full bucket and end at the scheme, so there the subnets are checked
        // last.
        if !is_full && !self.buckets[leaf].has_room_for(contact.ip) {
            return None;
        }
        let (admission, verification) = self.admission(now, leaf, &entry, is_full);
        match admission {
            Admission::Accept if !is_full => {}
            // Its answer is a hello too, so greeting it again would never end.
            Admission::Verify if sighting.is_hello => return None,
            Admission::Verify => {
                self.to_greet.push((contact, sighting.key));
                return None;
            }
            Admission::Replace(id) => {
                let bucket = &mut self.buckets[leaf];
                let position = bucket.position(id).filter(|_| bucket.has_room_for(contact.ip))?;
                self.addresses.remove(bucket.remove(position).contact().ip);
            }
            _ => return None,
        }
        if self.learns_from_lookups && sighting.is_hello && sighting.verified {
            entry.refresh(now, contact, sighting, self.probe_delay);
        } else if let Verification::After(delay) = verification {
            entry.postpone(now + delay.min(MAX_PROBE_DELAY).as_secs() as Second);
        } else if verification == Verification::Early
            && !sighting.is_hello
            && sighting.round_trip == RoundTrip::UNKNOWN
        {
            self.to_greet.push((contact, sighting.key));
        }
        let bucket = &mut self.buckets[leaf];
        bucket.push_back(entry, self.context.layout.capacity(bucket.region));
        self.addresses.insert(contact.ip);
        Some(entry)
    }

    /// The scheme is shown the bucket that the newcomer will be in once the tree is fully grown.
    /// Otherwise a young tree would take in a cluster, and keep it when it splits. Also says
    /// when the newcomer is to be verified.
    fn admission(
        &mut self,
        now: Second,
        leaf: usize,
        newcomer: &Entry<H>,
        is_full: bool,
    ) -> (Admission, Verification) {
        let (newcomer, bucket) = (newcomer.view(self.context.owner, now), &self.buckets[leaf]);
        let is_final = !self.context.layout.may_split(bucket.region);
        let region = if is_final {
            bucket.region
        } else {
            self.context.layout.final_leaf(newcomer.distance)
        };
        let bucket = bucket.view(&self.context, now, region);
        let admission = self.scheme.admit(&bucket, &newcomer);
        let is_admitted =
            matches!((admission, is_full), (Admission::Accept, false) | (Admission::Replace(_), _));
        (
            admission,
            if is_admitted {
                self.scheme.verification(&bucket, &newcomer)
            } else {
                Verification::InTurn
            },
        )
    }

    /// Makes room for so many more leaves.
    pub fn reserve_leaves(&mut self, more: usize) {
        let (held, size) = (self.buckets.len(), size_of::<Bucket<H>>());
        let room = ((held + more) * size).next_multiple_of(GROWTH_BYTES) / size;
        self.buckets.reserve_exact(room - held);
    }

    fn split(&mut self, now: Second, leaf: usize) {
        let halves = self.buckets[leaf].region.halves();
        let buckets = halves.map(|half| {
            let is_inside =
                |entry: &Entry<H>| half.contains(self.context.owner.distance(entry.id()));
            Bucket::new(
                now,
                half,
                self.context.layout.capacity(half),
                self.buckets[leaf].queue().filter(is_inside),
            )
        });
        self.reserve_leaves(1);
        self.leaves.insert(halves[1]);
        self.buckets.splice(leaf..=leaf, buckets);
    }

    /// The `count` contacts nearest to the target among those that pass a test, nearest first.
    pub fn nearest(&self, target: Id, count: usize, test: impl Fn(&Entry<H>) -> bool) -> Vec<H> {
        let mut found = Vec::with_capacity(count + self.context.layout.capacity(Region::ALL));
        let _ = self.walk(Region::ALL, self.context.owner.distance(target), &mut |bucket| {
            let handles = bucket.entries().iter().filter(|entry| test(entry)).map(Entry::handle);
            extend_nearest(&mut found, count, handles, |handle| handle.id().distance(target));
            if found.len() < count { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        });
        found
    }

    /// Visits the buckets of a subtree in XOR order from `target`.
    fn walk(
        &self,
        subtree: Region,
        target: Distance,
        visit: &mut impl FnMut(&Bucket<H>) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        let leaf = self.leaves.leaf_at(subtree.with_free_bits(target.get()));
        visit(&self.buckets[leaf])?;
        let mut region = self.buckets[leaf].region;
        while region != subtree {
            self.walk(region.sibling(), target, visit)?;
            region = region.parent();
        }
        ControlFlow::Continue(())
    }

    /// What goes into a bootstrap reply or a nodes.dat: the top of the tree by ascending distance.
    pub fn sample(&self, count: usize, random: &mut impl Rng) -> Vec<Entry<H>> {
        let mut leaves: Vec<_> = (0..1 << SAMPLE_DEPTH)
            .map(|index| Region { level: SAMPLE_DEPTH, index })
            .map(|top| self.leaves.leaf_at(top.with_free_bits(random.random())))
            .collect();
        leaves.dedup();
        leaves.into_iter().flat_map(|leaf| self.buckets[leaf].queue()).take(count).collect()
    }

    /// Merges sibling leaves that together are under half full, from the bottom up.
    pub fn consolidate(&mut self, now: Second) {
        let mut leaf = 0;
        while leaf + 1 < self.buckets.len() {
            let (near, far) = (&self.buckets[leaf], &self.buckets[leaf + 1]);
            let parent = near.region.parent();
            let capacity = self.context.layout.capacity(parent);
            if near.region.sibling() == far.region
                && near.entries().len() + far.entries().len() < capacity / 2
            {
                let merged = Bucket::new(now, parent, capacity, near.queue().chain(far.queue()));
                self.leaves.remove(far.region);
                self.buckets.splice(leaf..leaf + 2, [merged]);
                leaf = leaf.saturating_sub(1);
            } else {
                leaf += 1;
            }
        }
    }

    /// Runs the small timers that are due. `send_probe` says whether it could send.
    pub fn run_small_timers(&mut self, now: Second, mut send_probe: impl FnMut(&Entry<H>) -> bool) {
        for bucket in &mut self.buckets {
            bucket.run_small_timer(now, &mut self.addresses, &mut send_probe);
        }
    }

    /// Fires the big timer of one leaf that wants contacts. Returns the ID to look up, and the ID
    /// near which to ask.
    pub fn run_big_timer(
        &mut self,
        now: Second,
        is_cut_off: bool,
        random: &mut selection::Random,
    ) -> Option<(Id, Id)> {
        self.context.is_cut_off = is_cut_off;
        let Self { context, scheme, buckets, .. } = self;
        let bucket = (buckets.iter_mut())
            .filter(|bucket| scheme.wants_refresh(&bucket.view(context, now, bucket.region)))
            .min_by_key(|bucket| bucket.timers.due())?;
        let refresh = scheme.refresh(&bucket.view(context, now, bucket.region), random);
        bucket.timers.refreshed = now;
        Some((context.owner ^ refresh.target, context.owner ^ refresh.ask_near))
    }

    /// Estimates the size of the network from how near the nearest contacts are. Call it only
    /// once they have been looked for.
    pub fn estimate_network_size(&mut self) {
        let neighbours = self.nearest(self.context.owner, NEIGHBOURS, |_| true);
        self.context.network_size = Some(match neighbours.get(NEIGHBOURS - 1) {
            Some(&last) => {
                let share = self.context.owner.distance(last.id()).get() as f64 / u128::MAX as f64;
                ((NEIGHBOURS - 1) as f64 / share) as f32
            }
            None => neighbours.len() as f32,
        });
    }
}
