//! Tells the operator what a gateway is doing while its books are not current.

use std::time::{Duration, Instant};

use hypergate_core::Phase;

use crate::engine::EngineHandle;
use crate::server::lag;

const INTERVAL: Duration = Duration::from_secs(2);
/// For a wait in which nothing changes.
const REMINDER: Duration = Duration::from_secs(30);

/// Never returns.
pub async fn report(engine: EngineHandle) {
    let mut last = None;
    loop {
        tokio::time::sleep(INTERVAL).await;
        let health = engine.health();
        if matches!(health.phase, Phase::Live | Phase::Lost(_)) {
            last = None;
            continue;
        }
        let state = (health.waiting.clone(), health.stamp.height);
        if last.as_ref().is_some_and(|(told, at): &(_, Instant)| *told == state && at.elapsed() < REMINDER) {
            continue;
        }
        last = Some((state, Instant::now()));
        let (height, behind_secs) = (health.stamp.height, lag(&health).map(|lag| lag.as_secs()));
        match &health.waiting {
            Some(what) => tracing::info!("{what}"),
            None => tracing::info!(height, behind_secs, "catching up"),
        }
    }
}
