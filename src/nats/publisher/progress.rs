//! What a publisher tells its operator.

use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::domain::Height;
use crate::metrics::Scrape;

const MAX_SILENCE: Duration = Duration::from_secs(30);

#[derive(Default)]
pub struct Progress(Mutex<State>);

#[derive(Clone, Default)]
struct State {
    waiting: Option<String>,
    /// The node's last block that the log has, from whichever publisher, and since when.
    height: Height,
    reached_at: Option<Instant>,
    blocks: u64,
    bytes: u64,
    gaps: u64,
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
        if state.height != height || state.reached_at.is_none() {
            (state.height, state.reached_at) = (height, Some(Instant::now()));
        }
    }

    pub(super) fn count_record(&self, bytes: usize, has_block: bool, leaves_gap: bool) {
        let mut state = self.0.lock();
        state.bytes += bytes as u64;
        state.blocks += u64::from(has_block);
        state.gaps += u64::from(leaves_gap);
    }

    pub fn height(&self) -> Height {
        self.0.lock().height
    }

    pub fn unready_reason(&self) -> Option<String> {
        let State { waiting, reached_at, .. } = self.0.lock().clone();
        waiting.or_else(|| match reached_at.map(|at| at.elapsed()) {
            None => Some("starting".into()),
            Some(silence) => (silence > MAX_SILENCE).then(|| format!("no block for {} s", silence.as_secs())),
        })
    }

    pub fn report(&self, scrape: &mut Scrape) {
        let State { height, blocks, bytes, gaps, .. } = self.0.lock().clone();
        scrape.gauge("publisher_ready", "1 while /readyz is 200", u8::from(self.unready_reason().is_none()));
        scrape.gauge("publisher_height", "The node's last block that the stream has", height as f64);
        scrape.counter("publisher_blocks", "Blocks that this publisher was first with", blocks);
        scrape.counter("publisher_bytes", "Bytes that it added to the stream", bytes);
        scrape.counter("publisher_gaps", "Times that it went on after blocks that no publisher had", gaps);
    }
}
