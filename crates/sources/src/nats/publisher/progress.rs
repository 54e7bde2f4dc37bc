//! What a publisher tells its operator.

use std::time::{Duration, Instant};

use hypergate_core::Height;
use parking_lot::Mutex;

const MAX_SILENCE: Duration = Duration::from_secs(30);

#[derive(Default)]
pub struct Progress(Mutex<State>);

#[derive(Clone, Default)]
struct State {
    waiting: Option<String>,
    /// When the height last grew.
    reached_at: Option<Instant>,
    stats: PublisherStats,
}

#[derive(Clone, Copy, Default)]
pub struct PublisherStats {
    /// The node's last block that the log has, from whichever publisher.
    pub height: Height,
    /// Blocks that this publisher was first with.
    pub blocks: u64,
    pub bytes: u64,
    /// Times that it went on after blocks that no publisher had.
    pub gaps: u64,
}

impl Progress {
    /// Logs a cause once, however long it lasts.
    pub(super) fn wait_for(&self, cause: String) {
        if self.0.lock().waiting.replace(cause.clone()).as_ref() != Some(&cause) {
            tracing::warn!("{cause}");
        }
    }

    pub(super) fn reach(&self, height: Height) {
        let mut state = self.0.lock();
        if state.waiting.take().is_some() || state.reached_at.is_none() {
            tracing::info!(height, "publishing");
        }
        if state.stats.height != height || state.reached_at.is_none() {
            state.stats.height = height;
            state.reached_at = Some(Instant::now());
        }
    }

    pub(super) fn count_record(&self, bytes: usize, has_block: bool, leaves_gap: bool) {
        let stats = &mut self.0.lock().stats;
        stats.bytes += bytes as u64;
        stats.blocks += u64::from(has_block);
        stats.gaps += u64::from(leaves_gap);
    }

    pub fn stats(&self) -> PublisherStats {
        self.0.lock().stats
    }

    pub fn unready_reason(&self) -> Option<String> {
        let State { waiting, reached_at, .. } = self.0.lock().clone();
        waiting.or_else(|| match reached_at.map(|at| at.elapsed()) {
            None => Some("starting".into()),
            Some(silence) => (silence > MAX_SILENCE).then(|| format!("no block for {} s", silence.as_secs())),
        })
    }
}
