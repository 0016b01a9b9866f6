//! Collections that stay small by forgetting what was used longest ago.

use std::hash::Hash;
use std::mem;

use hashbrown::HashMap;

/// A [`RecentMap`] keeps at least this many entries, and at most twice as many.
const GENERATION: usize = 100_000;
const LIST_LEN: usize = 8;

/// A map that forgets its older half when it is full.
///
/// The lru crate took 1.3 to 2 times as long for each use, and this is used for every datagram.
#[derive(Debug)]
pub struct RecentMap<K, V> {
    young: HashMap<K, V>,
    old: HashMap<K, V>,
}

impl<K, V> Default for RecentMap<K, V> {
    fn default() -> Self {
        Self { young: HashMap::new(), old: HashMap::new() }
    }
}

impl<K: Hash + Eq + Copy, V: Default> RecentMap<K, V> {
    pub fn get(&self, key: K) -> Option<&V> {
        self.young.get(&key).or_else(|| self.old.get(&key))
    }

    /// Like `touch`, but says whether the entry is new. It takes one look-up as a rule.
    pub fn note(&mut self, key: K) -> bool {
        if self.young.contains_key(&key) {
            return false;
        }
        let is_new = !self.old.contains_key(&key);
        self.touch(key);
        is_new
    }

    /// The entry, which is created if need be and counts as used now.
    pub fn touch(&mut self, key: K) -> &mut V {
        if self.young.len() >= GENERATION {
            self.old = mem::take(&mut self.young);
        }
        self.young.entry(key).or_insert_with(|| self.old.remove(&key).unwrap_or_default())
    }
}

/// A few distinct values, the latest first.
#[derive(Clone, Debug)]
pub struct RecentList<T>(Vec<T>);

impl<T> Default for RecentList<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T: Copy + PartialEq> RecentList<T> {
    /// Puts the value first, and says whether it is new.
    pub fn note(&mut self, value: T) -> bool {
        if let Some(position) = self.0.iter().position(|&held| held == value) {
            self.0[..=position].rotate_right(1);
            return false;
        }
        self.0.truncate(LIST_LEN - 1);
        // Nearly every list keeps a single value for good.
        self.0.reserve_exact(1);
        self.0.insert(0, value);
        true
    }
}

/// The values of a list that may not exist.
pub fn values<T: Copy>(list: Option<&RecentList<T>>) -> impl Iterator<Item = T> {
    list.map_or(&[][..], |list| &list.0).iter().copied()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_map_stays_bounded_and_keeps_what_is_in_use() {
        let mut map = RecentMap::<usize, u8>::default();
        *map.touch(0) = 7;
        for key in 1..5 * GENERATION {
            map.touch(key);
            if key % (GENERATION / 2) == 0 {
                map.touch(0);
            }
        }
        assert!(map.young.len() + map.old.len() <= 2 * GENERATION);
        assert_eq!((map.get(0), map.get(1)), (Some(&7), None));
    }

    #[test]
    fn a_list_drops_the_value_noted_longest_ago() {
        let mut list = RecentList::default();
        let new = [1, 2, 3, 4, 5, 6, 7, 8, 1, 9].map(|value| list.note(value));
        assert_eq!(new.iter().position(|new| !new), Some(8));
        assert_eq!(values(Some(&list)).collect::<Vec<_>>(), [9, 1, 8, 7, 6, 5, 4, 3]);
    }
}
