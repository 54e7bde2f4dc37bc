//! A value that several shards need at the same moment, and that takes microseconds to make.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

/// About what it costs to put a thread to sleep and wake it again.
const MAX_SPIN: Duration = Duration::from_micros(100);

/// A [`OnceLock`] whose waiters stay awake for a moment. All shards go through a block's books in step, so they would
/// otherwise sleep and be woken for each one.
pub struct SpinOnce<T> {
    value: OnceLock<T>,
    is_begun: AtomicBool,
}

impl<T> Default for SpinOnce<T> {
    fn default() -> Self {
        Self { value: OnceLock::new(), is_begun: AtomicBool::new(false) }
    }
}

impl<T> SpinOnce<T> {
    pub fn get(&self) -> Option<&T> {
        self.value.get()
    }

    pub fn get_or_init(&self, make: impl FnOnce() -> T) -> &T {
        if self.get().is_none() && self.is_begun.swap(true, Ordering::Relaxed) {
            let began = Instant::now();
            while self.get().is_none() && began.elapsed() < MAX_SPIN {
                // The thread that makes it may be waiting for this core.
                std::thread::yield_now();
            }
        }
        self.value.get_or_init(make)
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Barrier;

    use super::*;

    #[test]
    fn a_waiter_gets_the_first_value_however_long_that_takes() {
        for time in [Duration::ZERO, 50 * MAX_SPIN] {
            let (cell, begun) = (SpinOnce::default(), Barrier::new(2));
            let make = || {
                begun.wait();
                std::thread::sleep(time);
                "first"
            };
            std::thread::scope(|scope| {
                scope.spawn(|| cell.get_or_init(make));
                begun.wait();
                assert_eq!(*cell.get_or_init(|| "second"), "first");
            });
        }
    }
}
