//! When a process that runs in virtual time gets its turns.

use std::sync::Arc;

use fastrand::Rng;
use tokio::sync::Notify;

use crate::faults::stage::{Bell, sleep_ms};

/// As in the product, for when nothing wakes it.
const POLL_INTERVAL_MS: u64 = 100;

/// The seed decides how far a process gets in each millisecond, so any of them can be behind.
pub struct Pace {
    pub rng: Rng,
    pub news: Arc<Notify>,
    idle_ms: u64,
}

impl Pace {
    pub fn new(rng: Rng, input: &Bell) -> Self {
        Self { rng, news: input.listen(), idle_ms: 1 }
    }

    /// An idle process looks ever more seldom, which keeps a long wait cheap.
    pub async fn rest(&mut self, is_idle: bool) {
        self.idle_ms = if is_idle { (self.idle_ms * 2).min(POLL_INTERVAL_MS) } else { 1 };
        if is_idle {
            tokio::select! {
                biased;
                () = self.news.notified() => self.idle_ms = 1,
                () = sleep_ms(self.idle_ms) => return,
            }
        }
        sleep_ms(1).await;
    }
}
