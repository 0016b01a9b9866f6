//! A timing wheel: a queue of what is due at each of the next steps of the clock.

/// The farthest that anything can be scheduled ahead.
const STEPS: u64 = 1 << 13;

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

    /// Schedules an item for a step, or for the nearest one within reach.
    #[inline]
    pub fn push(&mut self, step: u64, item: T) {
        let list = &mut self.due[(step.clamp(self.next, self.next + STEPS - 1) % STEPS) as usize];
        if list.capacity() == 0 {
            *list = self.spare.pop().unwrap_or_default();
        }
        list.push(item);
    }

    /// Takes the items of the next step, in the order pushed. Give the list back once it is empty.
    #[inline]
    pub fn advance(&mut self) -> Vec<T> {
        self.next += 1;
        std::mem::take(&mut self.due[((self.next - 1) % STEPS) as usize])
    }

    #[inline]
    pub fn give_back(&mut self, list: Vec<T>) {
        if list.capacity() > 0 {
            self.spare.push(list);
        }
    }
}
