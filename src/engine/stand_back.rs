//! Lets the shards deliver a block's diffs before the book thread reads its statuses.
//!
//! There is a shard for each core, so reading the statuses at once would take a core from that delivery.

use std::time::Duration;

const STEP: Duration = Duration::from_millis(1);
const MAX_STEPS: usize = 5;

#[derive(Default)]
pub struct StandBack {
    has_slept: bool,
}

impl StandBack {
    /// The book thread had nothing to do.
    pub fn note_sleep(&mut self) {
        self.has_slept = true;
    }

    /// A thread that has not slept since the last call is working through a backlog, and is not held up.
    pub fn wait_while(&mut self, mut is_busy: impl FnMut() -> bool) {
        if std::mem::take(&mut self.has_slept) {
            (0..MAX_STEPS).take_while(|_| is_busy()).for_each(|_| std::thread::sleep(STEP));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_wait_ends_with_the_delivery_or_after_5_ms_and_a_backlog_has_none() {
        let mut stand_back = StandBack::default();
        for (has_slept, busy_steps, waited_millis) in [(true, 2, 2), (true, 100, 5), (false, 100, 0), (true, 0, 0)] {
            if has_slept {
                stand_back.note_sleep();
            }
            let mut steps = 0;
            stand_back.wait_while(|| {
                let is_busy = steps < busy_steps;
                steps += u32::from(is_busy);
                is_busy
            });
            assert_eq!(STEP * steps, Duration::from_millis(waited_millis));
        }
    }
}
