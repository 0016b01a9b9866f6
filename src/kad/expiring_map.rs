//! A hash map whose entries expire, and are dropped only when it needs the room.
//!
//! A node keeps two, with a handful of entries each. The standard map takes two trips to memory
//! for a key, and does not tell their addresses; that was a fifth of the simulator's time.

use std::hash::{BuildHasher, Hash};

use foldhash::fast::RandomState;

const MIN_SLOTS: usize = 16;

#[derive(Debug)]
pub struct ExpiringMap<K, V> {
    /// An entry lies at the first free slot from where its key hashes to. A quarter stay free.
    slots: Box<[Option<(K, V)>]>,
    len: usize,
    /// Keys come from strangers, who must not be able to make them collide.
    hasher: RandomState,
}

impl<K, V> Default for ExpiringMap<K, V> {
    fn default() -> Self {
        Self { slots: Box::default(), len: 0, hasher: RandomState::default() }
    }
}

impl<K: Copy + Eq + Hash, V> ExpiringMap<K, V> {
    /// Expired entries count until they are dropped.
    pub fn len(&self) -> usize {
        self.len
    }

    #[inline]
    fn home(&self, key: K) -> usize {
        ((u128::from(self.hasher.hash_one(key)) * self.slots.len() as u128) >> 64) as usize
    }

    /// The key's slot, or the free one where it belongs.
    #[inline]
    fn position(&self, key: K) -> usize {
        let mut position = self.home(key);
        while matches!(self.slots.get(position), Some(Some((other, _))) if *other != key) {
            position = if position + 1 == self.slots.len() { 0 } else { position + 1 };
        }
        position
    }

    /// The memory that a search for the key is likely to touch.
    #[inline]
    pub fn memory_for(&self, key: K) -> &[Option<(K, V)>] {
        let home = self.home(key);
        &self.slots[home..self.slots.len().min(home + 3)]
    }

    #[inline]
    pub fn get(&self, key: K) -> Option<&V> {
        self.slots.get(self.position(key))?.as_ref().map(|(_, value)| value)
    }

    #[inline]
    pub fn get_mut(&mut self, key: K) -> Option<&mut V> {
        self.slots.get_mut(self.position(key))?.as_mut().map(|(_, value)| value)
    }

    /// Call it before [`ExpiringMap::get_or_insert`], to drop what has expired rather than grow.
    #[inline]
    pub fn make_room(&mut self, keep: impl Fn(K, &V) -> bool) {
        if 4 * self.len >= 3 * self.slots.len() {
            self.retain(keep);
        }
    }

    #[inline]
    pub fn get_or_insert(&mut self, key: K, value: V) -> &mut V {
        self.make_room(|_, _| true);
        let slot = &mut self.slots[self.position(key)];
        self.len += usize::from(slot.is_none());
        &mut slot.get_or_insert((key, value)).1
    }

    /// Also gives back the memory that a burst took.
    pub fn retain(&mut self, keep: impl Fn(K, &V) -> bool) {
        let mut old = std::mem::take(&mut self.slots).into_vec();
        old.retain(|slot| slot.as_ref().is_some_and(|(key, value)| keep(*key, value)));
        self.len = old.len();
        self.slots = (0..MIN_SLOTS.max(2 * self.len + 8)).map(|_| None).collect();
        for (key, value) in old.into_iter().flatten() {
            self.slots[self.position(key)] = Some((key, value));
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use rand::Rng;

    use super::*;

    #[test]
    fn it_keeps_every_live_entry_and_grows_only_with_those() {
        let (mut map, mut truth) = (ExpiringMap::default(), BTreeMap::new());
        let mut random = crate::random::stream(1, &[]);
        assert_eq!(map.get(1_u16), None);
        for now in 100..20_000_u32 {
            let (key, is_live) = (random.random_range(0..500), |written: &u32| now - written < 100);
            map.make_room(|_, written| is_live(written));
            *map.get_or_insert(key, 0) = now;
            truth.insert(key, now);
            let other = random.random_range(0..500);
            assert_eq!(
                map.get(other).filter(|it| is_live(it)),
                truth.get(&other).filter(|it| is_live(it))
            );
            assert!(map.slots.len() <= 208 && map.len() == map.slots.iter().flatten().count());
        }
    }
}
