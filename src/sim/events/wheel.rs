//! A timing wheel: a queue of what is due at each of the next steps of the clock.

use std::time::Duration;

use crate::time::Time;

/// The clock moves in steps. Within one, no node can affect another.
pub const STEP: Duration = Duration::from_millis(10);
const STEP_MICROS: u64 = STEP.as_micros() as u64;

/// The first step at or after a time.
#[inline]
pub fn step_at(time: Time) -> u64 {
    time.micros().div_ceil(STEP_MICROS)
}

#[inline]
pub fn time_of(step: u64) -> Time {
    Time::ZERO + Duration::from_micros(step.saturating_mul(STEP_MICROS))
}

/// The farthest that anything can be scheduled ahead.
const STEPS: u64 = 1 << 13;
/// A longer list is not reused. It would mostly go to a far step, and wait there nearly empty.
const MAX_SPARE_BYTES: usize = 16 << 10;

pub struct Wheel<T> {
    due: Vec<Vec<T>>,
    /// Reused last in, first out, so that they are still in the cache.
    spare: Vec<Vec<T>>,
    next: u64,
}

impl<T> Wheel<T> {
    pub fn new() -> Self {
        Self { due: (0..STEPS).map(|_| Vec::new()).collect(), spare: Vec::new(), next: 0 }
    }

    /// The step that [`Wheel::advance`] returns next.
    pub fn next(&self) -> u64 {
        self.next
    }

    /// The nearest step for which something can be scheduled.
    #[inline]
    pub fn within_reach(&self, step: u64) -> u64 {
        step.clamp(self.next, self.next + STEPS - 1)
    }

    /// Schedules an item for a step, or for the nearest one within reach.
    #[inline]
    pub fn push(&mut self, step: u64, item: T) {
        let place = (self.within_reach(step) % STEPS) as usize;
        let list = &mut self.due[place];
        if list.capacity() == 0 {
            *list = self.spare.pop().unwrap_or_default();
        }
        list.push(item);
    }

    /// Takes the items of the next step, in the order pushed. Give the list back afterwards.
    #[inline]
    pub fn advance(&mut self) -> Vec<T> {
        self.next += 1;
        std::mem::take(&mut self.due[((self.next - 1) % STEPS) as usize])
    }

    #[inline]
    pub fn give_back(&mut self, mut list: Vec<T>) {
        if (1..=MAX_SPARE_BYTES).contains(&(list.capacity() * size_of::<T>())) {
            list.clear();
            self.spare.push(list);
        }
    }
}
