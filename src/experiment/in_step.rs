//! Keeps several virtual clocks close together, so that their drivers can share one capture.

use std::io;
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};

use crate::machine::{Driver, Drops, Machine};
use crate::time::{Second, Time};

/// How long a driver runs before the next one catches up. A capture's reader sorts more than this.
const SLICE: Second = 4;

/// Lets one driver run at a time: the first of those that are furthest behind.
pub struct Clocks {
    /// Which slice of time each driver is in.
    slices: Mutex<Vec<Second>>,
    moved: Condvar,
}

impl Clocks {
    /// Each of the drivers must then be put [`InStep`], or the others wait for it for ever.
    pub fn new(drivers: usize) -> Self {
        Self { slices: Mutex::new(vec![0; drivers]), moved: Condvar::new() }
    }

    fn set(&self, index: usize, slice: Second) -> MutexGuard<'_, Vec<Second>> {
        let mut slices = self.slices.lock().unwrap_or_else(PoisonError::into_inner);
        if std::mem::replace(&mut slices[index], slice) != slice {
            self.moved.notify_all();
        }
        slices
    }
}

pub struct InStep<'a, D> {
    pub driver: D,
    pub clocks: &'a Clocks,
    pub index: usize,
}

impl<D: Driver> Driver for InStep<'_, D> {
    fn now(&self) -> Time {
        self.driver.now()
    }

    fn turn(&mut self, machine: &mut dyn Machine) -> io::Result<()> {
        let own = (self.now().second() / SLICE, self.index);
        let is_ahead =
            |slices: &mut Vec<Second>| slices.iter().copied().zip(0..).any(|of| of < own);
        drop(self.clocks.moved.wait_while(self.clocks.set(self.index, own.0), is_ahead));
        self.driver.turn(machine)
    }

    fn drops(&self) -> &Drops {
        self.driver.drops()
    }

    fn is_virtual(&self) -> bool {
        self.driver.is_virtual()
    }
}

impl<D> Drop for InStep<'_, D> {
    fn drop(&mut self) {
        drop(self.clocks.set(self.index, Second::MAX));
    }
}
