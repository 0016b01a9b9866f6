//! Runs the shards of one network on several threads, in step with each other.
//!
//! A message takes at least one step. So a shard may run a step once all have run the one before,
//! and the result is that of a single thread.

use std::ops::Range;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::thread;

/// A step takes well under a millisecond, so a short wait is not worth the system's time.
const SPINS_BEFORE_YIELDING: u32 = 200;

/// Aligned, so that a thread that waits for one does not slow the work on another.
#[repr(align(128))]
struct Progress(AtomicU64);

/// Stops the other threads if this one panics. They would wait for its shard for ever.
struct StopOnPanic<'a>(&'a AtomicBool);

impl Drop for StopOnPanic<'_> {
    fn drop(&mut self) {
        self.0.fetch_or(thread::panicking(), Ordering::Relaxed);
    }
}

/// Calls `step` on each shard once for each of `steps`, with a thread for each shard.
///
/// A thread prefers its own shard, but takes any that is ready. So on a busy machine, one that
/// the system has put aside rarely holds up the others.
pub fn run_in_step<S: Send>(shards: &mut [S], steps: Range<u64>, step: impl Fn(&mut S) + Sync) {
    if let [only] = shards {
        return steps.for_each(|_| step(only));
    }
    let shards: Vec<_> = shards.iter_mut().map(Mutex::new).collect();
    // Twice the next step of each shard, plus one while a thread runs it.
    let progress: Vec<_> = shards.iter().map(|_| Progress((2 * steps.start).into())).collect();
    let has_panicked = AtomicBool::new(false);
    let work = |own: usize| {
        let (_guard, mut spins) = (StopOnPanic(&has_panicked), 0);
        while !has_panicked.load(Ordering::Relaxed) {
            let slowest = progress.iter().map(|it| it.0.load(Ordering::Acquire) / 2).min();
            let Some(next) = slowest.filter(|&next| next < steps.end) else { return };
            let claim = |&shard: &usize| {
                let state = &progress[shard].0;
                state.load(Ordering::Relaxed) == 2 * next
                    && (state.compare_exchange(
                        2 * next,
                        2 * next + 1,
                        Ordering::Acquire,
                        Ordering::Relaxed,
                    ))
                    .is_ok()
            };
            if let Some(shard) = (own..shards.len()).chain(0..own).find(claim) {
                let Ok(mut claimed) = shards[shard].lock() else { return };
                step(&mut claimed);
                drop(claimed);
                progress[shard].0.store(2 * next + 2, Ordering::Release);
                spins = 0;
            } else if spins < SPINS_BEFORE_YIELDING {
                spins += 1;
                std::hint::spin_loop();
            } else {
                thread::yield_now();
            }
        }
    };
    thread::scope(|scope| {
        for own in 1..shards.len() {
            scope.spawn(move || work(own));
        }
        work(0);
    });
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_shard_begins_a_step_before_all_have_ended_the_last() {
        let (mut shards, ended) = ([0_u64; 5], AtomicU64::new(0));
        run_in_step(&mut shards, 7..2007, |steps| {
            assert_eq!(ended.fetch_add(1, Ordering::SeqCst) / 5, *steps);
            *steps += 1;
        });
        assert_eq!(shards, [2000; 5]);
    }

    #[test]
    #[should_panic]
    fn a_scheme_that_panics_does_not_leave_the_other_threads_waiting() {
        run_in_step(&mut [0, 1, 2], 0..10, |&mut shard| assert_ne!(shard, 1));
    }
}
