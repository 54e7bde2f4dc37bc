use std::time::{Duration, Instant};

/// What lasted this long had worked, so its failure starts a new count.
const HEALTHY: Duration = Duration::from_secs(30);

/// Pauses that double while failures follow each other.
pub struct Backoff {
    first: Duration,
    longest: Duration,
    pause: Duration,
    resumed: Option<Instant>,
}

impl Default for Backoff {
    fn default() -> Self {
        Self::between(Duration::from_millis(200), Duration::from_secs(15))
    }
}

impl Backoff {
    pub fn between(first: Duration, longest: Duration) -> Self {
        Self { first, longest, pause: first, resumed: None }
    }

    pub fn is_pausing(&self) -> bool {
        self.resumed.is_some_and(|resumed| Instant::now() < resumed)
    }

    pub fn next_pause(&mut self) -> Duration {
        let is_repeat = self.resumed.is_some_and(|resumed| resumed.elapsed() < HEALTHY);
        self.pause = if is_repeat { (self.pause * 2).min(self.longest) } else { self.first };
        // So that sockets which broke together do not come back together.
        let pause = self.pause * fastrand::u32(75..=100) / 100;
        self.resumed = Some(Instant::now() + pause);
        pause
    }
}
