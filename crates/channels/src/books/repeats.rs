//! Hyperliquid sends a quiet book again, and its clients take a long silence for a dead stream.

use foldhash::HashMap;
use hypergate_core::Millis;

const INTERVAL: Millis = 5_000;

/// When each of a topic's books was last sent, by the chain's time. So a dead feed repeats nothing.
#[derive(Default)]
pub struct Repeats {
    /// By the markets' numbers.
    sent_at: HashMap<u64, Millis>,
    due: Vec<u64>,
}

impl Repeats {
    pub fn has(&self, number: u64) -> bool {
        self.sent_at.contains_key(&number)
    }

    pub fn note_sent(&mut self, number: u64, now: Millis) {
        self.sent_at.insert(number, now);
    }

    /// Returns how many are due. A book that is not wanted is forgotten until it is sent again.
    pub fn find_due(&mut self, now: Millis, is_wanted: impl Fn(u64) -> bool) -> usize {
        self.sent_at.retain(|&number, _| is_wanted(number));
        self.due = self.sent_at.keys().copied().filter(|&number| self.is_due(number, now)).collect();
        self.due.len()
    }

    /// The next that is still due.
    pub fn take(&mut self, now: Millis) -> Option<u64> {
        loop {
            let number = self.due.pop()?;
            if self.is_due(number, now) {
                return Some(number);
            }
        }
    }

    fn is_due(&self, number: u64, now: Millis) -> bool {
        self.sent_at.get(&number).is_some_and(|then| then.abs_diff(now) >= INTERVAL)
    }
}
