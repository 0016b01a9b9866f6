//! The routing table, by eMule's rules, for any layout and scheme.

mod foresight;
mod upkeep;

use std::net::Ipv4Addr;
use std::ops::ControlFlow;

use rand::Rng;

use super::addresses::Addresses;
use super::bucket::Bucket;
use super::entry::{Entry, Sighting};
use super::{Layout, Region, Scheme};
use crate::id::{Distance, Id};
use crate::time::Second;
use crate::wire::Contact;

/// Below this level, a sample for others takes one bucket from each subtree.
const SAMPLE_DEPTH: u8 = 5;
const MOST_WAITING: usize = 128;
/// Doubling would waste a simulation's memory, and single steps fragment it.
const LEAVES_AT_A_TIME: usize = 13;

#[derive(Debug)]
pub struct Table {
    owner: Id,
    layout: Layout,
    scheme: Scheme,
    /// The leaves, nearest first, and the [`rank`] at which each starts.
    buckets: Vec<Bucket>,
    starts: Vec<u16>,
    addresses: Addresses,
    /// Unknown until the owner has looked for its neighbours.
    network_size: Option<f32>,
    /// Turned away until then. In a sparse region they may be all there is, so they get a second try.
    waiting: Vec<Contact>,
}

impl Table {
    pub fn new(now: Second, owner: Id, layout: Layout, scheme: Scheme) -> Self {
        Self {
            owner,
            layout,
            scheme,
            starts: vec![0],
            buckets: vec![Bucket::new(now, Region::ALL, layout.capacity(Region::ALL), [])],
            addresses: Addresses::default(),
            network_size: None,
            waiting: Vec::new(),
        }
    }

    pub fn len(&self) -> usize {
        self.addresses.len()
    }

    pub fn entries(&self) -> impl Iterator<Item = &Entry> {
        self.buckets.iter().flat_map(Bucket::entries)
    }

    pub fn distances(&self) -> impl Iterator<Item = Distance> {
        self.entries().map(|entry| self.owner.distance(entry.contact.id))
    }

    #[cfg(test)]
    pub fn regions(&self) -> Vec<Region> {
        self.buckets.iter().map(|bucket| bucket.region).collect()
    }

    fn leaf_at(&self, distance: Distance) -> usize {
        let rank = rank(distance);
        // Counting in vector registers beats a binary search.
        usize::from(self.starts.iter().map(|&start| u16::from(start <= rank)).sum::<u16>()) - 1
    }

    fn leaf_of(&self, id: Id) -> usize {
        self.leaf_at(self.owner.distance(id))
    }

    pub fn get(&self, id: Id) -> Option<&Entry> {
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
                !stored.verified || stored.contact.address() == contact.address()
            }
            None if contact.id == self.owner || !self.addresses.has_room_for(contact.ip) => false,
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
    ) -> Option<Entry> {
        let leaf = self.leaf_of(contact.id);
        let capacity = self.layout.capacity(self.buckets[leaf].region);
        let bucket = &mut self.buckets[leaf];
        let Some(position) = bucket.position(contact.id) else {
            let has_room = bucket.entries().len() < capacity
                || self.layout.may_split(self.buckets[leaf].region);
            let is_welcome =
                has_room && contact.id != self.owner && self.addresses.has_room_for(contact.ip);
            return if is_welcome { self.insert(now, leaf, contact, sighting) } else { None };
        };
        let stored = bucket.entries()[position];
        if !stored.accepts(&contact, sighting) {
            return None;
        }
        if stored.contact.ip != contact.ip {
            let stays_in_subnet = super::same_subnet(stored.contact.ip, contact.ip);
            self.addresses.remove(stored.contact.ip);
            let may_move = self.addresses.has_room_for(contact.ip)
                && (stays_in_subnet || bucket.has_room_for(contact.ip));
            self.addresses.insert(if may_move { contact.ip } else { stored.contact.ip });
            if !may_move {
                return None;
            }
        }
        let mut entry = bucket.remove(position);
        entry.refresh(now, contact, sighting);
        bucket.push_back(entry, capacity);
        Some(entry)
    }

    /// Marks a contact as having proved that it receives at this IP.
    pub fn verify(&mut self, id: Id, ip: Ipv4Addr) {
        let leaf = self.leaf_of(id);
        let bucket = &mut self.buckets[leaf];
        if let Some(position) =
            bucket.position(id).filter(|&at| bucket.entries()[at].contact.ip == ip)
        {
            bucket.verify(position);
        }
    }

    fn insert(
        &mut self,
        now: Second,
        mut leaf: usize,
        contact: Contact,
        sighting: Sighting,
    ) -> Option<Entry> {
        let distance = self.owner.distance(contact.id);
        while self.buckets[leaf].entries().len() >= self.layout.capacity(self.buckets[leaf].region)
        {
            if !self.layout.may_split(self.buckets[leaf].region) {
                return None;
            }
            self.split(now, leaf);
            leaf = self.leaf_at(distance);
        }
        if !self.buckets[leaf].has_room_for(contact.ip) {
            return None;
        }
        if !self.scheme_admits(now, leaf, distance) {
            if self.network_size.is_none()
                && self.waiting.len() < MOST_WAITING
                && !self.waiting.contains(&contact)
            {
                self.waiting.push(contact);
            }
            return None;
        }
        let entry = Entry::new(now, contact, sighting);
        let bucket = &mut self.buckets[leaf];
        bucket.push_back(entry, self.layout.capacity(bucket.region));
        self.addresses.insert(contact.ip);
        Some(entry)
    }

    /// Judges by the bucket that the newcomer will end up in, so that a young tree does not
    /// take in a cluster and hand it down when it splits.
    fn scheme_admits(&mut self, now: Second, leaf: usize, newcomer: Distance) -> bool {
        if self.scheme == Scheme::Standard {
            return true;
        }
        let region = self.layout.final_leaf(newcomer);
        let capacity = self.layout.capacity(region);
        // With under two nodes to a slot, many gaps have nobody to fill them.
        let expected_nodes = self.network_size.map(|size| size * 0.5_f32.powi(region.level.into()));
        if expected_nodes.is_some_and(|nodes| nodes < 2.0 * capacity as f32) {
            return true;
        }
        let contacts = self.distances_in(leaf, region);
        let patience = &mut self.buckets[leaf].patience;
        if self.scheme.admits(region, capacity, &contacts, newcomer) {
            if self.scheme.fills_gap(region, capacity, &contacts, newcomer) {
                patience.note_fit(now);
            }
            return true;
        }
        let free = capacity.saturating_sub(contacts.len());
        patience.settles(now, free, capacity, self.layout.depth(region))
    }

    fn distances_in(&self, leaf: usize, region: Region) -> Vec<Distance> {
        let distances =
            self.buckets[leaf].entries().iter().map(|entry| self.owner.distance(entry.contact.id));
        distances.filter(|&distance| region.contains(distance)).collect()
    }

    fn split(&mut self, now: Second, leaf: usize) {
        let halves = self.buckets[leaf].region.halves();
        let buckets = halves.map(|half| {
            let is_inside = |entry: &Entry| half.contains(self.owner.distance(entry.contact.id));
            Bucket::new(
                now,
                half,
                self.layout.capacity(half),
                self.buckets[leaf].queue().filter(is_inside),
            )
        });
        if self.buckets.len() == self.buckets.capacity() {
            self.buckets.reserve_exact(LEAVES_AT_A_TIME);
        }
        self.starts.insert(leaf + 1, rank(halves[1].nearest()));
        self.buckets.splice(leaf..=leaf, buckets);
    }

    /// The `count` contacts nearest to the target among those that `select` takes,
    /// nearest first. `id_of` tells their IDs.
    pub fn nearest<T>(
        &self,
        target: Id,
        count: usize,
        select: impl Fn(&Entry) -> Option<T>,
        id_of: impl Fn(&T) -> Id,
    ) -> Vec<T> {
        if count > 2 * self.layout.capacity(Region::ALL) {
            self.prefetch_nearest(target, count);
        }
        let mut found = Vec::with_capacity(count + self.layout.capacity(Region::ALL));
        let _ = self.walk(Region::ALL, self.owner.distance(target), &mut |bucket| {
            let start = found.len();
            found.extend(bucket.entries().iter().filter_map(&select));
            found[start..].sort_unstable_by_key(|item| id_of(item).distance(target));
            if found.len() < count { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        });
        found.truncate(count);
        found
    }

    /// Visits the buckets of a subtree in XOR order from `aim`.
    fn walk(
        &self,
        subtree: Region,
        aim: Distance,
        visit: &mut impl FnMut(&Bucket) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        let leaf =
            self.leaf_at(Distance::new(subtree.nearest().get() | aim.get() & subtree.free_bits()));
        visit(&self.buckets[leaf])?;
        let mut region = self.buckets[leaf].region;
        while region != subtree {
            self.walk(region.sibling(), aim, visit)?;
            region = region.parent();
        }
        ControlFlow::Continue(())
    }

    /// What goes into a bootstrap reply or a nodes.dat: the top of the tree by ascending distance.
    pub fn sample(&self, count: usize, random: &mut impl Rng) -> Vec<Entry> {
        let mut leaves: Vec<_> = (0..1 << SAMPLE_DEPTH)
            .map(|index| Region { level: SAMPLE_DEPTH, index })
            .map(|top| {
                self.leaf_at(Distance::new(
                    top.nearest().get() | random.random::<u128>() & top.free_bits(),
                ))
            })
            .collect();
        leaves.dedup();
        leaves.into_iter().flat_map(|leaf| self.buckets[leaf].queue()).take(count).collect()
    }
}

/// A distance as a small floating-point number: its length, then its first eight bits. A region
/// starts at a distance with no further bits, so comparing with its rank is exact.
fn rank(distance: Distance) -> u16 {
    let zeros = distance.shared_bits();
    ((128 - zeros) << 8 | distance.bits(zeros, 8)) as u16
}
