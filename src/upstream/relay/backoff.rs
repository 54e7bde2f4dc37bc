use std::time::{Duration, Instant};

const FIRST: Duration = Duration::from_millis(200);
const LONGEST: Duration = Duration::from_secs(15);
/// What lasted this long had worked, so its failure starts a new count.
const HEALTHY: Duration = Duration::from_secs(30);

/// Pauses that double while failures follow each other.
#[derive(Default)]
pub struct Backoff {
    pause: Duration,
    resumed: Option<Instant>,
}

impl Backoff {
    pub fn next_pause(&mut self) -> Duration {
        let is_repeat = self.resumed.is_some_and(|resumed| resumed.elapsed() < HEALTHY);
        self.pause = if is_repeat { (self.pause * 2).min(LONGEST) } else { FIRST };
        // So that sockets which broke together do not come back together.
        let pause = self.pause * fastrand::u32(75..=100) / 100;
        self.resumed = Some(Instant::now() + pause);
        pause
    }
}
