//! Whether clients should be sent to this gateway, and if not, why.

use std::time::{Duration, SystemTime};

use hypergate_core::{Health, Phase};

/// When a gateway whose books are right still counts as unready.
#[derive(Clone, Copy, Debug)]
pub struct Readiness {
    pub max_silence: Duration,
    pub max_lag: Option<Duration>,
}

impl Readiness {
    pub(super) fn unready_reason(self, health: &Health) -> Option<String> {
        phase_reason(health).or_else(|| {
            let silence = health.applied_at.elapsed();
            if silence > self.max_silence {
                let stalled = health.stalled.map(|stream| format!(": {} has stalled", stream.folder()));
                let stalled = stalled.or_else(|| Some(format!(": {}", health.waiting.as_ref()?)));
                return Some(format!("no block for {} s{}", silence.as_secs(), stalled.unwrap_or_default()));
            }
            let lag = lag(health).filter(|&lag| self.max_lag.is_some_and(|max_lag| lag > max_lag))?;
            Some(format!("the node lags the clock by {} s", lag.as_secs()))
        })
    }
}

/// How far the last block's time is behind the clock.
pub fn lag(health: &Health) -> Option<Duration> {
    let now = SystemTime::UNIX_EPOCH.elapsed().ok()?;
    (health.stamp.time > 0).then(|| now.saturating_sub(Duration::from_millis(health.stamp.time)))
}

/// Why new connections are turned away. During a recovery they are not: they get events, and their books follow.
pub fn closed_reason(health: &Health) -> Option<String> {
    phase_reason(health).filter(|_| matches!(health.phase, Phase::Starting | Phase::Lost(_)))
}

fn phase_reason(health: &Health) -> Option<String> {
    let doing = || health.waiting.clone().unwrap_or_else(|| format!("catching up, at block {}", health.stamp.height));
    match &health.phase {
        Phase::Live => None,
        Phase::Starting => Some(format!("starting: {}", doing())),
        Phase::Recovering(cause) => Some(format!("recovering: {cause}; {}", doing())),
        Phase::Lost(cause) => Some(format!("the books are lost: {cause}")),
    }
}
