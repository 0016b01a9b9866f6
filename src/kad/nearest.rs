//! Picks the few contacts nearest to a target.

use arrayvec::ArrayVec;

use crate::id::Distance;

/// Up to this many, picking them one by one is quicker than sorting all.
const FEW: usize = 8;
/// Up to this many, comparing every pair is quicker than sorting, which mispredicts branches.
const SMALL_BUCKET: usize = 12;

/// Adds items to a list that is sorted by distance, and keeps its first `count`. None of them may
/// be nearer than those already there, as holds for the buckets of a table taken in XOR order.
#[inline]
pub fn extend_nearest<T: Copy>(
    nearest: &mut Vec<T>,
    count: usize,
    items: impl Iterator<Item = T>,
    distance: impl Fn(&T) -> Distance,
) {
    let start = nearest.len();
    if count > FEW {
        nearest.extend(items);
        if nearest.len() / 4 > count {
            nearest.select_nth_unstable_by_key(count, &distance);
            nearest.truncate(count);
            return nearest.sort_unstable_by_key(distance);
        }
        sort_by_distance(&mut nearest[start..], distance);
        return nearest.truncate(count);
    }
    for item in items {
        let own = distance(&item);
        if nearest.len() == count && nearest.pop_if(|last| own < distance(last)).is_none() {
            continue;
        }
        nearest.push(item);
        let mut place = nearest.len() - 1;
        while place > start && own < distance(&nearest[place - 1]) {
            nearest.swap(place, place - 1);
            place -= 1;
        }
    }
}

#[inline]
fn sort_by_distance<T: Copy>(items: &mut [T], distance: impl Fn(&T) -> Distance) {
    let Ok(unsorted) = ArrayVec::<T, SMALL_BUCKET>::try_from(&*items) else {
        return items.sort_unstable_by_key(distance);
    };
    let mut ties = [0_u8; SMALL_BUCKET];
    for item in &unsorted {
        let own = distance(item);
        let nearer = unsorted.iter().filter(|other| distance(other) < own).count();
        items[nearer + usize::from(ties[nearer])] = *item;
        ties[nearer] += 1;
    }
}

#[cfg(test)]
mod tests {
    use rand::Rng;

    use super::*;

    #[test]
    fn it_agrees_with_sorting_everything() {
        let mut random = crate::random::stream(1, &[]);
        for count in 0..45 {
            let (mut nearest, mut all) = (Vec::new(), Vec::new());
            for (bucket, size) in (0..).zip([2, 0, 10, 12, 13, 10]) {
                let items: Vec<u128> =
                    (0..size).map(|_| bucket << 64 | random.random_range(0..40)).collect();
                extend_nearest(&mut nearest, count, items.iter().copied(), |&it| Distance::new(it));
                all.extend(items);
            }
            all.sort_unstable();
            assert_eq!(nearest, all[..count]);
        }
    }
}
