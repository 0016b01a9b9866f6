//! How the contacts of a bucket cluster, without their IDs.
//!
//! XOR with any value keeps the bits that two IDs share. So these numbers describe a bucket of
//! any owner, at any level, and name nobody.

use std::fmt;
use std::str::FromStr;

use arrayvec::ArrayVec;
use rand::Rng;

use super::diversity::sub_prefix_bits;
use crate::id::Distance;

/// KAD's bucket size.
const MAX_CONTACTS: usize = 10;
/// One hex digit. Contacts that share more lead to the same next hop at any real size.
const MAX_SHARED: u8 = 15;
const EMPTY: &str = "-";

/// For each contact in the order of distance: how many bits after the bucket's prefix it shares
/// with the one before. The first has 0.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Shape(ArrayVec<u8, MAX_CONTACTS>);

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum BadShape {
    #[error("a shape is up to {MAX_CONTACTS} hex digits, or {EMPTY} for an empty bucket")]
    Syntax,
    #[error("a shape starts with 0")]
    Start,
    #[error("three contacts cannot part at one bit")]
    Impossible,
}

impl Shape {
    /// Of a bucket at this level, from its sorted distances. `None` if it has too many.
    pub fn of(level: u32, sorted: &[Distance]) -> Option<Self> {
        let shared = |pair: &[Distance]| {
            let bits = (pair[0].get() ^ pair[1].get()).leading_zeros().saturating_sub(level);
            bits.min(MAX_SHARED.into()) as u8
        };
        let digits = sorted.first().map(|_| 0).into_iter().chain(sorted.windows(2).map(shared));
        (sorted.len() <= MAX_CONTACTS).then(|| Self(digits.collect()))
    }

    pub fn contacts(&self) -> usize {
        self.0.len()
    }

    pub fn degree(&self) -> usize {
        self.0.iter().filter(|&&shared| u32::from(shared) < sub_prefix_bits(MAX_CONTACTS)).count()
    }

    /// Puts the shape at a random place. Gives each contact's bits after the bucket's prefix,
    /// and how many of them it takes to tell it from the others.
    pub fn place(&self, random: &mut impl Rng) -> ArrayVec<(u128, u32), MAX_CONTACTS> {
        let mut offset = 0;
        let place = |(position, &shared): (usize, &u8)| {
            let (fresh, parting_bit) = (random.random::<u128>(), 1 << (127 - shared));
            offset = match position {
                0 => fresh,
                _ => (offset ^ parting_bit) & !(parting_bit - 1) | fresh & (parting_bit - 1),
            };
            let next = self.0.get(position + 1).copied().unwrap_or(0);
            (offset, u32::from(shared.max(next)) + 1)
        };
        self.0.iter().enumerate().map(place).collect()
    }
}

impl fmt::Display for Shape {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.0.is_empty() {
            return f.write_str(EMPTY);
        }
        self.0.iter().try_for_each(|shared| write!(f, "{shared:x}"))
    }
}

impl FromStr for Shape {
    type Err = BadShape;

    fn from_str(text: &str) -> Result<Self, BadShape> {
        let mut digits = ArrayVec::new();
        for character in text.chars().filter(|_| text != EMPTY) {
            let shared = character.to_digit(16).ok_or(BadShape::Syntax)? as u8;
            if digits.is_empty() && shared != 0 {
                return Err(BadShape::Start);
            }
            let last_as_short = digits.iter().skip(1).rfind(|&&earlier| earlier <= shared);
            if shared < MAX_SHARED && last_as_short == Some(&shared) {
                return Err(BadShape::Impossible);
            }
            digits.try_push(shared).map_err(|_| BadShape::Syntax)?;
        }
        Ok(Self(digits))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::id::Id;
    use crate::kad::diversity_degree;
    use crate::random;

    fn distances(first_bytes: &[u8]) -> Vec<Distance> {
        first_bytes.iter().map(|&byte| Distance::new(u128::from(byte) << 120)).collect()
    }

    #[test]
    fn a_shape_counts_the_bits_that_neighbours_share_after_the_prefix() {
        // After 1010 come 0000, 0001, 0100 and 1110.
        let shape = Shape::of(4, &distances(&[0xA0, 0xA1, 0xA4, 0xAE])).unwrap();
        assert_eq!((shape.to_string(), shape.contacts(), shape.degree()), ("0310".into(), 4, 3));
        assert_eq!("0310".parse(), Ok(shape));
        assert_eq!("-".parse(), Ok(Shape::of(4, &[]).unwrap()));
        assert_eq!(Shape::of(0, &distances(&[1; 11])), None);
    }

    #[test]
    fn a_placed_shape_has_the_same_clusters() {
        let mut random = random::stream(1, &[]);
        for _ in 0..500 {
            let mut draw = || u128::from(random.random::<u16>() >> random.random_range(1..9));
            let mut bucket: Vec<_> = (0..10).map(|_| Distance::new(draw() << 113)).collect();
            bucket.sort_unstable();
            bucket.dedup();
            let shape = Shape::of(0, &bucket).unwrap();
            assert_eq!(shape.to_string().parse().as_ref(), Ok(&shape));
            let placed = shape.place(&mut random);
            for (a, b) in (0..bucket.len()).flat_map(|a| (0..a).map(move |b| (a, b))) {
                let shared = (placed[a].0 ^ placed[b].0).leading_zeros();
                assert_eq!(shared, (bucket[a].get() ^ bucket[b].get()).leading_zeros());
                assert!(shared < placed[a].1.min(placed[b].1));
            }
            let ids = bucket.iter().map(|distance| Id::new(distance.get()));
            assert_eq!(diversity_degree(ids, 0, 10), Some(shape.degree() as u32));
        }
    }

    #[test]
    fn text_that_no_bucket_gives_is_refused() {
        use BadShape::*;
        for (text, error) in
            [("0x", Syntax), ("0fffffffffff", Syntax), ("12", Start), ("0252", Impossible)]
        {
            assert_eq!(text.parse::<Shape>(), Err(error), "{text}");
        }
    }
}
