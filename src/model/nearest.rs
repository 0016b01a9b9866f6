//! The state of the chain.

use super::coverage::MAX_REQUESTS;

const NOBODY: u8 = u8::MAX;

/// The zones of a few contacts, nearest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Nearest([u8; MAX_REQUESTS]);

impl Nearest {
    pub const NONE: Self = Self([NOBODY; MAX_REQUESTS]);

    pub fn zones(self) -> impl Iterator<Item = usize> {
        self.0.into_iter().take_while(|&zone| zone != NOBODY).map(usize::from)
    }

    /// Whether a contact in this zone would change the nearest `most`.
    pub fn admits(self, zone: usize, most: usize) -> bool {
        zone < self.0[most - 1].into()
    }

    /// The nearest `most` of these and one more.
    pub fn with(mut self, zone: usize, most: usize) -> Self {
        let mut zone = zone as u8;
        for place in &mut self.0[..most] {
            (*place, zone) = (zone.min(*place), zone.max(*place));
        }
        self
    }

    /// The zone of the contact in this place, counted from 0.
    pub fn get(self, place: usize) -> Option<usize> {
        (self.0[place] != NOBODY).then_some(self.0[place].into())
    }

    /// Sorts by the farthest contact first.
    pub fn reversed(mut self) -> impl Ord {
        self.0.reverse();
        self.0
    }
}
