//! Whether the books are current, and if not, why.

use std::time::{Duration, Instant, SystemTime};

use crate::domain::{Height, Stamp, Stream};
use crate::metrics::{Histogram, latency_histogram};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Phase {
    /// No client has been served yet.
    Starting,
    Live,
    /// The books are in doubt, for this reason.
    Recovering(String),
    /// They will stay in doubt, for this reason.
    Lost(String),
}

#[derive(Clone, Debug)]
pub struct Health {
    pub phase: Phase,
    /// What the source is waiting for.
    pub waiting: Option<String>,
    /// A book stream that the other has run ahead of.
    pub stalled: Option<Stream>,
    /// The last block applied, and when.
    pub stamp: Stamp,
    pub applied_at: Instant,
    /// The last block whose fills were read. They can be a moment behind the books.
    pub fills_height: Option<Height>,
    pub recoveries: u64,
    pub file_to_socket: Histogram,
}

/// When a live gateway still counts as unready.
#[derive(Clone, Copy, Debug)]
pub struct Readiness {
    pub max_silence: Duration,
    pub max_lag: Option<Duration>,
}

impl Health {
    pub(super) fn new() -> Self {
        let (stamp, applied_at) = (Stamp::default(), Instant::now());
        Self {
            phase: Phase::Starting,
            waiting: None,
            stalled: None,
            stamp,
            applied_at,
            fills_height: None,
            recoveries: 0,
            file_to_socket: latency_histogram(),
        }
    }

    /// How far the last block's time is behind the clock.
    pub fn lag(&self) -> Option<Duration> {
        let now = SystemTime::UNIX_EPOCH.elapsed().ok()?;
        (self.stamp.time > 0).then(|| now.saturating_sub(Duration::from_millis(self.stamp.time)))
    }

    /// Why new connections are turned away. During a recovery they are not: their subscriptions wait.
    pub fn closed_reason(&self) -> Option<String> {
        matches!(self.phase, Phase::Starting | Phase::Lost(_)).then(|| self.phase_reason()).flatten()
    }

    pub fn unready_reason(&self, readiness: Readiness) -> Option<String> {
        self.phase_reason().or_else(|| {
            let silence = self.applied_at.elapsed();
            if silence > readiness.max_silence {
                let stalled = self.stalled.map(|stream| format!(": {} has stalled", stream.folder()));
                let stalled = stalled.or_else(|| Some(format!(": {}", self.waiting.as_ref()?)));
                return Some(format!("no block for {} s{}", silence.as_secs(), stalled.unwrap_or_default()));
            }
            let lag = self.lag().filter(|&lag| readiness.max_lag.is_some_and(|max_lag| lag > max_lag))?;
            Some(format!("the node lags the clock by {} s", lag.as_secs()))
        })
    }

    fn phase_reason(&self) -> Option<String> {
        let doing = self.waiting.clone().unwrap_or_else(|| format!("catching up, at block {}", self.stamp.height));
        match &self.phase {
            Phase::Live => None,
            Phase::Starting => Some(format!("starting: {doing}")),
            Phase::Recovering(cause) => Some(format!("recovering: {cause}; {doing}")),
            Phase::Lost(cause) => Some(format!("the books are lost: {cause}")),
        }
    }
}
