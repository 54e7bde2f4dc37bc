//! Judges the feed's state.

use std::time::{Duration, Instant};

use hypergate_core::{ByStream, Health, Phase, Stamp, Stream};

use crate::status::{FeedStatus, State};

/// A stream that gives nothing for this long has stalled.
const STALL: Duration = Duration::from_secs(2);

#[derive(Default)]
pub struct Watch {
    /// For each optional stream, how far it had come when it fell behind the blocks, and when that was.
    behind_since: ByStream<Option<(Stamp, Instant)>>,
}

impl Watch {
    /// Fills in all of the status that depends on the time.
    pub fn judge(&mut self, status: &mut FeedStatus, health: &Health, now: Instant) {
        let last_block = status.through[Stream::Statuses].unwrap_or_default();
        let silence = now.saturating_duration_since(health.applied_at);
        let is_silent = silence >= STALL && health.phase == Phase::Live;
        status.stalled = health.stalled.filter(|_| is_silent).into_iter().collect();
        for stream in Stream::OPTIONAL {
            let behind = status.through[stream].filter(|through| through.height < last_block.height);
            let since = &mut self.behind_since[stream];
            *since = behind.map(|through| since.filter(|(then, _)| *then == through).unwrap_or((through, now)));
            status.stalled.extend(since.filter(|(_, since)| now - *since >= STALL).map(|_| stream));
        }
        status.stale.clone_from(&health.stale);

        let names = || status.stalled.iter().map(|stream| stream.folder()).collect::<Vec<_>>().join(" and ");
        (status.state, status.reason) = match &health.phase {
            Phase::Starting => (State::Recovering, health.waiting.clone()),
            Phase::Recovering(cause) | Phase::Lost(cause) => (State::Recovering, Some(cause.clone())),
            Phase::Live if is_silent => (State::Stalled, Some(format!("no block for {} s", silence.as_secs()))),
            Phase::Live if !status.stalled.is_empty() => {
                (State::Degraded, Some(format!("the node writes no {}", names())))
            }
            Phase::Live if !status.stale.is_empty() => (State::Degraded, Some("some books wait for a snapshot".into())),
            Phase::Live => (State::Live, None),
        };
    }
}
